"""The full likelihood of spatial inefficiency. Internal."""
