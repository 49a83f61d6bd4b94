"""What every estimator returns, and all later layers take. Internal."""
