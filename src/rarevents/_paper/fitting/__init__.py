"""From increments or cumulants to jump sizes and rates, which form a discrete Lévy measure.

This package knows nothing of grids, and imports only the checks, units and warnings.
"""
