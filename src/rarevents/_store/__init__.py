"""Stored runs: their format, and the `Store` that finds them by their arguments.

This package may import every result that can be stored, but not `series` or `grids`.
"""
