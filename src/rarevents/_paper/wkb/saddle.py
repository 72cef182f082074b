"""The saddle at which an optimal path ends: the unstable state of the grid with p = 0.

At a fold the stable state meets an unstable one. That is followed while p is taken back to zero.
"""

import numpy as np

from rarevents._base import Floats
from rarevents._paper.model import Grid
from rarevents._paper.reductions.sensitivity import injected


def saddle(grid: Grid, fold_angle: Floats, mode: Floats, fluctuation: Floats) -> Floats:
    """The unstable state without p that the fold's other branch leads to.

    That branch may turn back on its way, so it is followed by its length. For small grids.
    """
    network, forcing = grid._network, injected(grid, fluctuation)
    point = np.append(fold_angle, 1.0)  # the angles, and the share of p that is left
    heading = np.append(mode - mode.mean(), 0.0)
    for _ in range(2000):
        last = point[-1] < 0
        if last:  # from here, hold p at zero
            heading = np.eye(len(point))[-1]
            point[-1] = 0.0
        stride, corrections = (0, 8) if last else (0.02, 3)
        moved = point + stride * heading / np.linalg.norm(heading)
        for _ in range(corrections):
            # Adding a constant to the Laplacian holds the mean angle.
            slopes = np.column_stack([network.laplacian(moved[:-1]).toarray() + 1, -forcing])
            mismatch = grid.power + moved[-1] * forcing - network.outflow(moved[:-1])
            moved += np.linalg.solve(np.vstack([slopes, heading]), np.append(mismatch, 0))
        if np.abs(mismatch).max() > 1e-3 * network.capacity.max():
            break
        if last:
            return moved[:-1]
        point, heading = moved, moved - point
    raise RuntimeError("the unstable branch of this split does not lead back to p = 0")
