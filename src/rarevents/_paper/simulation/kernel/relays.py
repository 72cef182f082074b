"""Relays that lag, on packs of trajectories.

A relay reads r, the |sin θ| of its line behind a first-order lag. If u = |sin θ| changes linearly
over a step, then r₊ = decay r + before u + now u₊ exactly. The kernel keeps the first two terms, so
that it can look at a reading as often as it likes.

Each function does nothing if `relays` is None, and numba then compiles none of it.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rarevents._base import Floats

from .random_numbers import inlined
from .simd import absolute, load, maximum, spread, store


class Relays(NamedTuple):
    line: NDArray[np.uint64]
    limit: Floats  # the reading at which each trips
    steady: Floats  # its reading at the operating point
    decay: float
    before: float
    now: float


@inlined
def _reading(relays: Relays, lanes: Any, k: int) -> Any:
    return load(lanes.kept, k) + relays.now * absolute(load(lanes.sine, relays.line[k]))


@inlined
def beyond_limits(relays: Relays | None, lanes: Any) -> Any:
    """How far the readings of each lane are beyond their limits; 0 if none is."""
    furthest = spread(0.0)
    if relays is not None:
        for k in range(len(relays.line)):
            furthest = maximum(furthest, _reading(relays, lanes, k) - relays.limit[k])
        store(lanes.beyond, 0, furthest)
    return furthest


@inlined
def note_highest(relays: Relays | None, lanes: Any) -> None:
    """Raise each row of `lanes.highest` to its relay's reading. It has no rows unless wanted."""
    if relays is not None:
        for k in range(len(lanes.highest)):
            store(lanes.highest, k, maximum(load(lanes.highest, k), _reading(relays, lanes, k)))


@inlined
def remember(relays: Relays | None, lanes: Any) -> None:
    """Take the present flows into the readings, before the angles move on."""
    if relays is not None:
        for k in range(len(relays.line)):
            sensed = absolute(load(lanes.sine, relays.line[k]))
            store(lanes.kept, k, relays.decay * _reading(relays, lanes, k) + relays.before * sensed)


@inlined
def tripped_line(relays: Relays | None, lanes: Any, lane: int) -> int:
    """The line whose reading is furthest over its limit in a lane, or -1; after `beyond_limits`."""
    furthest = 0.0
    tripped: Any = -1
    if relays is not None:
        if not lanes.beyond[0, lane] > 0:
            return tripped
        for k in range(len(relays.line)):
            reading = lanes.kept[k, lane] + relays.now * abs(lanes.sine[relays.line[k], lane])
            share = reading / relays.limit[k]
            if share > furthest:
                furthest, tripped = share, np.int64(relays.line[k])
    return tripped


@inlined
def reset(relays: Relays | None, lanes: Any, lane: int) -> None:
    if relays is not None:
        for k in range(len(relays.line)):
            lanes.kept[k, lane] = (1 - relays.now) * relays.steady[k]
