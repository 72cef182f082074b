"""From the readings of a played record to each line's overloads, and to their rates."""

from typing import NamedTuple

import numpy as np

from rarevents._base import DAY, Floats, checkpoint
from rarevents._base.runner import Runner
from rarevents._paper.model import Grid, limits, line_name
from rarevents._paper.reductions.sensitivity import injected
from rarevents._records.flows import LineFlow
from rarevents._records.record import is_dated
from rarevents._records.replay.events import Played, Replayer

from .peaks import Excursions, Peaks, highest_of, merged, shares
from .results import LineRecord, LineRisk, bounded
from .tails import FEWEST_PEAKS, MANY, Periods, peaks_needed, periods


class CountedLine(NamedTuple):
    line: int
    record: LineRecord
    excursions: Excursions  # the highest
    reach: float  # the largest share of the headroom
    rate: float  # counted or fitted, however uncertain

    def rank(self) -> tuple[float, ...]:
        """Of lines with only a bound, those near the limit lead: a new plan would trip them."""
        near = self.reach if self.reach > 0.9 else 0
        return self.record.times[0], -near, -self.rate, -self.reach


class OverloadCounter:
    def __init__(self, replayer: Replayer, played: Played, seed: int) -> None:
        self.system = replayer.system
        self.trip_at = float(self.system.trip_at or 1)
        self.record = record = replayer.record
        self.flows = replayer.flows
        self.played = played
        self.seed = seed
        can_trip = np.flatnonzero(limits(self.system) < np.pi)
        self._excess = dict(zip(can_trip, played.excesses, strict=True))
        # In the first row after a gap, a reading may have risen unseen.
        self.watched = replayer.watched & np.roll(record.joined, 1)
        if not self.watched.any():
            raise ValueError("series has too many gaps: no three successive times are complete")
        # With fewer than 26 weeks to resample, the interval itself would be too uncertain.
        weekly = self.watched.sum() * record.interval >= 26 * 7 * DAY
        self.block_name, length = ("week", 7 * DAY) if weekly else ("day", DAY)
        self.blocks = np.unique((record.seconds - record.zero) // length, return_inverse=True)[1]
        self.exposure = record.interval * np.bincount(self.blocks, self.watched)
        self.way_to_capacity = np.zeros(len(self.system.grid.lines))  # the furthest, from the plan

    def lines(self, runner: Runner) -> list[CountedLine]:
        """The rated lines, riskiest first."""
        found = []
        for each in runner.pool.map(self._counted, range(len(self.system.grid.lines))):
            checkpoint()
            found += [each] if each else []
        nearest = max(found, key=lambda each: each.reach)
        count = nearest.record.peaks.all_peaks
        if count < FEWEST_PEAKS and nearest.reach <= 1 and not self.record.dispatch.moves:
            name = line_name(nearest.record.buses, (0, 1))
            raise ValueError(
                f"series is too short or too slow: the flow on line {name} has {count} separate "
                f"peaks, and a tail needs at least {FEWEST_PEAKS}. Give a longer record, or its "
                "slow part as dispatch=; replay counts the trips of any record"
            )
        return sorted(found, key=CountedLine.rank)

    def _counted(self, line: int) -> CountedLine | None:
        """None for a line without a rating."""
        grid = self.system.grid
        flow = self.flows.of_line(line)
        self.way_to_capacity[line] = np.max((flow.flow - flow.planned) / (1 - flow.planned))
        if not grid._network.rating[line]:
            return None
        flow = flow.scaled(float(grid._network.capacity[line] / grid._network.rating[line]))
        highest = flow.reading  # for a line whose limit is above its capacity, and has no relay
        if line in self._excess:
            highest = self.trip_at * (1 + self._excess[line].astype(np.float32))
        excursions = Excursions.of(highest, flow, self.trip_at)
        overloads, hours = self._overloads(
            excursions.at(excursions.loading > self.trip_at), flow, highest
        )
        # A peak counts only if it came in a watched row. So gaps take the same share of the peaks
        # as of the time, however long an excursion lasts. The plan's overload at its start counts.
        at_start = (excursions.top == 0) & self.record.dispatch.moves
        seen = excursions.at(self.watched[excursions.top] | at_start)
        kept = highest_of(seen, self.trip_at)
        peaks = self._peaks(kept, len(seen.rise), self.exposure)
        found = peaks.periods(self.trip_at)
        times = bounded(found, self.exposure.sum())
        buses = [grid.labels[node] for node in grid._network.ends[line]]
        record = LineRecord(buses, overloads, hours, float(highest.max()), times, peaks)
        rate = 1 / found.mean[0]
        return CountedLine(line, record, kept, shares(kept, self.trip_at).max(initial=0), rate)

    def _peaks(self, excursions: Excursions, count: int, exposure: Floats) -> Peaks:
        blocks = self.blocks[excursions.top]
        return Peaks(excursions.loading, excursions.rise, blocks, exposure, count, self.seed)

    def _overloads(
        self, found: Excursions, flow: LineFlow, highest: Floats
    ) -> tuple[Floats, float]:
        """The start, end and peak of each, and the hours beyond the limit in all."""
        rows = np.flatnonzero(highest > self.trip_at)
        interval, lag = self.record.interval, self.system.relay_time or 1e-9
        # Within a row the flow changes linearly, so the reading is known in closed form.
        age = np.arange(60) / 60 * interval
        slope = (flow.flow[rows + 1] - flow.flow[rows]) / interval
        steady = flow.flow[rows] - slope * lag
        course = (
            steady
            + np.outer(age, slope)
            + np.outer(np.exp(-age / lag), flow.reading[rows] - steady)
        )
        # Its top is the kernel's, which knows the nonlinear flow and its swings.
        top = course[age <= interval - self.played.dt].max(axis=0)
        beyond = course - top + highest[rows] > self.trip_at
        starts = self.record.seconds[rows] + beyond.argmax(axis=0) / 60 * interval
        ends = self.record.seconds[rows] + (1 - beyond[::-1].argmax(axis=0) / 60) * interval
        first, last = np.searchsorted(rows, found.start), np.searchsorted(rows, found.stop) - 1
        since = 0 if is_dated(self.record.sites[0]) else self.record.zero
        overloads = np.column_stack([starts[first] - since, ends[last] - since, found.loading])
        return overloads, beyond.sum() / 60 * interval / 3600

    def periods_of_grid(self, lines: list[CountedLine]) -> Periods:
        """The times between the trips of any line, in the time that the grid is at risk.

        A line with a heavy tail can have few of the grid's peaks, and still trip first. So a fitted
        rate is never taken to be less than the riskiest line's.
        """
        exposure = self.record.interval * np.bincount(self.blocks, self.played.at_risk)
        rows = [int(each.row) for each in self.played.failures]
        least = 0.4 * min(max(each.reach for each in lines), 1)  # a line that matters gets so far
        near = [each for each in lines if each.reach >= least]
        count = max(each.record.peaks.all_peaks for each in near)
        if len(rows) >= MANY or count < FEWEST_PEAKS:  # each trip is a peak beyond the limit
            beyond = np.full(len(rows), 2 * self.trip_at)
            trips = Peaks(beyond, beyond, self.blocks[rows], exposure, len(rows), self.seed)
            return trips.periods(self.trip_at)
        pooled = merged(
            [each.excursions for each in near], self.trip_at, len(self.blocks), peaks_needed(count)
        )
        log_rates = self._peaks(pooled, count, exposure).log_rates(self.trip_at)
        riskiest = max(lines, key=lambda each: each.rate).record.peaks
        if riskiest.all_peaks >= FEWEST_PEAKS:
            log_rates = np.maximum(log_rates, riskiest.log_rates(self.trip_at))
        return periods(log_rates, exposure.sum())


def line_risk(grid: Grid, replayer: Replayer, counted: CountedLine) -> LineRisk:
    """With the mean plan and the mean p of the line's 20 highest peaks, as its typical trip."""
    record, flows, line = replayer.record, replayer.flows, counted.line
    trip_at = float(replayer.system.trip_at or 1)
    factors = flows.factors[line]
    top = counted.excursions.at(np.argsort(-shares(counted.excursions, trip_at))[:20])
    rows = np.array(
        [
            start + np.abs(record.values[start:stop] @ factors).argmax()
            for start, stop in zip(top.start, top.stop, strict=True)
        ]
    )
    # The flow may peak in either direction, and the mean of both would be nothing.
    sides = np.sign(
        flows.interpolated(record.dispatch.sines[line], rows) + record.values[rows] @ factors
    )
    side = np.sign(sides.sum()) or sides[0]
    rows = rows[sides == side]
    power = flows.interpolated(record.dispatch.power.T, rows).mean(axis=1)
    p = np.zeros(len(power))
    p[record.nodes] = record.values[rows].mean(axis=0)

    forcings = side * factors * p[record.nodes]
    order = np.argsort(-forcings, kind="stable")
    parts = forcings[order] / max(forcings.sum(), 1e-12)
    named = [
        f"bus {grid.labels[node]} ({100 * part:.0f} %)"
        for node, part in zip(record.nodes[order], parts, strict=True)
        if part >= min(0.1, parts[0])
    ]
    network = grid._network
    _, angle = network.follow(
        replayer.system.grid.power,
        replayer.system.grid.operating_point(),
        power - replayer.system.grid.power,
        1.0,
    )
    at_rest = float(network.loading(angle)[line])
    # Newton's method scales p, with the linear response as its slope.
    goal = side * np.sin(limits(replayer.system)[line])
    scale = 0.0
    for _ in range(8 if at_rest < trip_at and forcings.sum() > 1e-12 else 0):
        step = side * (goal - np.sin(network.across(angle)[line])) / forcings.sum()
        reached, angle = network.follow(
            power + scale * injected(grid, p), angle, step * injected(grid, p), 1.0, 1e-3
        )
        scale += step * (1 if reached == 1 else 0.99 * reached)
        if reached < 1 or abs(step) < 1e-6:
            break
    mean, low, high = counted.record.times
    return LineRisk(
        line=grid.lines[line],
        name=line_name(grid.labels, grid.lines[line]),
        mean=mean,
        low=low,
        high=high,
        count=len(counted.record.overloads),
        fluctuation=power - grid.power + scale * p,
        sites=record.nodes[order],
        shares=parts,
        at_rest=at_rest,
        trip_at=trip_at,
        _tail=counted.record.peaks,
        _drivers=f"driven by {', '.join(named[:3]) if scale else 'the plan'}",
    )
