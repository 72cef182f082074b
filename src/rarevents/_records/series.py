"""A measured series with gaps."""

import dataclasses
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from rarevents._base import Floats, Ints, check

_SHORTEST_WINDOW = 4  # intervals; a shorter moving mean would remove the fluctuations themselves


@dataclass(frozen=True, eq=False)
class Series:
    """Measured values at a regular interval, as `read_series` returns them.

    See :doc:`/book/files`.

    Attributes
    ----------
    values
        The valid values, in order of time and in the file's unit.
    interval
        The time from one value to the next, in seconds.
    name
        The heading of the column, where known.
    start
        The time of the first row on the file's clock, where known.
    missing
        How many rows held no valid value: empty cells, text, NaN and sentinels.
    report
        What the reader found and did, a sentence each.
    """

    values: Floats
    interval: float
    name: str
    start: datetime | None
    missing: int
    report: tuple[str, ...]
    _slots: Ints  # for each value, the intervals since the first row; a step above 1 is a gap
    _clock: Floats | None  # for each value, the seconds on the file's clock
    _origin: float | None = None  # the time of the first row, in seconds
    _lag: Floats | None = None  # for each value, the seconds from its slot to its time stamp

    @property
    def time(self) -> Floats:
        """For each value, the seconds since the first row."""
        return self._slots * self.interval + (0 if self._lag is None else self._lag)

    def increments(self, lag: float | None = None) -> Floats:
        """Compute the changes of the values over `lag` seconds. None of them spans a gap.

        The lag must be a multiple of the interval, and is one interval by default.
        """
        count = lag_steps(self, lag)
        unbroken = self._slots[count:] - self._slots[:-count] == count
        return (self.values[count:] - self.values[:-count])[unbroken]

    def during(self, start: float, end: float) -> "Series":
        """Make a series of the hours from `start` up to `end` of each day; the others become gaps.

        The hours run from 0 to 24, and (22, 4) is the night. The series must have times of day.
        """
        start = check.number("start", start)
        end = check.number("end", end)
        if not (0 <= start <= 24 and 0 <= end <= 24 and start != end):
            raise ValueError(f"hours must be two different numbers from 0 to 24, not {start, end}")
        if self._clock is None:
            raise ValueError("hours cannot be selected: the series has no times of day")
        length = 24 if end - start == 24 else (end - start) % 24
        hour = np.round(self._clock, 1) / 3600
        keep = (hour - start) % 24 < length
        if not keep.any():
            raise ValueError(f"the series has no values in the hours from {start:g} to {end:g}")
        return dataclasses.replace(
            self,
            values=self.values[keep],
            report=(*self.report, f"only the hours from {start:g} to {end:g} are kept"),
            _slots=self._slots[keep],
            _clock=self._clock[keep],
            _lag=None if self._lag is None else self._lag[keep],
        )

    def detrended(self, window: float) -> "Series":
        """Make a series of each value minus the mean over the `window` seconds around it.

        The window must span at least 4 intervals.
        """
        reach = checked_window("window", window, self) / self.interval / 2
        first = np.searchsorted(self._slots, self._slots - reach, "left")
        last = np.searchsorted(self._slots, self._slots + reach, "right")
        centred = self.values - self.values.mean()
        sums = np.concatenate([[0], np.cumsum(centred)])
        moving_mean = (sums[last] - sums[first]) / (last - first)
        return dataclasses.replace(
            self,
            values=centred - moving_mean,
            report=(*self.report, f"the moving mean over {window:g} s is removed"),
        )

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        since = f" from {self.start:%Y-%m-%d %H:%M:%S}" if self.start else ""
        head = f"Series{name}: {len(self.values):,} values, every {self.interval:g} s{since}"
        return "\n  ".join([head, *self.report])


def as_read(values: Floats, interval: float, relay_time: float) -> Floats:
    """The values as a relay reads them, through a first-order lag from 0. Gaps are left out."""
    if not relay_time:
        return values
    from scipy.signal import lfilter  # it takes most of a second to load

    decay = np.exp(-interval / relay_time)
    # These weights are exact if the values change linearly from row to row.
    current_weight = 1 - (1 - decay) * relay_time / interval
    previous_weight = 1 - decay - current_weight
    return lfilter([current_weight, previous_weight], [1, -decay], values, axis=0)


def lag_steps(series: Series, lag: float | None) -> int:
    """The number of intervals in `lag` seconds, and 1 for None."""
    if lag is None:
        return 1
    count = check.positive("lag", lag) / series.interval
    if abs(count - round(count)) > 1e-6 * count:  # more than rounding
        raise ValueError(f"lag must be a multiple of {series.interval:g} s, but is {lag:g}")
    return round(count)


def checked_window(name: str, window: float, series: Series) -> float:
    """The window of a moving mean, in seconds, if it is long enough for this series."""
    window = check.positive(name, window)
    if window < _SHORTEST_WINDOW * series.interval:
        raise ValueError(
            f"{name} is a window in seconds, and must span at least {_SHORTEST_WINDOW} intervals "
            f"of {series.interval:g} s, but is {window:g}"
        )
    return window


def doubts_of_interval(interval: float, relay_time: float | None = None) -> list[str]:
    """A warning if a record is too coarse to show the peaks that cause a split or a trip."""
    if interval <= max(15.0, relay_time or 0):  # 15 s still show the peaks that split a grid
        return []
    if relay_time:
        cause = f"the relays act within {relay_time:g} s"
        event = "trip"
    else:
        cause = "a grid loses synchronism within seconds"
        event = "split"
    return [
        f"the record has a value only every {interval:g} s, but {cause}; the peaks that lie "
        f"between the values, or were averaged away, would bring a {event} sooner. Use a record "
        "with a shorter interval if you have one"
    ]
