"""Where a grid splits or trips: the folds and limits that the noise reaches most easily."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from rarevents._base import checks as check
from rarevents._base.checks import Floats, Ints
from rarevents._base.warnings import ApproximationWarning, warn
from rarevents._paper.model.grid import Grid, line_name, line_names
from rarevents._paper.model.system import System, limits
from rarevents._trips.relay import reading_rate_function

from .action import RateFunction
from .folds import Failure, at_half_turn
from .search import exporting_area, likeliest_failures
from .sensitivity import injected

_ALIKE = 1e-5  # the relative difference between two runs of one search
_ROUGHLY = 5e-3  # the relative error of a fold that a ray alone has found


@dataclass(frozen=True, eq=False)
class Split:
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
        The angles at the fold, and the motion that is free there. The mode opens the leading line
        by 1, and its mean weighted by the damping is 0. A weak line on a loop can also reach π with
        no fold. Then these are the angles at that moment, and the motion that opens the line.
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


@dataclass(frozen=True, eq=False)
class Trip:
    """A way for a line to reach its limit.

    See :doc:`/book/trips`.

    Attributes
    ----------
    line
        The positions (i, j), i < j, of its ends.
    flow, limit
        The power from i to j in per unit, at rest and as it trips. Their signs differ if the flow
        reverses.
    fluctuation, momentum, action, angle, mode
        As for a `Split`, in the limit of slow noise. The mode is the motion that opens the line.
        With `relay_time`, the action is that of the reading, and p is that at the moment of the
        trip, when the flow has fallen back to the limit from a higher peak.
    """

    line: Ints
    flow: float
    limit: float
    fluctuation: Floats
    momentum: Floats
    action: float
    angle: Floats
    mode: Floats
    _summary: str

    def __repr__(self) -> str:
        return self._summary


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
    found = ranked(system, count, "splits")
    if system.trip_at:
        message = "splits takes no account of trip_at; trips ranks the lines that open first"
        warn(ApproximationWarning, message)
    return found


def ranked(system: System, count: int, only: Literal["trips", "splits"]) -> SplitList:
    points, doubts = likeliest_failures(system, check.integer("count", count, minimum=1), only=only)
    for doubt in doubts:
        warn(ApproximationWarning, f"a likelier {only[:-1]} may be missing: {doubt}")
    return SplitList(as_split_or_trip(system.grid, point) for point in points if not point.twin)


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


def check_own(system: System, failure: Split | Trip) -> None:
    """For a method that needs the fold or the limit of this very system."""
    check.instance("system", system, System)
    if not (system.trip_at and isinstance(failure, Trip)):
        check.instance("split", failure, Split)
    check_grid(system, failure)
    built_up = cost_of(system, failure).fluctuation(failure.momentum)
    if np.linalg.norm(built_up - failure.fluctuation) > _ALIKE * np.linalg.norm(
        failure.fluctuation
    ):
        raise ValueError(
            "split belongs to another system, with other noise or relays; take one from "
            f"{_source_of(failure)}"
        )


def _belongs_to_grid(system: System, failure: Split | Trip) -> bool:
    return len(failure.mode) == len(system.sigma) and _lies_on_surface(system, failure)


def check_grid(system: System, failure: Split | Trip) -> None:
    if not _belongs_to_grid(system, failure):
        raise ValueError(
            "split belongs to another system, whose grid has other power, lines, damping or "
            f"limits; take one from {_source_of(failure)}"
        )


def _lies_on_surface(system: System, failure: Split | Trip) -> bool:
    """Whether its angles balance its p on this grid, and its mode is this grid's normal there."""
    grid, network = system.grid, system.grid._network
    mismatch = grid.power + injected(grid, failure.fluctuation) - network.outflow(failure.angle)
    if np.abs(mismatch).max() > _ROUGHLY * np.abs(failure.fluctuation).max():
        return False
    if abs(grid.damping @ failure.mode) > _ROUGHLY * grid.damping.sum():
        return False
    if isinstance(failure, Split):
        inside = np.isin(np.arange(network.size), failure.exporting)
        capacity = network.capacity[network.cut(inside)].sum()
        flow = grid.power[inside].sum()
        tolerance = _ALIKE * failure.capacity
        return bool(
            abs(capacity - failure.capacity) <= tolerance and abs(flow - failure.flow) <= tolerance
        )
    own = np.all(network.ends == failure.line, axis=1)
    flows = network.capacity[own] * np.sin(limits(system)[own])
    return bool(own.any() and np.isclose(flows[0], abs(failure.limit), _ALIKE, 0))


def _source_of(failure: Split | Trip) -> str:
    return "trips(system)" if isinstance(failure, Trip) else "splits(system)"


def is_fold(grid: Grid, failure: Split | Trip) -> bool:
    """Whether the operating point vanishes there. Else a line reaches a limit before that."""
    return isinstance(failure, Split) and not at_half_turn(grid, failure.angle)


def cost_of(system: System, failure: Split | Trip) -> RateFunction:
    return reading_rate_function(system) if isinstance(failure, Trip) else RateFunction.of(system)


def momentum_along_mode(failure: Split | Trip | Failure) -> float:
    """That of q = mode · p. The momenta of the nodes are the mode times this number."""
    mode = failure.mode
    return float(mode @ failure.momentum / (mode @ mode))


def as_split_or_trip(grid: Grid, point: Failure) -> Split | Trip:
    """The public form of what the search has found."""
    return as_trip(grid, point) if point.trip else _as_split(grid, point)


def _as_split(grid: Grid, point: Failure) -> Split:
    network = grid._network
    inside = exporting_area(grid, point)
    exporting = np.flatnonzero(inside)
    cut = network.cut(inside)
    capacity = float(network.capacity[cut].sum())
    flow = float(grid.power[inside].sum())
    noun = check.plural("node", len(exporting))
    summary = (
        f"Split of {noun} {check.listing(grid.labels[node] for node in exporting)} across "
        f"{check.listing(line_names(grid.labels, network.ends[cut]))}: "
        f"{flow:.4g} of {capacity:.4g} p.u. used, action {point.action:.4g}"
    )
    return Split(exporting, network.ends[cut], capacity, flow, *shared_fields(point), summary)


def shared_fields(point: Failure) -> tuple[Floats, Floats, float, Floats, Floats]:
    """The fields that a `Split` and a `Trip` share."""
    return point.fluctuation, point.momentum, point.action, point.angle, point.mode


def as_trip(grid: Grid, point: Failure) -> Trip:
    network = grid._network
    ends = network.ends[point.line].copy()
    capacity = network.capacity[point.line]
    flow = float(capacity * np.sin(grid._across[point.line]))
    limit = float(capacity * np.sin(network.across(point.angle)[point.line]))
    name = line_name(grid.labels, ends)
    summary = (
        f"Trip of line {name}: {flow * np.sign(limit):.4g} of {abs(limit):.4g} p.u. used, "
        f"action {point.action:.4g}"
    )
    return Trip(ends, flow, limit, *shared_fields(point), summary)
