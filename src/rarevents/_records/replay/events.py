"""A record on a grid: the scheme and the step that it needs, and the events that it brings."""

import math
from typing import NamedTuple

import numpy as np

from rarevents._base import DataWarning, Floats, check, warn
from rarevents._base.runner import Runner
from rarevents._paper.model import Grid, System, limits
from rarevents._paper.reductions.sensitivity import line_modes
from rarevents._paper.simulation.kernel.stepping import copied
from rarevents._paper.simulation.step_size import BIAS, LARGEST_ACTION, warn_if_coarse
from rarevents._records.forcing import Forcing
from rarevents._records.placement import Placement, Scale
from rarevents._records.series import as_read, doubts_of_interval
from rarevents._trips.failure_modes import likeliest_trips
from rarevents._trips.protection import protected_matrices
from rarevents._trips.quasi_static import swings_are_negligible
from rarevents._trips.time_step import implicit_step

from .pieces import Passage, Playback, play

_SETTLING = 3.0  # relay times after a longer gap, in which its reading is unknown
_FEWEST_STEPS = 4  # to a row, for the swings
_MOST_BALANCED_STEPS = 100  # to a row


def prepared(
    grid: Grid | System,
    series: Placement,
    scale: Scale,
    trip_at: float | None,
    relay_time: float | None,
) -> tuple[System, Forcing]:
    """The record, and a system that stands for it. The relays default to those of a `System`."""
    if isinstance(grid, System):
        trip_at = grid.trip_at if trip_at is None else trip_at
        relay_time = grid.relay_time if relay_time is None else relay_time
        grid = grid.grid
    check.instance("grid", grid, Grid)
    record = Forcing.of(grid, series, scale)
    system = _gaussian_equivalent(grid, record, trip_at, relay_time)
    warn(DataWarning, *record.doubts, *doubts_of_interval(record.interval, system.relay_time))
    return system, record


def _gaussian_equivalent(
    grid: Grid, record: Forcing, trip_at: float | None, relay_time: float | None
) -> System:
    """A Gaussian system with about the record's strength and variance, which sets the step."""
    changes = np.diff(record.values, axis=0)[record.joined[:-1]]
    strength = np.sqrt(np.mean(changes**2, axis=0) / record.interval)
    if not strength.all():
        still = check.listing(grid.labels[node] for node in record.nodes[strength == 0])
        raise ValueError(f"series never changes at bus {still} while all sites have data")
    sigma = np.zeros(len(grid.power))
    sigma[record.nodes] = strength
    correlation_time = 2 * record.values.var(axis=0).sum() / (strength @ strength)
    return System(
        grid, sigma, correlation_time=correlation_time, trip_at=trip_at, relay_time=relay_time
    )


class Played(NamedTuple):
    scheme: str
    dt: float
    losses: list[Passage]  # the passages that came while the grid was whole
    at_risk: np.ndarray  # the rows at which it was
    rises: Floats  # (row, rated line), as `play` gives them
    read: Floats  # the record's p, as the relays see it through their lag


