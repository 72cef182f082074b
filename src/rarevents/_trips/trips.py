"""The lines that are likeliest to trip first."""

import contextlib
from collections.abc import Iterator

import numpy as np

from rarevents._base import checks as check
from rarevents._base.warnings import ApproximationWarning, warn
from rarevents._paper.model.system import System, limits
from rarevents._paper.reductions.folds import Failure, NoFoldError, trip_of_line
from rarevents._paper.reductions.splits import Trip, ranked

from .relay import reading_rate_function
from .reversals import reversal

_LARGEST_SAVING = 1  # of the action by a flow that changes direction, before a rank is doubtful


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
    found = ranked(system, count, "trips")
    reversing = reversal(system, found[0].action)
    if reversing and reversing.saving > _LARGEST_SAVING:
        message = f"{reversing.doubt}, so it may trip far sooner than its action says"
        warn(ApproximationWarning, message)
    return found


def trips_of_line(system: System, line: int) -> Iterator[Failure]:
    """In both directions, unless the grid folds on the way."""
    for limit in limits(system)[line] * np.array([1, -1]):
        with contextlib.suppress(NoFoldError):
            trip = trip_of_line(system.grid, reading_rate_function(system), line, limit)
            if trip is not None:
                yield trip
