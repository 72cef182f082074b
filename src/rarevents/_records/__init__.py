"""Measured power: a `series`, the noise model that is fitted to it, and what it does to a grid.

`placement` and `forcing` put series at buses and align them. `calibration` fits a model, `replay`
plays a record through the grid, and `risk` extends it to rarer trips. Nothing here opens a file.
"""