class Replayer:
    """Chooses the scheme and the step for a record, and plays it.

    With `readings`, it also keeps how far each relay's reading rises in each row.
    """

    def __init__(
        self, system: System, record: Forcing, runner: Runner, readings: bool = False
    ) -> None:
        self.system = system
        self.record = record
        self.runner = runner
        self.readings = readings
        # The angle across each line that is an event by itself, with no relay in between
        self.limit = limits(system)
        if readings or system.relay_time:
            self.limit = np.full(len(self.limit), np.pi)
        self.bridged, self.watched = _across_gaps(record, system.relay_time)
        self.trips = likeliest_trips(system).failures
        modes = line_modes(system)
        coasting = 2 * modes.mass / np.maximum(modes.damping, 1e-12 * modes.capacity)
        self.memory = float(np.maximum(coasting, modes.damping / modes.stiffness).max())
        self.slow = self.memory < 0.005 * record.interval  # the swings die out within a row

    def played(self, dt: float | None) -> Played:
        system, interval = self.system, self.record.interval
        fine = implicit_step(system, self.trips, LARGEST_ACTION, BIAS)
        fine = min(fine, interval / _FEWEST_STEPS)
        long = interval / self._balanced_steps()
        if long > fine and (dt is None or dt > 2 * fine) and self._may_balance(fine):
            found = self._in_balance(dt or long)
            if found:
                warn_if_coarse(dt, long)
                return found
        warn_if_coarse(dt, fine)
        steps = max(_FEWEST_STEPS, math.ceil(interval / (dt or fine)))
        return self._play("implicit", steps, self.limit)

    def _may_balance(self, fine: float) -> bool:
        if not self.system.relay_time:
            # With instant relays the swings are followed all the same, if that is affordable.
            return self.slow and self.record.interval > 1000 * fine
        if self.slow or not self.trips:
            return self.slow
        return swings_are_negligible(self.system, self.trips, LARGEST_ACTION)

    def _balanced_steps(self) -> int:
        """At its top a reading bends by the flow's slope over the relay time."""
        if not self.system.relay_time:
            return _MOST_BALANCED_STEPS
        # A step may miss the top by 4e-4 of the flow's change over a row.
        steps = math.sqrt(self.record.interval / (8 * 4e-4 * self.system.relay_time))
        return min(math.ceil(steps), _MOST_BALANCED_STEPS)

    def _in_balance(self, dt: float) -> Played | None:
        """None if the record takes the grid near a fold, which needs a line at a right angle."""
        system = self.system
        at_rest = np.abs(system.grid._across)
        # After a sudden change a flow can swing twice as far as its balance moves.
        share = 0.9 if self.slow else 0.5
        near_fold = np.arcsin(share + (1 - share) * np.sin(at_rest))
        limit = np.minimum(near_fold, self.limit)
        found = self._play("balanced", math.ceil(self.record.interval / dt - 1e-9), limit)
        for event in (each.event for each in found.losses):
            if event < len(limit) and limit[event] == near_fold[event]:
                return None
        return found

    def _play(self, scheme: str, steps: int, limit: Floats) -> Played:
        record, dt = self.record, self.record.interval / steps
        # No record in balance nears a fold, so what two sweeps leave only delays a flow by part of
        # a step.
        sweeps = 2 if scheme == "balanced" else None
        matrices, _ = protected_matrices(self.system, scheme, dt, self.readings, sweeps)
        matrices = copied(matrices._replace(limit=limit))
        # Near a fold the angles forget far more slowly than at rest.
        rows = min(30 * self.memory / record.interval, len(record.time))
        rows = max(rows, 12 * (self.system.relay_time or 0) / record.interval)
        lead = 2 * max(math.ceil(rows), 1)
        playback = Playback(matrices, record.values, steps, lead, self.readings)
        found, rises = play(playback, self.bridged, self.runner)
        read = as_read(record.values, record.interval, self.system.relay_time or 0)
        losses, at_risk = _first_passages(record, read, self.watched, found, len(limit))
        return Played(scheme, dt, losses, at_risk, rises, read)


def _across_gaps(record: Forcing, relay_time: float | None) -> tuple[np.ndarray, np.ndarray]:
    """The rows that the next follows without a break, and those in which the readings are known.

    A relay remembers across a short gap. After a long one it needs time to forget its start.
    """
    if not relay_time:
        return record.joined, record.joined
    bridged = record.gap <= 0.25 * relay_time
    rows = np.arange(len(record.time))
    last_break = np.maximum.accumulate(np.where(bridged, -np.inf, rows))
    watched = record.joined & ((rows - last_break - 1) * record.interval >= _SETTLING * relay_time)
    if watched.sum() * record.interval < relay_time:
        raise ValueError(
            f"series is too short, or has too many gaps, for relay_time={relay_time:g}: after a "
            f"long gap a reading is known only {_SETTLING * relay_time:g} s later"
        )
    return bridged, watched


def _first_passages(
    record: Forcing, read: Floats, watched: np.ndarray, found: list[Passage], lines: int
) -> tuple[list[Passage], np.ndarray]:
    """Those that came while the grid was whole, and the rows at which it was.

    `read` is p as the relays have it, and `watched` marks the rows in which a passage can count.
    """
    losses = []
    at_risk = watched.copy()
    resumed = 0  # the row from which the grid is at risk again
    previous = -2  # the row of the last passage
    for passage in found:
        row, p = int(passage.row), passage.fluctuation
        # A reading that is still beyond its limit passes it again at the start of the next row.
        lingers = passage.event >= lines and passage.row == previous + 1
        previous = row
        if lingers and row >= resumed:
            at_risk[row] = False
            resumed = row + 1
        if passage.row < resumed:
            continue
        losses.append(passage._replace(counts=bool(passage.counts and watched[row])))
        lost = row + 1 if passage.counts else row
        resumed = _first_calm_row(record, read, lost, p)
        at_risk[lost:resumed] = False
    return losses, at_risk


def _first_calm_row(record: Forcing, read: Floats, row: int, p: Floats) -> int:
    """From `row` on, the first in which the record is back at zero along the direction of p.

    The relays must have followed it too, to within a tenth of p.
    """
    while row < len(read) and (record.values[row] @ p > 0 or read[row] @ p > 0.1 * p @ p):
        row += 1
    return row
