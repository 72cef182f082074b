"""Data implementation (section 3 of the paper): from measured increments to a table of jumps.

The jump sizes and their rates are a discrete Lévy measure, from which `Noise` can draw increments
over any time step. This package fills that table, and knows nothing of grids.

- `cumulants`: those of the data, and the factor between them and those of the noise.
- `from_increments`: the Fourier method and the compound Poisson method, on a `histogram`.
- `from_cumulants`: a table for cumulants alone. It is ours: the paper's data are not at hand, but
  its table of their cumulants is.
"""
