"""A model as a list of components, on scales that suit an optimiser. Internal."""
