"""Weights as other programs save them. Internal."""
