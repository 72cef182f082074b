"""Where a grid splits: the folds that the noise reaches most easily."""

import warnings
from dataclasses import dataclass

import numpy as np

from rarevents import _checks as check
from rarevents._checks import Floats, Ints
from rarevents._model.grid import Grid, line_names, network_of
from rarevents._model.system import System
from rarevents._warnings import ApproximationWarning

from .fluctuation_cost import Cost
from .folds import Fold
from .search import exporting_area, likeliest_folds


@dataclass(frozen=True, eq=False)
class Split:
    """A way for the grid to fall in two.

    Attributes
    ----------
    exporting
        The positions of the nodes that run ahead.
    lines
        The ends of each line that joins them to the rest.
    capacity, flow
        The summed capacity K of those lines, and the power P that they export without noise.
    fluctuation, momentum
        The likeliest p at which the grid gives way, and its momentum, at each node.
    action
        The cost of that p in the limit of slow noise: the mean time grows as exp(action).
    angle, mode
        The angles at the fold, and the motion that is free there. The mode opens the leading line
        by 1, and its mean weighted by the damping is 0.
    """

    exporting: Ints
    lines: Ints
    capacity: float
    flow: float
    fluctuation: Floats
    momentum: Floats
    action: float
    angle: Floats
    mode: Floats
    _summary: str

    def __repr__(self) -> str:
        return self._summary


class SplitList(list[Split]):
    """A list that prints one split to a line."""

    def __repr__(self) -> str:
        return "[" + ",\n ".join(map(repr, self)) + "]"


def splits(system: System, count: int = 3) -> list[Split]:
    """The `count` likeliest ways for the grid to split, likeliest first.

    Each line is ranked by linear response, and those that might matter are followed to a fold. The
    search for the later ranks has a budget, so fewer splits may come back than the grid has. A
    search that fails even at a second attempt gives an `ApproximationWarning`.
    """
    folds, doubts = likeliest_folds(system, check.integer("count", count, minimum=1))
    for doubt in doubts:
        warnings.warn(
            f"a likelier split may be missing: {doubt}", ApproximationWarning, stacklevel=2
        )
    return SplitList(as_split(system.grid, fold) for fold in folds)


def chosen_split(system: System, split: Split | None) -> Split:
    check.instance("system", system, System)
    if split is None:
        return splits(system, 1)[0]
    check.instance("split", split, Split)
    if len(split.mode) != len(system.sigma):
        raise ValueError("split belongs to another grid; take one from splits(system)")
    return split


def own_split(system: System, split: Split | None) -> Split:
    """As `chosen_split`, for a method that needs the fold of this very system."""
    split = chosen_split(system, split)
    if not np.allclose(Cost.of(system).fluctuation(split.momentum), split.fluctuation):
        raise ValueError("split belongs to another system; take one from splits(system)")
    return split


def as_split(grid: Grid, fold: Fold) -> Split:
    network, inside = network_of(grid), exporting_area(grid, fold)
    cut = network.cut(inside)
    capacity, flow = network.capacity[cut].sum(), grid.power[inside].sum()
    summary = (
        f"Split of node{'s' * int(inside.sum() > 1)} "
        f"{check.listing(grid.labels[node] for node in np.flatnonzero(inside))} across "
        f"{check.listing(line_names(grid.labels, network.ends[cut]))}: "
        f"{flow:.4g} of {capacity:.4g} p.u. used, action {fold.action:.4g}"
    )
    return Split(
        exporting=np.flatnonzero(inside),
        lines=network.ends[cut],
        capacity=float(capacity),
        flow=float(flow),
        fluctuation=fold.fluctuation,
        momentum=fold.momentum,
        action=fold.action,
        angle=fold.angle,
        mode=fold.mode,
        _summary=summary,
    )
