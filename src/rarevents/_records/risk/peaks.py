"""The peaks of a line's loading, one for each excursion, and their tail at any limit.

A peak's *rise* is its height above the planned loading, and the *headroom* is that of the limit.
The tail is fitted to rise / headroom, which is 1 at the limit. Under a moving plan the loading
itself has two causes, and a tail of it extends less well.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaincinv

from rarevents._base import Floats, Ints
from rarevents._records.flows import LineFlow

from .tails import FEWEST_PEAKS, MANY, Periods, Tail, estimate, peaks_needed, periods


class Excursions(NamedTuple):
    """Those of one line that have a peak. All but the first two fields are rows."""

    loading: Floats  # the highest
    rise: Floats  # likewise
    start: Ints
    top: Ints  # at which it passes the limit, or else has nearly reached its peak
    stop: Ints  # at which the next one starts

    @classmethod
    def of(cls, highest: Floats, line: LineFlow, limit: float) -> "Excursions":
        """From the highest reading in each row. Both arguments are loadings."""
        # A reading follows the plan too, and so can be highest at either end of a row.
        rises = highest - np.maximum(line.planned, np.append(line.planned[1:], line.planned[-1]))
        rows = np.flatnonzero((rises > line.usual) | (highest > limit))
        calm = np.concatenate([[0], np.flatnonzero(line.calm), [len(highest)]])
        excursion = 1 + np.cumsum(line.calm, dtype=np.int32)[rows]
        first = np.flatnonzero(np.diff(excursion, prepend=-1))  # of each, among those rows
        loading = np.maximum.reduceat(highest[rows], first)
        rise = np.maximum.reduceat(rises[rows], first)
        level = np.where(loading > limit, limit, loading - 0.1 * np.abs(rise))
        risen = rows[highest[rows] >= np.repeat(level, np.diff(first, append=len(rows)))]
        top = risen[np.searchsorted(risen, rows[first])]
        start, stop = calm[excursion[first] - 1], calm[excursion[first]]
        return cls(loading.astype(float), rise.astype(float), start, top, stop)

    def at(self, which: Any) -> "Excursions":
        return Excursions(*(field[which] for field in self))


def shares(peaks: "Excursions | Peaks", limit: float) -> Floats:
    """rise / headroom. With next to no headroom, it is still above 1 just for an overload."""
    headroom = limit - (peaks.loading - peaks.rise)
    return 1 + (peaks.loading - limit) / headroom.clip(min=1e-3 * limit)


def highest_of(peaks: Excursions, limit: float) -> Excursions:
    """All that a tail can need, at this limit or at another; by falling loading."""
    needed = max(peaks_needed(len(peaks.rise)), np.sum(peaks.loading > limit) + 1)
    keys = peaks.loading, peaks.rise, shares(peaks, limit)
    kept = np.unique([np.argsort(-key)[:needed] for key in keys])
    return peaks.at(kept[np.argsort(-peaks.loading[kept], kind="stable")])


class Peaks(NamedTuple):
    """The highest peaks of one line, by falling loading. The last four fields are a `Tail`'s."""

    loading: Floats
    rise: Floats
    blocks: Ints
    exposure: Floats
    all_peaks: int
    seed: int

    def tail(self, heights: Floats) -> Tail:
        order = np.argsort(-heights, kind="stable")
        return Tail(heights[order], self.blocks[order], self.exposure, self.all_peaks, self.seed)

    @property
    def complete(self) -> Floats:
        """The loadings down to which no peak has been left out."""
        return self.loading[: peaks_needed(self.all_peaks)]

    def log_rates(self, limit: float) -> Floats:
        return self.tail(shares(self, limit)).log_rates(np.ones(1))

    def periods(self, limit: float) -> Periods:
        """Without enough peaks for a tail, the interval is that of a Poisson count."""
        if self.all_peaks >= FEWEST_PEAKS:
            return periods(self.log_rates(limit), self.exposure.sum())
        count = np.sum(self.loading > limit)
        counts = count, gammaincinv(count + 1, 0.95), gammaincinv(max(count, 1e-9), 0.05)
        return Periods(*self.exposure.sum() / np.array(counts).clip(min=1e-200)[:, None])

    def return_level(self, period: float) -> tuple[Any, ...]:
        """The loading that is passed once in `period`, its interval, and the rise that is."""
        rank = int(self.exposure.sum() / period)
        margin = self.tail(self.rise).levels(period, resampled=False)[:, 0].mean()
        if rank >= MANY:
            return *estimate(self.tail(self.complete).levels(period), rank), margin
        # The shares depend on the limit, which is the unknown. So start at the record's own level,
        # and move it by the typical headroom times the share that is passed once in that time.
        level = self.loading[rank]
        for resampled in (False, True):
            heights = shares(self, level)
            planned = np.median((self.loading - self.rise)[np.argsort(-heights)[:MANY]])
            found = planned + self.tail(heights).levels(period, resampled) * max(level - planned, 0)
            level = found[:, 0].mean()
        return *estimate(found, rank), margin


def merged(of_lines: list[Excursions], limit: float, rows: int, wanted: int) -> Excursions:
    """The peaks of the whole grid, except those that come in a higher excursion of another line.

    It stops at the `wanted` highest, but not before all that pass the limit.
    """
    pooled = Excursions(*map(np.concatenate, zip(*of_lines, strict=True)))
    taken = np.zeros(rows, bool)
    kept: list[int] = []
    for k in np.argsort(-shares(pooled, limit), kind="stable").tolist():
        if taken[pooled.top[k]]:
            continue
        kept.append(k)
        taken[pooled.start[k] : pooled.stop[k]] = True
        if len(kept) >= wanted and pooled.loading[k] <= limit:
            break
    return pooled.at(kept)
