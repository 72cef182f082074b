"""The model: `Grid`, `Noise`, the `System` of both, and the paper's Brazilian grid.

`network` holds the power flow equations of a grid. This package may import `_fitting`.
"""
