"""Summaries and tables. Internal."""
