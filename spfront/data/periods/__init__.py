"""Period labels: their order, spacing and groups. Internal."""
