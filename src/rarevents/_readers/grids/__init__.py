"""`read_grid`: one module per format fills a `Case`, and `assembly` makes a `Grid` of it.

On the way, `dispatch` makes the generation meet the demand. This package may import `_paper.model`
and the table readers one level up, but not `series`.
"""
