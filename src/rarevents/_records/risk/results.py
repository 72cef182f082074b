"""What `trip_risk` returns."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rarevents._base import Floats, Ints, check, format_rough_time

from .tails import Periods, Tail, periods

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
        The trips in the record in which this line was the first.
    fluctuation
        The mean p at the line's 20 highest peaks, scaled until the line is at its limit, or the
        grid about to fold. `cascade` takes it.
    sites, shares
        The positions of the noisy nodes, and the share of that overload which each causes. The
        largest comes first, and a node that relieves the line has a negative one.
    at_rest, trip_at
        The line's loading, which is its flow over its rating, at rest and at its limit.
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
    _tail: Tail
    _drivers: str

    @property
    def peaks(self) -> Floats:
        """The highest loadings that its relay read in the record, one for each excursion."""
        return self.at_rest + (self.trip_at - self.at_rest) * self._tail.heights

    @property
    def exposure(self) -> float:
        """The seconds at risk in which those came."""
        return float(self._tail.exposure.sum())

    def return_period(self, loading: ArrayLike) -> Periods:
        """The mean seconds between peaks above each loading, with a 90 % interval.

        This is the fitted tail itself, however far beyond the record the loading lies.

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
        rises = (loading - self.at_rest) / (self.trip_at - self.at_rest)
        return periods(self._tail.log_rates(rises))

    def __repr__(self) -> str:
        time = describe_time(self.mean, self.low, self.high)
        return f"Line {self.name}: {time}, {trips_text(self.count)} in the record; {self._drivers}"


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
        The trips in the record itself, and its seconds at risk, as `replay` counts both.
    reach
        How far the record took the grid: the largest share of the way from a line's loading at
        rest to its limit. Below 1, the mean time is an extrapolation.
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

    @property
    def lines(self) -> Ints:
        """The lines of `by_line`, as pairs of node positions."""
        return np.array([each.line for each in self.by_line])

    def __repr__(self) -> str:
        time = describe_time(self.mean, self.low, self.high)
        record = f"{trips_text(self.count)} in {format_rough_time(self.exposure, 3)} of record"
        if self.reach < 1:
            record += f", which gets {100 * self.reach:.2g} % of the way from rest to a limit"
        if math.isinf(self.mean):
            reach = "the limit is too far beyond the record for more than a lower bound"
        elif self.mean > self.exposure:
            ratio = float(f"{self.mean / self.exposure:.2g}")
            reach = f"the mean time reaches beyond the record, to {ratio:,g} times its length"
        else:
            reach = "the mean time lies within the record"
        method = f"ranges are 90 % intervals, from resampling whole {self._block}s"
        rows = [f"Mean time to a trip: {time}", record, reach, method, *map(str, self.by_line[:3])]
        return "\n  ".join(rows)


def bounded(found: Periods, exposure: float) -> tuple[float, float, float]:
    """The mean time at one level and its interval, or else the lower bound alone."""
    mean, low, high = (float(each[0]) for each in found)
    if high / _WIDEST > low or low > _FURTHEST * exposure:
        return math.inf, min(low, _FURTHEST * exposure), math.inf
    return mean, low, high


def describe_time(mean: float, low: float, high: float) -> str:
    if math.isinf(mean):
        return f"at least {format_rough_time(low)}"
    mean_text, low_text, high_text = (format_rough_time(each) for each in (mean, low, high))
    return f"about {mean_text} ({low_text} to {high_text})"


def trips_text(count: int) -> str:
    return f"{count:,} {check.plural('trip', count)}" if count else "no trip"
