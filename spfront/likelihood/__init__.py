"""Likelihoods, their maximisation and their covariance matrices. Internal."""
