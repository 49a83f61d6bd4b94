"""Frontiers whose likelihood has a closed form or a single integral. Internal."""
