"""`read_series` and `read_sites`: from a logger's table to values on a regular timeline.

`columns` picks the times and the values, `timestamps` reads the times, and `timeline` puts each
value in its slot. `faults`, `quality` and `other_columns` find what the user should be warned of.

This package may import `Series` from `_records` and the table readers one level up, but not
`grids`.
"""
