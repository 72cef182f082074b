"""The kernel's events on a grid with relays."""

from typing import Any

import numpy as np

from rarevents._base.checks import Floats, Ints
from rarevents._paper.model.system import System, limits


def line_of(system: System, events: Any) -> Ints:
    """The line of each of the kernel's events."""
    return np.asarray(events, np.int64) % len(system.grid.lines)


def tripped(system: System, events: Any) -> np.ndarray | None:
    """Whether each was a trip, or else a split; None if no line can trip."""
    if system.trip_at is None:
        return None
    if system.relay_time:
        return np.asarray(events) >= len(system.grid.lines)
    return limits(system)[events] < np.pi


def describe_step(scheme: str, dt: float) -> str:
    return f"{scheme} steps of {dt:.3g} s" if dt >= 1 else f"{scheme} steps of {1000 * dt:.3g} ms"


def share_of_trips(kinds: np.ndarray | None, weights: Floats | None = None) -> str:
    if kinds is None or not len(kinds):
        return ""
    return f"; {100 * np.average(kinds, weights=weights):.0f} % are trips"
