"""Densities, conditional distributions and the tails of tests. Internal."""
