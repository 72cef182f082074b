"""A measured series with gaps."""

import dataclasses
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from rarevents import _checks as check
from rarevents._checks import Floats, Ints


@dataclass(frozen=True, eq=False)
class Series:
    """Measured values at a regular interval, as `read_series` returns them.

    Attributes
    ----------
    values
        The valid values, in order of time and in the file's unit.
    interval
        Seconds from one value to the next.
    name, start
        The column's heading, and the time of the first row on the file's clock, where known.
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
    _slots: Ints
    _clock: Floats | None

    @property
    def time(self) -> Floats:
        """For each value, the seconds since the first row."""
        return self._slots * self.interval

    def increments(self, lag: float | None = None) -> Floats:
        """The changes over `lag` seconds (one interval by default). None of them spans a gap."""
        count = self._steps(lag)
        return (self.values[count:] - self.values[:-count])[self._unbroken(count)]

    def during(self, start: float, end: float) -> "Series":
        """Only the hours of each day from `start` up to `end`; (22, 4) is the night."""
        start, end = check.number("start", start), check.number("end", end)
        if not (0 <= start <= 24 and 0 <= end <= 24 and start != end):
            raise ValueError(f"hours must be two different numbers from 0 to 24, not {start, end}")
        if self._clock is None:
            raise ValueError("hours cannot be selected: the series has no times of day")
        length = 24 if end - start == 24 else (end - start) % 24
        keep = (np.round(self._clock, 1) / 3600 - start) % 24 < length
        if not keep.any():
            raise ValueError(f"the series has no values in the hours from {start:g} to {end:g}")
        return dataclasses.replace(
            self,
            values=self.values[keep],
            report=(*self.report, f"only the hours from {start:g} to {end:g} are kept"),
            _slots=self._slots[keep],
            _clock=self._clock[keep],
        )

    def detrended(self, window: float) -> "Series":
        """The values less their mean over the `window` seconds around each."""
        reach = check.positive("window", window) / self.interval / 2
        if reach < 2:
            raise ValueError(f"window must span at least 4 intervals of {self.interval:g} s")
        first = np.searchsorted(self._slots, self._slots - reach, "left")
        last = np.searchsorted(self._slots, self._slots + reach, "right")
        centred = self.values - self.values.mean()
        sums = np.concatenate([[0], np.cumsum(centred)])
        return dataclasses.replace(
            self,
            values=centred - (sums[last] - sums[first]) / (last - first),
            report=(*self.report, f"the moving mean over {window:g} s is removed"),
        )

    def _steps(self, lag: float | None) -> int:
        count = 1 if lag is None else check.positive("lag", lag) / self.interval
        if abs(count - round(count)) > 1e-6 * count:
            raise ValueError(f"lag must be a multiple of {self.interval:g} s, but is {lag:g}")
        return round(count)

    def _unbroken(self, count: int) -> np.ndarray:
        return self._slots[count:] - self._slots[:-count] == count

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        since = f" from {self.start:%Y-%m-%d %H:%M:%S}" if self.start else ""
        head = f"Series{name}: {len(self.values):,} values, every {self.interval:g} s{since}"
        return "\n  ".join([head, *self.report])


def moment(seconds: float, interval: float) -> datetime:
    """Seconds since 1970 as a date and time, without the jitter of a day number."""
    return datetime(1970, 1, 1) + timedelta(seconds=round(seconds, 0 if interval >= 1 else 3))
