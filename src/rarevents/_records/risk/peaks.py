"""The peaks of a relay's reading: one for each excursion, so that a gust counts once."""

from typing import NamedTuple

import numpy as np

from rarevents._base import Floats, Ints

_NEARLY = 0.9  # a reading at this share of a peak's height, or of the limit, has nearly reached it


class Peaks(NamedTuple):
    """The peaks of the excursions, the highest first."""

    height: Floats  # 0 at rest, and 1 at the limit
    start: Ints  # the row at which the excursion starts
    rise: Ints  # the row at which it has nearly reached its height, or has passed the limit
    stop: Ints  # the row at which the next excursion starts

    def at(self, which: Ints | slice) -> "Peaks":
        """The selected peaks."""
        return Peaks(self.height[which], self.start[which], self.rise[which], self.stop[which])

    def waiting(self, rows: int) -> np.ndarray:
        """The rows from each passage of the limit to the end of its excursion."""
        waiting = np.zeros(rows, bool)
        for k in np.flatnonzero(self.height > 1):
            waiting[self.rise[k] + 1 : self.stop[k]] = True
        return waiting


def peaks_of(highest: Floats, at_start: Floats, watched: np.ndarray) -> Peaks:
    """Find the peaks, from a reading's highest value in each row and its value at the row's start.

    An excursion ends when the reading is back at rest. A line that is idle at rest never gets back
    there, since its relay reads a magnitude, and then the median is used instead.

    A peak counts only if it rose in a `watched` row. So gaps take the same share of the peaks as
    of the time, however long an excursion lasts.
    """
    rest_level = np.clip(np.median(at_start), 0, _NEARLY)
    calm = at_start <= rest_level
    calm[0] = True
    start = np.flatnonzero(calm)
    excursion = np.cumsum(calm) - 1
    height = np.maximum.reduceat(highest, start)
    stop = np.append(start[1:], len(highest))

    nearly_height = np.minimum(_NEARLY * height, height)  # a height may be negative
    rise_level = np.where(height > 1, 1, nearly_height)
    has_risen = highest >= rise_level[excursion]
    rows = np.where(has_risen, np.arange(len(highest)), len(highest))
    rise = np.minimum.reduceat(rows, start)

    lowest = np.clip(np.quantile(highest[watched], 0.84), 0, 1)  # one standard deviation
    counted = np.flatnonzero((height > lowest) & watched[rise])
    ranked = counted[np.argsort(-height[counted], kind="stable")]
    return Peaks(height, start, rise, stop).at(ranked)


def merged(of_lines: list[Peaks], rows: int, wanted: int) -> Peaks:
    """The peaks of the whole grid, except those that rise in a higher excursion of another line.

    It stops at the `wanted` highest, but not before all that pass the limit.
    """
    pooled = Peaks(
        height=np.concatenate([peaks.height for peaks in of_lines]),
        start=np.concatenate([peaks.start for peaks in of_lines]),
        rise=np.concatenate([peaks.rise for peaks in of_lines]),
        stop=np.concatenate([peaks.stop for peaks in of_lines]),
    )
    taken = np.zeros(rows, bool)
    kept: list[int] = []
    for k in np.argsort(-pooled.height, kind="stable").tolist():
        if taken[pooled.rise[k]]:
            continue
        kept.append(k)
        taken[pooled.start[k] : pooled.stop[k]] = True
        if len(kept) >= wanted and pooled.height[k] <= 1:
            break
    return pooled.at(np.array(kept, int))
