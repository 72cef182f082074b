"""The noise model that is fitted to a series."""
