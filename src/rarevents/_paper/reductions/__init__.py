"""Where a grid splits, and the two reductions."""
