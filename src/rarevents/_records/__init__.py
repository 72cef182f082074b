"""Measured power: a `series`, the noise model that is fitted to it, and what it does to a grid.

`placement` puts series at buses, and `record` makes them one table on one clock, with the plan of
`dispatch`. `flows` gives each line's flow under both. `calibration` fits a model, `replay` plays a
record through the grid, and `risk` extends it to rarer trips. Nothing here opens a file.
"""
