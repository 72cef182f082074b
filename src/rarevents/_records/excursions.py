"""Excursions, by which all events of a record are counted, and the error of such a count.

An *excursion* lasts from one *calm* row, at which a quantity is back at its plan, up to the next.
It counts at most once for any level, so that one gust is one event however often it crosses.
"""

import math

import numpy as np

from rarevents._base import Floats, Ints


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
