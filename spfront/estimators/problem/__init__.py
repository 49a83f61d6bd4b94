"""What a likelihood estimates, on scales that suit an optimiser. Internal."""
