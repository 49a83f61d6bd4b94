"""From a Panel and options to a Fit. Internal."""
