"""What `trip_risk` returns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rarevents._base import YEAR, DataWarning, Floats, Ints, check, format_rough_time, warn
from rarevents._paper.model import line_name
from rarevents._records.dispatch import dates

from .peaks import Peaks
from .tails import FEWEST_PEAKS, Periods, Tail

# A record gives only a lower bound if the interval is wider than this factor, or if all of it lies
# beyond so many lengths of the record. No bound is claimed beyond that either.
_WIDEST = 1e4
_FURTHEST = 100.0


@dataclass(frozen=True, eq=False)
class LineRisk:
    """How often one line would trip if no other did.

    See :doc:`/book/yours`.

    Attributes
    ----------
    line, name
        The positions of its two ends, and their labels as text.
    mean, low, high
        As for a `TripRisk`.
    count
        Its overloads in the record, as if no line opened.
    fluctuation
        The mean p at the line's 20 highest peaks, scaled until the line is at its limit, or the
        grid about to fold. `cascade` takes it. With a dispatch, it includes the way from
        `grid.power` to the mean plan of those times.
    sites, shares
        The positions of the noisy nodes, and the share of that overload which each causes. The
        largest comes first, and a node that relieves the line has a negative one.
    at_rest, trip_at
        The line's loading, which is its flow over its rating, under that plan and at its limit.
    """

    line: Ints
    name: str
    mean: float
    low: float
    high: float
    count: int
    fluctuation: Floats
    sites: Ints
    shares: Floats
    at_rest: float
    trip_at: float
    _tail: Peaks | Tail  # the latter in runs of 0.2.0
    _drivers: str

    @property
    def _peaks(self) -> Peaks:
        if isinstance(self._tail, Peaks):
            return self._tail
        rise = (self.trip_at - self.at_rest) * self._tail.heights
        return Peaks(self.at_rest + rise, rise, *self._tail[1:])

    @property
    def peaks(self) -> Floats:
        """The highest loadings that its relay read in the record, one for each excursion."""
        return self._peaks.loading[: max(len(self._peaks.complete), self.count + 1)]

    @property
    def exposure(self) -> float:
        """The seconds in which those came."""
        return float(self._tail.exposure.sum())

    def return_period(self, loading: ArrayLike) -> Periods:
        """The mean seconds between peaks above each loading, with a 90 % interval.

        This is the count or the fitted tail, however far beyond the record the loading lies.

        Parameters
        ----------
        loading
            Flows over the rating, from the lowest of `peaks` up.

        Returns
        -------
        tuple
            The arrays `mean`, `low` and `high`, in seconds.
        """
        loading = check.vector("loading", loading)
        lowest = self.peaks[-1]
        if loading.min() < lowest * (1 - 1e-12):
            raise ValueError(
                f"loading must be at least {lowest:.4g}, where the tail starts, but is "
                f"{loading.min():g}; 1 is the rating"
            )
        if isinstance(self._tail, Peaks):
            return Periods(*np.hstack([self._tail.periods(each) for each in loading]))
        # A run of 0.2.0 keeps the plain percentiles that it gave then.
        log_times = -np.dstack([self._peaks.log_rates(each) for each in loading]).clip(min=-700)
        mean = log_times[:, 0].mean(axis=0)
        low, high = np.quantile(log_times[:, 1:], (0.05, 0.95), axis=(0, 1))
        return Periods(*np.exp([mean, np.minimum(low, mean), np.maximum(high, mean)]))

    def __repr__(self) -> str:
        time = describe_time(self.mean, self.low, self.high)
        return f"Line {self.name}: {time}, {trips_text(self.count)} in the record; {self._drivers}"


class LineRecord(NamedTuple):
    """What the record did to one rated line. Times are seconds on the record's clock."""

    buses: list[Any]  # the labels of its ends
    overloads: Floats  # a row for each: its start, its end, and its peak loading
    hours: float  # beyond the limit
    peak: float
    times: tuple[float, float, float]  # between its overloads, as `bounded` gives them
    peaks: Peaks


