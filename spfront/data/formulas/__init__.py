"""Formulas and their terms. Internal."""
