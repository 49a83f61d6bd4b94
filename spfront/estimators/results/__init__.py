"""From the maxima of a likelihood to a Fit. Internal."""
