"""Panels from files as people save them. Internal."""
