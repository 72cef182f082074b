"""Slow noise in theory: where a grid folds, what that costs, and the mean time that follows.

The paper's two reductions are here too. This package may import `_model` and what lies below it.
"""
