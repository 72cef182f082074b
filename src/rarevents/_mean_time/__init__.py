"""The estimators of the mean time."""
