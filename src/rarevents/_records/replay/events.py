"""A record on a grid: the scheme and the step that it needs, and the events that it brings."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rarevents._base import DataWarning, Floats, Ints, check, warn
from rarevents._base.runner import Runner
from rarevents._paper.model import Grid, Noise, System, limits, line_names
from rarevents._paper.reductions.failure import Failure
from rarevents._paper.reductions.sensitivity import line_modes
from rarevents._paper.simulation.kernel.stepping import copied
from rarevents._paper.simulation.step_size import BIAS, LARGEST_ACTION, warn_if_coarse
from rarevents._records.flows import Flows
from rarevents._records.record import Record
from rarevents._records.series import doubts_of_interval
from rarevents._trips.failure_modes import likeliest_trips
from rarevents._trips.protection import line_of, protected_matrices
from rarevents._trips.quasi_static import swings_are_negligible
from rarevents._trips.time_step import implicit_step

from .pieces import Passage, Playback, play

_SETTLING = 3.0  # relay times after a long gap, in which a reading is unknown


class Played(NamedTuple):
    scheme: str
    dt: float
    failures: list[Passage]  # the passages that came while the grid was at risk
    at_risk: np.ndarray  # the rows at which it was
    excesses: Floats  # (line that can trip, row), as `play` gives them


class Replayer:
    """Chooses the scheme and the step for a record, and plays it.

    Its `system` has Gaussian noise with about the record's strength, which serves for that choice.
    """

    def __init__(
        self, grid: Grid, record: Record, trip_at: float | None, relay_time: float | None
    ) -> None:
        self.record = record
        self.system = system = _gaussian_equivalent(grid, record, trip_at, relay_time)
        warn(DataWarning, *doubts_of_interval(record.sites[0].interval, system.relay_time))
        self.flows = Flows(system, record)
        self.bridged, self.watched = _across_gaps(record, system.relay_time)
        modes = line_modes(system)
        coasting = 2 * modes.mass / np.maximum(modes.damping, 1e-12 * modes.capacity)
        self.memory = float(np.maximum(coasting, modes.damping / modes.stiffness).max())
        self.slow = self.memory < 0.005 * record.interval  # the swings die out within a row

    def notes(self) -> Iterator[str]:
        """For the printed result, if the plan alone passes a limit."""
        grid, dispatch = self.system.grid, self.record.dispatch
        beyond = np.arcsin(np.abs(dispatch.sines)) > limits(self.system)[:, None]
        if beyond.any():
            lines = check.listing(line_names(grid.labels, grid.lines[beyond.any(axis=1)]), 3)
            share = f"{100 * beyond.any(axis=0).mean():.2g} %"
            yield f"the plan itself passes a limit {share} of the time, on {lines}; that is counted"

    def played(self, runner: Runner, dt: float | None = None, readings: bool = False) -> Played:
        """With `readings`, it keeps the highest reading of each relay in each row."""
        system, interval = self.system, self.record.interval
        long = interval / 100
        if system.relay_time:
            # At its top a reading bends by the flow's slope over the relay time. A step may miss
            # that top by 0.25 % of the flow's change over a row, and mostly misses far less.
            steps = math.sqrt(interval / (8 * 0.0025 * system.relay_time))
            long = interval / np.clip(math.ceil(steps), 2, 100)
        if self._may_balance(long, dt):
            found = self._in_balance(dt or long, runner, readings)
            if found:
                warn_if_coarse(dt, long)
                return found
        warn_if_coarse(dt, self._fine_step)
        steps = max(4, math.ceil(interval / (dt or self._fine_step)))
        return self._play("implicit", steps, np.full(len(limits(system)), np.pi), runner, readings)

    @cached_property
    def _trips(self) -> list[Failure]:
        return likeliest_trips(self.system).failures

    @cached_property
    def _fine_step(self) -> float:
        """That follows the swings."""
        step = implicit_step(self.system, self._trips, LARGEST_ACTION, BIAS)
        return min(step, self.record.interval / 4)

    def _may_balance(self, long: float, dt: float | None) -> bool:
        if self.slow and dt is None and (self.system.relay_time or self.record.dispatch.moves):
            return True
        if long <= self._fine_step or (dt is not None and dt <= 2 * self._fine_step):
            return False
        if not self.system.relay_time:  # the swings are followed all the same, if that is cheap
            return self.slow and self.record.interval > 1000 * self._fine_step
        if self.slow or not self._trips:
            return self.slow
        return swings_are_negligible(self.system, self._trips, LARGEST_ACTION)

    def _in_balance(self, dt: float, runner: Runner, readings: bool) -> Played | None:
        """None if the record takes the grid near a fold, which needs a line at a right angle."""
        # After a sudden change a flow can swing twice as far as its balance moves.
        share = 0.9 if self.slow else 0.5
        near_fold = np.arcsin(share + (1 - share) * np.abs(np.sin(self.system.grid._across)))
        steps = math.ceil(self.record.interval / dt - 1e-9)
        found = self._play("balanced", steps, near_fold, runner, readings)
        return None if any(each.event < len(near_fold) for each in found.failures) else found

    def _play(
        self, scheme: str, steps: int, limit: Floats, runner: Runner, readings: bool
    ) -> Played:
        """`limit` is the angle across each line that counts as a split."""
        system, record = self.system, self.record
        dt = record.interval / steps
        # No record in balance nears a fold, so what two sweeps leave only delays a flow a little.
        sweeps = 2 if scheme == "balanced" else None
        matrices, _ = protected_matrices(system, scheme, dt, bool(system.trip_at), sweeps)
        # Near a fold the angles forget far more slowly than at rest.
        rows = min(30 * self.memory / record.interval, len(record.gap))
        rows = max(rows, 12 * (system.relay_time or 0) / record.interval)
        lead = 2 * max(math.ceil(rows), 1)

        sources = np.flatnonzero(system.sigma)
        measured = np.searchsorted(sources, record.nodes)
        planned = (record.dispatch.power - system.grid.power)[:, sources].T

        def forcing(rows: Ints) -> Floats:
            added = self.flows.interpolated(planned, rows)
            added[measured] += record.values[rows].T
            return added

        playback = Playback(copied(matrices._replace(limit=limit)), forcing, steps, lead, readings)
        passages, excesses = play(playback, self.bridged, runner)
        return Played(scheme, dt, *self._first_passages(passages), excesses)

    def _first_passages(self, passages: list[Passage]) -> tuple[list[Passage], np.ndarray]:
        """After a passage the grid is at risk again once that line is calm, and any other too."""
        failures = []
        at_risk = self.watched.copy()
        resumed = 0  # the row from which the grid is at risk again
        for passage in passages:
            row = int(passage.row)
            # One that began in a gap does not count. One of the plan at its very start does.
            is_seen = passage.counts and self.watched[row]
            if row >= resumed and (is_seen or (row == 0 and self.record.dispatch.moves)):
                failures.append(passage)
            lost = row + 1 if passage.counts else row
            line = int(line_of(self.system, passage.event))
            resumed = max(resumed, self.flows.next_calm_row(line, row + 1))
            at_risk[lost:resumed] = False
        at_risk[[int(each.row) for each in failures]] = True
        return failures, at_risk


def _gaussian_equivalent(
    grid: Grid, record: Record, trip_at: float | None, relay_time: float | None
) -> System:
    changes = np.diff(record.values, axis=0)[record.joined[:-1]]
    sigma = np.zeros(len(grid.power))
    sigma[record.nodes] = np.sqrt(np.mean(changes**2, axis=0) / record.interval)
    correlation_time = record.interval
    if sigma.any():
        correlation_time = 2 * record.values.var(axis=0).sum() / (sigma @ sigma)
    sources = record.nodes
    if record.dispatch.moves:
        network = grid._network
        # The grid rests at the mean plan, or at as much of it as keeps clear of the limits.
        loading = np.abs(record.dispatch.sines.mean(axis=1)) * network.capacity
        loading /= np.where(network.rating > 0, network.rating, np.inf)
        share = 0.9 / max(loading.max() / (trip_at or np.inf), 0.9)
        grid = grid.replace(power=share * record.dispatch.power.mean(axis=0))
        sources = np.union1d(sources, np.flatnonzero(record.dispatch.power.any(axis=0)))
    # The kernel adds power only at noisy nodes.
    sigma[sources] = sigma[sources].clip(min=1e-6 * (sigma.max() or 1))
    return System(grid, sigma, Noise(), correlation_time, trip_at=trip_at, relay_time=relay_time)


def _across_gaps(record: Record, relay_time: float | None) -> tuple[np.ndarray, np.ndarray]:
    """The rows that the next follows without a break, and those in which the readings are known.

    A relay remembers across a short gap. After a long one it needs time to forget its start.
    """
    if not relay_time:
        return record.joined, record.joined
    bridged = record.gap <= 0.25 * relay_time
    rows = np.arange(len(record.gap))
    last_break = np.maximum.accumulate(np.where(bridged, -np.inf, rows))
    watched = record.joined & ((rows - last_break - 1) * record.interval >= _SETTLING * relay_time)
    if watched.sum() * record.interval < relay_time:
        raise ValueError(
            f"series is too short, or has too many gaps, for relay_time={relay_time:g}: after a "
            f"long gap a reading is known only {_SETTLING * relay_time:g} s later"
        )
    return bridged, watched
