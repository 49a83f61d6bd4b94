"""Spatial models in which some rows exist but were not observed."""
