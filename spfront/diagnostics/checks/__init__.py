"""The checks that every fit gets. Internal."""
