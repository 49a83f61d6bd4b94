"""The exact likelihoods. Internal."""
