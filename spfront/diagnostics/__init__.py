"""Tests before and after a fit, and model comparison. Internal."""
