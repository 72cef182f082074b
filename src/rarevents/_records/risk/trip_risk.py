"""From a record of many sites to the mean time between trips, and its interval."""

import math
import time
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rarevents._base import DAY, DataWarning, Floats, Ints, check, format_rough_time, warn
from rarevents._base.runner import Runner
from rarevents._paper.model import Grid, System, limits, line_name
from rarevents._records.forcing import Forcing, doubts_of_overlap
from rarevents._records.placement import Placement, Scale
from rarevents._records.replay.events import Replayer, prepared
from rarevents._records.series import Series

from .drivers import LinearFlows
from .peaks import Peaks, merged, peaks_of
from .results import LineRisk, TripRisk, bounded
from .tails import FEWEST_PEAKS, Tail, peaks_needed, periods

_FEWEST_DAYS = 7
_LISTED = 10  # lines
_FAR_BEYOND = 10.0  # lengths of the record
_AT_THE_LIMIT = np.ones(1)
_IF_THE_TAIL_GOES_ON = (
    "That holds only if rarer weather continues the record's tail; events of a kind that the "
    "record lacks would bring a trip sooner"
)


def trip_risk(
    grid: Grid | System,
    series: Placement,
    scale: Scale,
    trip_at: float | None = None,
    relay_time: float | None = None,
    *,
    seed: int = 0,
    time_limit: float | None = None,
    progress: bool = True,
) -> TripRisk:
    """How often a line trips under the weather of a record, which one, and how sure that is.

    The record is played through the grid as by `replay`, which keeps all dependence between its
    sites. A Weibull tail then extends the peaks of the relays' readings to their limit.
    See :doc:`/book/sites` for the method, and :doc:`/book/yours` for a whole example.

    Parameters
    ----------
    grid
        With ratings. If a `System` stands in its place, its grid and its relays are used.
    series
        Simultaneous records of at least seven days, usually detrended: a list with one per node
        (None: no noise), or a dictionary with one or several per bus label. Only the times at which
        all have a value count.
    scale
        The per-unit power for one unit of the data, as for `replay`: 0.01 for MW on a 100 MVA base.
    trip_at, relay_time
        As for a `System`, but `trip_at` is 1 unless given.
    seed
        For the resampling.
    time_limit, progress
        As for `sample`.

    Returns
    -------
    TripRisk
        With the mean seconds between trips as `mean`, its 90 % interval from `low` to `high`, and
        the lines at risk.

    Raises
    ------
    ValueError
        As for `replay`, and if the record is under seven days long or has too few peaks.
    TimeoutError
        At the `time_limit`.

    Warns
    -----
    DataWarning
        If the time is only a lower bound or over ten times the record's length, if a dated record
        lacks a season, and if the grid may split before a line trips.

    Examples
    --------
    >>> import numpy as np
    >>> import rarevents as rv
    >>> grid = rv.Grid([0.6, -0.6], 0.05, 0.3, [[0, 40], [40, 0]], ratings=[[0, 1], [1, 0]])
    >>> wind = rv.read_series(np.random.default_rng(0).laplace(size=20_000), interval=120)
    >>> risk = rv.trip_risk(grid, {0: wind}, scale=0.35, relay_time=300)
    >>> risk.low < risk.mean < risk.high
    True
    >>> risk.lines.tolist()
    [[0, 1]]
    """
    began = time.perf_counter()
    seed = check.integer("seed", seed, 0)
    if trip_at is None:
        trip_at = getattr(grid, "trip_at", None) or 1.0
    with Runner(None, time_limit, progress) as runner:
        system, record = prepared(grid, series, scale, trip_at, relay_time)
        _check_record(system, record)
        replayer = Replayer(system, record, runner, readings=True)
        played = replayer.played(None)
    lines = len(system.grid.lines)
    events = [each.event for each in played.losses if each.counts]
    counts = Counter(event % lines for event in events)
    exposure = record.interval * float(played.at_risk.sum())

    flows = LinearFlows(system, record, played.read)
    readings = _Readings(system, record, flows, replayer.watched, seed)
    fits = readings.of_lines(played.rises, list(counts))
    whole = readings.of_grid(fits)
    mean, low, high = bounded(periods(whole), exposure)
    listed = [each for rank, each in enumerate(fits) if rank < _LISTED or each.line in counts]
    risk = TripRisk(
        mean=mean,
        low=low,
        high=high,
        count=len(events),
        exposure=exposure,
        reach=max(float(each.peaks.height[0]) for each in fits),
        by_line=[readings.line_risk(each, counts[each.line]) for each in listed],
        seconds=time.perf_counter() - began,
        _block=readings.block_name,
    )
    splits = sum(event < lines for event in events)
    warn(DataWarning, *_doubts(system, record, flows, risk, splits))
    return risk


