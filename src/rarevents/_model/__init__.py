"""What is studied: `Grid`, `Noise`, the `System` of both, and the paper's Brazilian grid.

`network` holds the power flow behind a grid. This package may import `_fitting`.
"""
