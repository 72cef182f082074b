"""`splits`: the likeliest ways for a grid to fall in two, in the form that users get."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from rarevents._base import ApproximationWarning, Floats, Ints, check, warn
from rarevents._paper.model import Grid, System, line_names

from .action import RateFunction
from .failure import Failure, exporting_area, kind_of_split
from .search import Findings, Search
from .sensitivity import injected

ALIKE = 1e-5  # the relative difference between two runs of one search


class Reported:
    """What `Split` and `Trip` share, as the public forms of a `Failure`."""

    fluctuation: Floats
    momentum: Floats
    action: float
    angle: Floats
    mode: Floats
    _summary: str
    _source: ClassVar[str]  # the call that returns such results

    def _fits(self, system: System) -> bool:
        """Whether this system has the same cut, or the same limit."""
        raise NotImplementedError

    def _as_failure(self, system: System) -> Failure:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._summary


@dataclass(frozen=True, eq=False, repr=False)
class Split(Reported):
    """A way for the grid to fall in two: one area loses synchronism with the rest.

    See :doc:`/book/reductions`.

    Attributes
    ----------
    exporting
        The positions of the nodes that run ahead.
    lines
        The ends of each line that joins them to the rest.
    capacity, flow
        The summed capacity K of those lines, and the power P that they export without noise.
    fluctuation, momentum
        The likeliest p (per unit) that brings the split about, and its momentum, at each node.
    action
        The cost of that p in the limit of slow noise: the mean time grows as exp(action).
    angle, mode
        The angles at the fold, and the motion that is free there. The mode widens the angle across
        the leading line by 1, and its mean weighted by the damping is 0. A weak line on a loop can
        also reach π with no fold. Then these are the angles at that moment, and the line's mode.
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

    _source = "splits(system)"

    def _fits(self, system: System) -> bool:
        inside = np.isin(np.arange(len(system.sigma)), self.exporting)
        found = capacity_and_flow(system.grid, inside)
        return np.allclose(found, [self.capacity, self.flow], rtol=0, atol=ALIKE * self.capacity)

    def _as_failure(self, system: System) -> Failure:
        kind = kind_of_split(system.grid, self.angle)
        line = int(np.abs(system.grid._network.across(self.mode)).argmax())
        point = self.angle, self.mode, self.momentum, self.fluctuation, self.action
        return Failure(kind, line, *point, RateFunction.of(system))


class SplitList(list[Any]):
    """A list that prints one split or trip to a line."""

    def __repr__(self) -> str:
        return "[" + ",\n ".join(map(repr, self)) + "]"


def splits(system: System, count: int = 3) -> list[Split]:
    """The likeliest ways for the grid to split.

    Each line is ranked by linear response, and those that might matter are followed to a fold: a
    saddle-node bifurcation, at which the operating point vanishes. See :doc:`/book/reductions`.

    Parameters
    ----------
    system
        The grid and its noise.
    count
        How many to return. The search for the later ranks has a budget, so fewer may come back.

    Returns
    -------
    list of Split
        The likeliest first.

    Raises
    ------
    ValueError
        If the noise can bring about no split.
    RuntimeError
        If the search fails on every line.

    Warns
    -----
    ApproximationWarning
        If the search fails on a line that may matter, or the system has `trip_at`.

    Examples
    --------
    >>> import rarevents as rv
    >>> (split,) = rv.splits(rv.brazil("a"), count=1)
    >>> split.exporting.tolist(), split.lines.tolist()
    ([3], [[3, 4]])
    """
    count = check.integer("count", count, minimum=1)
    check.instance("system", system, System)
    findings = Findings.of(Search(system.grid, RateFunction.of(system), count=count))
    found = SplitList(as_split(system.grid, failure) for failure in findings.required())
    doubts = [f"a likelier split may be missing: {doubt}" for doubt in findings.doubts]
    if system.trip_at:
        doubts.append("splits takes no account of trip_at; trips ranks the lines that open first")
    warn(ApproximationWarning, *doubts)
    return found


def chosen_split(system: System, split: Split | None, area_only: bool = False) -> Split:
    """For the methods that know no trips.

    With `area_only`, another grid's split will do if this grid splits along the same lines.
    """
    check.instance("system", system, System)
    if system.trip_at:
        raise ValueError(
            "this method is for splits, and cannot honour trip_at; leave that out of the system, "
            "or use trips, predict or sample_rare"
        )
    if split is None:
        return splits(system, 1)[0]
    check.instance("split", split, Split)
    if area_only and not _belongs_to_grid(system, split):
        for own in splits(system):
            same_area = np.array_equal(own.exporting, split.exporting)
            if same_area and np.array_equal(own.lines, split.lines):
                return own
    check_grid(system, split)
    return split


def own_failure(system: System, found: Reported) -> Failure:
    """For a method that needs the fold or the limit of this very system."""
    check_grid(system, found)
    failure = found._as_failure(system)
    built_up = failure.rate_function.fluctuation(found.momentum)
    if np.linalg.norm(built_up - found.fluctuation) > ALIKE * np.linalg.norm(found.fluctuation):
        raise ValueError(
            "split belongs to another system, with other noise or relays; take one from "
            + found._source
        )
    return failure


def check_grid(system: System, found: Reported) -> None:
    if not _belongs_to_grid(system, found):
        raise ValueError(
            "split belongs to another system, whose grid has other power, lines, damping or "
            f"limits; take one from {found._source}"
        )


def _belongs_to_grid(system: System, found: Reported) -> bool:
    """Whether its angles balance its p on this grid, and its mode has no common rotation there."""
    grid = system.grid
    if len(found.mode) != len(grid.power):
        return False
    tolerance = 5e-3  # the relative error of a fold that a ray alone has found
    mismatch = grid.power + injected(grid, found.fluctuation) - grid._network.outflow(found.angle)
    balances = np.abs(mismatch).max() <= tolerance * np.abs(found.fluctuation).max()
    is_centred = abs(grid.damping @ found.mode) <= tolerance * grid.damping.sum()
    return balances and is_centred and found._fits(system)


def capacity_and_flow(grid: Grid, inside: np.ndarray) -> tuple[float, float]:
    """K and P of the cut round the nodes that `inside` marks."""
    network = grid._network
    return float(network.capacity[network.cut(inside)].sum()), float(grid.power[inside].sum())


def as_split(grid: Grid, failure: Failure) -> Split:
    """The public form of a fold or a half turn."""
    inside = exporting_area(grid, failure)
    exporting = np.flatnonzero(inside)
    lines = grid.lines[grid._network.cut(inside)]
    capacity, flow = capacity_and_flow(grid, inside)
    noun = check.plural("node", len(exporting))
    summary = (
        f"Split of {noun} {check.listing(grid.labels[node] for node in exporting)} across "
        f"{check.listing(line_names(grid.labels, lines))}: "
        f"{flow:.4g} of {capacity:.4g} p.u. used, action {failure.action:.4g}"
    )
    return Split(exporting, lines, capacity, flow, *reported_fields(failure), summary)


def reported_fields(failure: Failure) -> tuple[Floats, Floats, float, Floats, Floats]:
    """Those that a `Split` and a `Trip` share, in their order."""
    return failure.fluctuation, failure.momentum, failure.action, failure.angle, failure.mode
