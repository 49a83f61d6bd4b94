"""Tables for papers. Internal."""