@dataclass(frozen=True, eq=False)
class TripRisk:
    """How often a record's weather trips a line. `rarevents.plot.draw_return_periods` draws it.

    See :doc:`/book/yours`.

    Attributes
    ----------
    mean, low, high
        The mean seconds between trips of any line, and its 90 % interval. If the record can only
        bound that time from below, `low` is the bound, and the other two are infinite.
    count, exposure
        The trips in the record itself, and its seconds at risk, as `replay` counts both. Lines that
        pass their limits together count once.
    reach
        How far the record took the grid: the largest share of the way from a line's planned
        loading to its limit. Below 1, the mean time is an extrapolation.
    by_line
        A `LineRisk` for the ten riskiest lines and for all that tripped, riskiest first.
    seconds
        The wall-clock time that the run took.
    """

    mean: float
    low: float
    high: float
    count: int
    exposure: float
    reach: float
    by_line: list[LineRisk]
    seconds: float
    _block: str
    _records: list[LineRecord] | None = None  # riskiest first
    _zone: str | None = None  # of their times; "naive" for none, and None if they have no dates
    _notes: list[str] | None = None

    @property
    def events(self) -> pd.DataFrame:
        """A row for each overload of any line, by time: start, end, from_bus, to_bus and peak.

        An overload starts when the line's reading passes `trip_at`. A new one can start only after
        the line's flow has been back at the planned flow; until then, a further passage prolongs
        it. No line opens, so none hides another. `peak` is the highest loading that the relay read.
        If the record has no dates, the times are those since its first row.
        """
        lines = self._all_lines()
        start, end, peak = np.vstack([line.overloads for line in lines]).T
        buses = self._index().repeat([len(line.overloads) for line in lines]).to_frame(index=False)
        times = pd.DataFrame({"start": self._stamps(start), "end": self._stamps(end)})
        return times.join(buses).assign(peak=peak).sort_values("start", ignore_index=True)

    def to_frame(self) -> pd.DataFrame:
        """Make a table with a row for each rated line, riskiest first.

        Returns
        -------
        pandas.DataFrame
            By (from_bus, to_bus): the number of `overloads` in the record, the `hours` beyond the
            limit, the `peak` loading, and the overloads `per_year` with their 90 % interval,
            `per_year_low` to `per_year_high`. From 20 overloads on, that rate is their count. If
            the record gives only an upper bound, that is `per_year_high`, and the other two are 0.
        """
        rows = []
        for line in self._all_lines():
            mean, low, high = line.times
            rates = YEAR / np.array([mean, high, low])
            rows.append([len(line.overloads), line.hours, line.peak, *rates])
        columns = ["overloads", "hours", "peak", "per_year", "per_year_low", "per_year_high"]
        return pd.DataFrame(rows, self._index(), columns)

    def return_levels(self, period: float) -> pd.DataFrame:
        """Find what each rated line reaches once in `period` seconds.

        Returns
        -------
        pandas.DataFrame
            With the rows of `to_frame`: the `loading` that is passed once in that time, and its
            90 % interval from `low` to `high`; and the `margin`, which is the rise above the
            planned loading that is passed once in that time. A plan that keeps so much of the
            rating free is overloaded at most about that often. Values are NaN if the line has too
            few peaks for a tail, or the period is so short that it lies below the tail.

        Warns
        -----
        DataWarning
            If the period is over ten times the record's length.
        """
        period = check.positive("period", period)
        lines = self._all_lines()
        warn(DataWarning, *doubts_of_reach("the period", period, lines[0].peaks.exposure.sum()))
        levels = np.full((len(lines), 4), np.nan)
        for row, line in zip(levels, lines, strict=True):
            if line.peaks.all_peaks >= FEWEST_PEAKS:
                row[:] = line.peaks.return_level(period)
        return pd.DataFrame(levels, self._index(), ["loading", "low", "high", "margin"])

    def _peaks_of(self, line: Any) -> tuple[str, Peaks]:
        """The name and the peaks of a line, given by its rank or by its buses."""
        if isinstance(line, tuple | list):
            for each in self._all_lines():
                if sorted(map(str, each.buses)) == sorted(map(str, line)) and each.peaks.all_peaks:
                    return line_name(each.buses, (0, 1)), each.peaks
            raise ValueError(f"line must be the buses of a rated line that moves, but is {line!r}")
        if check.integer("rank", line, 0) >= len(self.by_line):
            raise ValueError(
                f"rank must be below {len(self.by_line)}, the lines listed, not {line}"
            )
        return self.by_line[line].name, self.by_line[line]._peaks

    def _all_lines(self) -> list[LineRecord]:
        if self._records is None:
            raise ValueError(
                "this run was stored by rarevents 0.2.0; delete it, and compute it anew"
            )
        return self._records

    def _index(self) -> pd.MultiIndex:
        buses = [tuple(line.buses) for line in self._all_lines()]
        return pd.MultiIndex.from_tuples(buses, names=["from_bus", "to_bus"])

    def _stamps(self, seconds: Floats) -> Any:
        if self._zone is None:
            return pd.to_timedelta(seconds, "s")
        return dates(seconds, None if self._zone == "naive" else self._zone)

    @property
    def lines(self) -> Ints:
        """The lines of `by_line`, as pairs of node positions."""
        return np.array([each.line for each in self.by_line])

    def __repr__(self) -> str:
        time = describe_time(self.mean, self.low, self.high)
        record = f"{trips_text(self.count)} in {format_rough_time(self.exposure, 3)} of record"
        if self.reach < 1:
            share = f"{100 * self.reach:.{2 if self.reach < 0.99 else 4}g} %"
            record += f", which gets {share} of the way from the plan to a limit"
        if math.isinf(self.mean):
            reach = "the limit is too far beyond the record for more than a lower bound"
        elif self.mean > self.exposure:
            ratio = float(f"{self.mean / self.exposure:.2g}")
            reach = f"the mean time reaches beyond the record, to {ratio:,g} times its length"
        else:
            reach = "the mean time lies within the record"
        method = f"ranges are 90 % intervals, from resampling whole {self._block}s"
        rows = [f"Mean time to a trip: {time}", record, reach, method, *(self._notes or [])]
        return "\n  ".join([*rows, *map(str, self.by_line[:3])])


