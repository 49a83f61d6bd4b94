"""Estimators that assume no distribution. Internal."""
