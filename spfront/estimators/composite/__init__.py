"""The simulated composite likelihood of spatial inefficiency. Internal."""
