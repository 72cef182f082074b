"""`trips`: the lines that are likeliest to trip first, in the form that users get."""

from dataclasses import dataclass

import numpy as np

from rarevents._base import ApproximationWarning, Floats, Ints, check, warn
from rarevents._paper.model import Grid, System, limits, line_name
from rarevents._paper.reductions.failure import Failure
from rarevents._paper.reductions.splits import (
    ALIKE,
    Reported,
    Split,
    SplitList,
    as_split,
    reported_fields,
)

from .failure_modes import likeliest_trips
from .hidden_failures import hidden_failures
from .relay import reading_rate_function


@dataclass(frozen=True, eq=False, repr=False)
class Trip(Reported):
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
        As for a `Split`, in the limit of slow noise. The mode is the motion that loads the line.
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

    _source = "trips(system)"

    def _fits(self, system: System) -> bool:
        network = system.grid._network
        own = np.all(network.ends == self.line, axis=1)
        flows = network.capacity[own] * np.sin(limits(system)[own])
        return bool(own.any() and np.isclose(flows[0], abs(self.limit), ALIKE, 0))

    def _as_failure(self, system: System) -> Failure:
        line = int(system.grid._network.lines_joining(self.line))
        point = self.angle, self.mode, self.momentum, self.fluctuation, self.action
        return Failure("trip", line, *point, reading_rate_function(system))


def trips(system: System, count: int = 3) -> list[Trip]:
    """The lines that are likeliest to trip first.

    Each line counts in either direction of its flow. Of lines that reach their limits at the same
    p, as in series, one stands for all. The ranks are those of slow noise; `predict` adds how the
    flows swing, and `sample_rare` gives each line's share with no theory. See :doc:`/book/trips`.

    Parameters
    ----------
    system
        A rated grid and its noise, with `trip_at`.
    count
        How many to return, at most.

    Returns
    -------
    list of Trip
        The likeliest first.

    Raises
    ------
    ValueError
        If the system has no `trip_at`, or the noise takes no line to its limit.
    RuntimeError
        If the search fails on every line.

    Warns
    -----
    ApproximationWarning
        If a likelier trip may be missing, or a flow often changes direction while its relay waits.

    Examples
    --------
    >>> import rarevents as rv
    >>> grid = rv.Grid([0.6, -0.6], 0.05, 0.3, [[0, 40], [40, 0]], ratings=[[0, 1], [1, 0]])
    >>> rv.trips(rv.System(grid, [0.03, 0], trip_at=1), count=1)
    [Trip of line 0–1: 0.6 of 1 p.u. used, action 7.111]
    """
    check.instance("system", system, System)
    if not system.trip_at:
        raise ValueError("system has no trip_at, so no line trips; make it with trip_at=1.0")
    findings = likeliest_trips(system, check.integer("count", count, minimum=1))
    failures = findings.required("the limit of no rated line")
    warn(ApproximationWarning, *(f"a likelier trip may be missing: {x}" for x in findings.doubts))
    found = SplitList(reported(system.grid, trip) for trip in failures if not trip.twin)
    for hidden in hidden_failures(system, found[0].action, "reversal"):
        if hidden.saving > 1:  # less hardly changes a rank
            warn(ApproximationWarning, f"{hidden}, so it may trip far sooner than its action says")
    return found


def reported(grid: Grid, failure: Failure) -> Split | Trip:
    """The public form of a failure mode of any kind."""
    if failure.kind != "trip":
        return as_split(grid, failure)
    ends = grid.lines[failure.line]
    flow, limit = flows_of(grid, failure)
    summary = (
        f"Trip of line {line_name(grid.labels, ends)}: {flow * np.sign(limit):.4g} of "
        f"{abs(limit):.4g} p.u. used, action {failure.action:.4g}"
    )
    return Trip(ends, flow, limit, *reported_fields(failure), summary)


def flows_of(grid: Grid, trip: Failure) -> tuple[float, float]:
    """The flow on its line at rest, and as it trips."""
    capacity = grid._network.capacity[trip.line]
    at_trip = grid._network.across(trip.angle)[trip.line]
    return float(capacity * np.sin(grid._across[trip.line])), float(capacity * np.sin(at_trip))
