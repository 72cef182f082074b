"""Hamilton's equations of the WKB theory, and two solvers for their optimal path (the instanton).

This package may import `_theory` and what lies below it, but not the samplers.
"""
