"""Inefficiency that scales one draw in each period. Internal."""
