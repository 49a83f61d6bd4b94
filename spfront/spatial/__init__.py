"""Spatial weights and the linear algebra of I − ρW. Internal."""
