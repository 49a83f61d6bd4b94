"""Tables of efficiency, spillovers and impacts. Internal."""
