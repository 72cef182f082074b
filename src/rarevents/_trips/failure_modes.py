"""The core's search, handed the limits of the lines and the rate function of their relays."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from rarevents._paper.model import System, limits
from rarevents._paper.reductions.action import RateFunction
from rarevents._paper.reductions.failure import ACTION_RANGE, Failure
from rarevents._paper.reductions.folds import NoFoldError, trip_of_line
from rarevents._paper.reductions.search import Findings, Search

from .relay import reading_rate_function


def likeliest_failures(system: System, action_range: float = ACTION_RANGE) -> Findings:
    """The splits and trips within `action_range` of the least action."""
    grid = system.grid
    of_p = RateFunction.of(system)
    if not system.relay_time:
        return Findings.of(Search(grid, of_p, limits(system), action_range=action_range))
    # The grid can fold while a relay still waits, so every line is followed to both.
    trips = _search_trips(system, action_range=action_range)
    splits = Search(grid, of_p, action_range=action_range, rival=trips.least_action)
    return Findings.of(trips, splits)


def likeliest_trips(system: System, count: int = 5) -> Findings:
    """None if the grid folds before any line trips. The default count is what sets a time step."""
    if not (limits(system) < np.pi).any():
        return Findings([], [])
    return Findings.of(_search_trips(system, count=count))


def _search_trips(system: System, **options: Any) -> Search:
    limit = limits(system)
    return Search(system.grid, reading_rate_function(system), limit, limit < np.pi, **options)


def folds_within(system: System, action: float) -> bool:
    """Whether the grid can fold at less than this action, or a search leaves that open."""
    search = Search(system.grid, RateFunction.of(system), action_range=0, rival=action)
    return any(each is not None and each.action < action for each in search.outcomes.values())


def trips_of_line(system: System, line: int) -> Iterator[Failure]:
    """In both directions, unless the grid folds on the way."""
    for limit in limits(system)[line] * np.array([1, -1]):
        with contextlib.suppress(NoFoldError):
            trip = trip_of_line(system.grid, reading_rate_function(system), line, limit)
            if trip is not None:
                yield trip
