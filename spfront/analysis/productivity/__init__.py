"""Productivity growth and its sources. Internal."""
