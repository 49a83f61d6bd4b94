"""From what the user gives to a checked Panel. Internal."""
