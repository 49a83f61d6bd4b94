"""Summaries, tables and plots. Internal."""
