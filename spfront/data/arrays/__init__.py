"""Arrays and pandas objects given as y and x. Internal."""
