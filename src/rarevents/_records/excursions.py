"""Excursions: the first passages of a series from zero to a level, and the error of their count."""

import math

import numpy as np

from rarevents._base import Floats, Ints


class Excursions:
    """The rises of `values` from zero. `joined` tells whether the next row follows without a gap.

    As in `replay`, an excursion counts when it first reaches the level, and the time until it is
    back at zero is not at risk. So the rows at risk per excursion estimate a first-passage time.
    """

    def __init__(self, values: Floats, joined: np.ndarray) -> None:
        # `peak` is the highest value since the last zero. Each excursion is lifted above all
        # earlier ones by an offset, so that one running maximum serves for all of them.
        above = values.clip(min=0)
        offset = np.cumsum(values <= 0) * (above.max() + 1)
        peak = np.maximum.accumulate(above + offset) - offset
        # The peak before and after each step. A step across a gap is never at risk.
        self._before = np.where(joined[:-1], peak[:-1], np.inf)
        self._after = np.maximum(self._before, peak[1:])

    def tally(self, levels: Floats) -> tuple[Ints, Ints]:
        """For each level, the number of excursions and the number of rows at risk."""
        at_risk = np.searchsorted(np.sort(self._before), levels)
        still_below = np.searchsorted(np.sort(self._after), levels)
        return at_risk - still_below, at_risk

    def error(self, level: float) -> float:
        """The relative standard error of the number of excursions to this level."""
        at_risk = self._before < level
        passages = np.flatnonzero(at_risk & (self._after >= level))
        return relative_error(passages, at_risk)


def relative_error(rows: Ints, at_risk: np.ndarray) -> float:
    """The relative standard error of the number of events, which occurred in these rows.

    Wind is intermittent, so events come in clusters. The result is the largest of the Poisson error
    and the errors from the scatter among equal parts of the time at risk.
    """
    if not len(rows):
        return math.inf
    variances = [float(len(rows))]
    rows_at_risk_before = np.cumsum(at_risk) - 1
    for parts in (10, 40):
        part_of_event = rows_at_risk_before[rows] * parts // at_risk.sum()
        counts = np.bincount(part_of_event, minlength=parts)
        variances.append(parts * counts.var(ddof=1))
    return math.sqrt(max(variances)) / len(rows)


def relative_error_of_copies(origins: Ints, causes: Floats, length: int) -> float:
    """The same error, if one series of `length` rows was replayed at several nodes.

    A gust then occurs once at each node, but is still only one observation. So each event counts
    towards the parts of the series that caused it: `origins` has its row at each node, and `causes`
    that node's share of the forcing. The squares of an event's weights add up to 1, so events that
    have no gust in common still give the Poisson error.
    """
    weights = causes.clip(min=0)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True).clip(min=1e-300)
    variance = 0.0
    for parts in (10, 40, 160):
        part_of_origin = origins * parts // length
        counts = np.bincount(part_of_origin.ravel(), weights.ravel(), parts)
        variance = max(variance, parts * float(counts.var(ddof=1)))
    return math.sqrt(variance) / len(origins)