def bounded(found: Periods, exposure: float) -> tuple[float, float, float]:
    """The mean time at one level and its interval, or else the lower bound alone."""
    mean, low, high = (float(each[0]) for each in found)
    if high / _WIDEST > low or low > _FURTHEST * exposure:
        return math.inf, min(low, _FURTHEST * exposure), math.inf
    return mean, low, high


def doubts_of_reach(what: str, seconds: float, exposure: float) -> Iterator[str]:
    """If a time lies far beyond the record."""
    length = format_rough_time(exposure, 3)
    if seconds <= 10 * exposure:
        return
    doubt = f"{what} is over 10 times the record's {length}"
    if math.isinf(seconds):
        doubt = f"the limits lie so far beyond these {length} that the time is only a lower bound"
    yield (
        f"{doubt}. That holds only if rarer weather continues the record's tail; events of a kind "
        "that the record lacks would bring a trip sooner"
    )


def describe_time(mean: float, low: float, high: float) -> str:
    if math.isinf(mean):
        return f"at least {format_rough_time(low)}"
    mean_text, low_text, high_text = (format_rough_time(each) for each in (mean, low, high))
    return f"about {mean_text} ({low_text} to {high_text})"


def trips_text(count: int) -> str:
    return f"{count:,} {check.plural('trip', count)}" if count else "no trip"
