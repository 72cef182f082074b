"""`read_series`: from a logger's table to values on a regular timeline.

This package may import `_data` and the table readers one level up, but not `grids` or `runs`.
"""
