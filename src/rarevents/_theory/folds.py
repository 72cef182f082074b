"""The likeliest fold of the operating point near a given line.

If p changes slowly, the common frequency takes up its sum in proportion to the damping, and the
angles balance P + p − γ Σp / Σγ. That state is lost at a fold, where the Laplacian gains a second
null vector, the mode u. The likeliest p on the surface of folds has momenta proportional to u.
"""

from typing import NamedTuple

import numpy as np

from rarevents._checks import Floats
from rarevents._model.grid import Grid, network_of
from rarevents._model.network import Stiffness

from .fluctuation_cost import Cost


class Fold(NamedTuple):
    angle: Floats
    mode: Floats  # opens `line` by 1, and has no share of the common rotation
    line: int
    momentum: Floats


def injected(grid: Grid, fluctuation: Floats) -> Floats:
    """What the lines see of p, along the first axis."""
    share = grid.damping / grid.damping.sum()
    return fluctuation - np.multiply.outer(share, fluctuation.sum(axis=0))


def opening(grid: Grid, stiffness: Stiffness, line: int) -> tuple[Floats, float]:
    """The motion that opens a line by 1 when power is sent across it, and the power that takes."""
    dipole = np.zeros(len(grid.power))
    dipole[network_of(grid).ends[line]] = 1, -1
    shape = stiffness.solve(dipole)
    compliance = float(dipole @ shape)
    return (shape - np.average(shape, weights=grid.damping)) / compliance, 1 / compliance


def find_fold(grid: Grid, cost: Cost, line: int, sign: float, known: list[Floats]) -> Fold | None:
    """Open a line in the direction `sign`, with the likeliest p all the way, until the grid folds.

    An imagined spring across the line keeps the Laplacian regular at the fold. One factorization
    per step then gives the mode, the stiffness that is left, and Newton's step for the angles. The
    result is None if the search fails, or comes close to the angles of a `known` fold.
    """
    network = network_of(grid)
    angle = previous = grid.operating_point()
    retreats = 0
    for _ in range(80):
        across = network.across(angle)
        weights, spring = network.capacity * np.cos(across), 2 * network.capacity[line]
        weights[line] += spring
        held = Stiffness(network, weights)
        if not held.stable or np.abs(across).max() >= np.pi:  # another part gave way on this step
            if (retreats := retreats + 1) > 6:  # it is in the way, and is a candidate itself
                return None
            angle = (angle + previous) / 2
            continue
        mode, stiffness = opening(grid, held, line)
        mode, stiffness = sign * mode, stiffness - spring
        stretch = network.across(mode)
        widest = int(np.argmax(np.abs(stretch)))
        if abs(stretch[widest]) > 1.2:  # that line leads the way now
            line, sign = widest, np.sign(stretch[widest])
            continue

        softening = network.softening(angle, mode)
        step = np.clip(stiffness / softening, -0.3, 0.3) if softening > 0 else 0.3
        surplus = grid.power - network.outflow(angle)
        momentum = cost.cheapest(mode, stiffness * step - mode @ surplus)
        if momentum is None:
            return None
        change = held.solve(surplus + injected(grid, cost.fluctuation(momentum)))
        change += (step - sign * network.across(change)[line]) * mode
        largest = np.abs(network.across(change)).max()
        previous, angle = angle, angle + change * min(1, 0.4 / max(largest, 1e-300))
        if any(np.abs(network.across(angle - other)).max() < 0.02 for other in known):
            return None
        if largest < 1e-8:
            return Fold(angle - angle.mean(), mode, line, momentum)
    return None


def saddle(grid: Grid, fold_angle: Floats, fluctuation: Floats) -> Floats:
    """The unstable state without p that the fold's other branch leads to."""
    network, push = network_of(grid), injected(grid, fluctuation)
    depths = np.linspace(0, 1, 41)[1:]  # near a fold, the angles move as the root of the power
    power = grid.power + (1 - depths[0] ** 2) * push
    _, stable = network.follow(grid.power, grid.operating_point(), power - grid.power, 1.0)
    before, angle = fold_angle, 2 * fold_angle - stable
    for depth in depths:
        for _ in range(30):
            mismatch = grid.power + (1 - depth**2) * push - network.outflow(angle)
            change = network.stiffness(angle).solve(mismatch)
            angle = angle + change
            if np.abs(change).max() < 1e-11:
                break
        else:
            raise RuntimeError("the unstable branch of this split ends before p is back at zero")
        angle -= angle.mean()
        before, angle = angle, 2 * angle - before
    return before
