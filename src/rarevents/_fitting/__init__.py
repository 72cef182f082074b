"""From increments or cumulants to a table of jumps.

It knows no grid, and imports only the checks, units and warnings.
"""
