"""Tables for papers, and their formats. Internal."""
