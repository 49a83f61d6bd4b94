"""First stages, and control functions for endogenous variables. Internal."""