def _check_record(system: System, record: Forcing) -> None:
    if record.origin is not None:
        raise ValueError(
            "series must be a dictionary by bus label, or a list with one per node: copies of one "
            "series say nothing of how sites move together. replay plays such copies"
        )
    days = len(np.unique(record.time[record.joined] // DAY))
    if days < _FEWEST_DAYS:
        raise ValueError(
            f"series is too short: all sites have data on {days} {check.plural('day', days)}, "
            f"and an interval needs at least {_FEWEST_DAYS}. replay counts the trips of any record"
        )
    if np.all(limits(system) == np.pi):
        raise ValueError(
            f"trip_at={system.trip_at:g} puts every line's limit above its capacity, so none can "
            "trip; lower it, or count the splits with replay"
        )


class _LineFit(NamedTuple):
    line: int
    peaks: Peaks
    tail: Tail
    log_rates: Floats  # at the limit


class _Readings:
    """Turns the readings of a played record into tails."""

    def __init__(
        self, system: System, record: Forcing, flows: LinearFlows, watched: np.ndarray, seed: int
    ) -> None:
        self.system = system
        self.record = record
        self.seed = seed
        self.flows = flows
        # In the first row after a gap, a reading may have risen unseen.
        self.watched = watched & np.roll(record.joined, 1)
        if not self.watched.any():
            raise ValueError("series has too many gaps: no three successive times are complete")
        # With fewer than 26 weeks to resample, the interval itself would be too uncertain.
        weekly = self.watched.sum() * record.interval >= 26 * 7 * DAY
        self.block_name, length = ("week", 7 * DAY) if weekly else ("day", DAY)
        self.blocks = np.unique(record.time // length, return_inverse=True)[1]

    def of_lines(self, rises: Floats, tripped: list[int]) -> list[_LineFit]:
        """For the lines that come near their limits, riskiest first."""
        rated = np.flatnonzero(limits(self.system) < np.pi)
        highest = rises.max(axis=0)
        ranked = np.argsort(-highest, kind="stable")
        fits: list[_LineFit] = []
        # Of the highest rise of all, for a line to count
        least = 0.4 * min(float(highest.max()), 1)
        for rank, relay in enumerate(ranked):
            if rank >= _LISTED and highest[relay] < least:
                break
            line = int(rated[relay])
            if rank and highest[relay] < 1e-3 * least:  # it feels none of the sites
                break
            peaks = peaks_of(rises[:, relay].astype(float), self.flows.rise(line), self.watched)
            count = len(peaks.height)
            if count >= FEWEST_PEAKS:
                beyond_limit = np.sum(peaks.height > 1)
                peaks = peaks.at(slice(max(peaks_needed(count), beyond_limit + 1)))
                tail = self._tail(peaks, count)
                fits.append(_LineFit(line, peaks, tail, tail.log_rates(_AT_THE_LIMIT)))
            elif rank == 0 or line in tripped:
                raise ValueError(self._too_few(line, count))
        return sorted(fits, key=lambda each: -each.log_rates[:, 0].mean())

    def of_grid(self, fits: list[_LineFit]) -> Floats:
        """The log rates at which any line trips.

        A line with a heavy tail can have few of the grid's peaks, and still trip first. So the rate
        is never taken to be less than the riskiest line's.
        """
        count = max(each.tail.all_peaks for each in fits)
        peaks = merged([each.peaks for each in fits], len(self.blocks), peaks_needed(count))
        return np.maximum(self._tail(peaks, count).log_rates(_AT_THE_LIMIT), fits[0].log_rates)

    def line_risk(self, fit: _LineFit, count: int) -> LineRisk:
        grid = self.system.grid
        fluctuation, sites, shares = self.flows.cause(fit.line, fit.peaks)
        mean, low, high = bounded(periods(fit.log_rates), float(fit.tail.exposure.sum()))
        named = [
            f"bus {grid.labels[node]} ({100 * share:.0f} %)"
            for rank, (node, share) in enumerate(zip(sites[:3], shares, strict=False))
            if rank == 0 or share >= 0.1
        ]
        return LineRisk(
            line=grid.lines[fit.line],
            name=_line_name(grid, fit.line),
            mean=mean,
            low=low,
            high=high,
            count=count,
            fluctuation=fluctuation,
            sites=sites,
            shares=shares,
            at_rest=float(grid._network.loading(grid.operating_point())[fit.line]),
            trip_at=float(self.system.trip_at or 1),
            _tail=fit.tail,
            _drivers=f"driven by {', '.join(named)}",
        )

    def _tail(self, peaks: Peaks, count: int) -> Tail:
        at_risk = self.watched & ~peaks.waiting(len(self.blocks))
        exposure = self.record.interval * np.bincount(self.blocks, at_risk)
        return Tail(peaks.height, self.blocks[peaks.rise], exposure, count, self.seed)

    def _too_few(self, line: int, count: int) -> str:
        name = _line_name(self.system.grid, line)
        return (
            f"series is too short or too slow: the flow on line {name} has {count} separate peaks, "
            f"and a tail needs at least {FEWEST_PEAKS}. Give a longer record, or take off its slow "
            "part with detrended(); replay counts the trips of any record"
        )


def _line_name(grid: Grid, line: int) -> str:
    return line_name(grid.labels, grid.lines[line])


def _doubts(
    system: System, record: Forcing, flows: LinearFlows, risk: TripRisk, splits: int
) -> Iterator[str]:
    yield from doubts_of_overlap(record)
    length = format_rough_time(risk.exposure, 3)
    if math.isinf(risk.mean):
        yield (
            f"the limits lie so far beyond these {length} that the time is only a lower bound. "
            + _IF_THE_TAIL_GOES_ON
        )
    elif risk.mean > _FAR_BEYOND * risk.exposure:
        yield (
            f"the mean time is over {_FAR_BEYOND:g} times the record's {length}. "
            + _IF_THE_TAIL_GOES_ON
        )
    months = _months_lacking(record.sites[0].series, record.time)
    if months >= 3:  # a season
        yield (
            f"the record lacks {months} months of the year in a row, and the interval holds only "
            "for its own seasons; another can have several times as many trips"
        )
    line, share = flows.nearest_to_capacity()
    if splits:
        yield (
            f"{splits:,} of the record's events are splits, of which the relays' readings tell "
            "nothing, so the grid fails more often than this; count them with replay"
        )
    elif share > 0.8 * min(risk.reach, 1):
        yield (
            f"the flow on line {_line_name(system.grid, line)} goes {100 * share:.2g} % of the way "
            "to its stability limit, so the grid may split first; only trips count here"
        )


def _months_lacking(series: Series, time: Floats) -> int:
    """The longest run of calendar months with no data; 0 if the record has no dates."""
    if series.start is None:
        return 0
    days: Ints = np.unique(time // DAY).astype(int)
    dates = np.datetime64(series.start, "D") + days
    months = np.unique(dates.astype("datetime64[M]").astype(int) % 12)
    return int(np.diff(months, append=months[0] + 12).max()) - 1
