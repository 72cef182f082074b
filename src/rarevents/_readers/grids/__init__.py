"""`read_grid`: one module per format fills a `Case`, and `assembly` makes a `Grid` of it.

This package may import `_model` and the table readers one level up, but not `series` or `runs`.
"""
