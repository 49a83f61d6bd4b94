"""Frontiers with spatial noise or spatial inefficiency. Internal."""
