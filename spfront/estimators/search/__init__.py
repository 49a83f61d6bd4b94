"""The one search for the maxima of any likelihood. Internal."""
