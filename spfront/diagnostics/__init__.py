"""Tests before and after a fit. Internal."""
