"""Maximisation, boundaries and covariance matrices. Internal."""
