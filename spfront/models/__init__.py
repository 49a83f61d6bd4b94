"""The user classes: each a docstring, its options and an estimator."""
