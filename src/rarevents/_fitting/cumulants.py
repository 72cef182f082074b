"""Cumulants of data, and their relation to those of the noise."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rarevents import _checks as check
from rarevents._checks import Floats


def standardized(increments: ArrayLike, weights: ArrayLike | None) -> tuple[Floats, Floats]:
    """The increments at mean 0 and variance 1, and how often each occurs."""
    values = check.vector("increments", increments)
    counts = np.ones(len(values)) if weights is None else check.non_negative("weights", weights)
    if len(counts) != len(values):
        raise ValueError(f"weights must be as many as the increments, {len(values):,}")
    values, counts = values[counts > 0], counts[counts > 0]
    if len(values) < 2 or np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise ValueError("increments must hold at least two different values")
    values = values - np.average(values, weights=counts)
    values /= np.abs(values).max()  # so that the squares cannot overflow
    return values / np.sqrt(np.average(values**2, weights=counts)), counts


def moments(values: Floats, counts: Floats, order: int) -> Floats:
    """The moments of orders 0 to `order`."""
    term, found = counts / counts.sum(), []
    for _ in range(order + 1):
        found.append(term.sum())
        term = term * values
    return np.array(found)


def from_moments(raw: Floats) -> Floats:
    """Cumulants from moments, both along the first axis and indexed by their order."""
    found = np.zeros(raw.shape)
    for n in range(1, len(raw)):
        found[n] = raw[n] - sum(
            math.comb(n - 1, k - 1) * found[k] * raw[n - k] for k in range(1, n)
        )
    return found


def standard_errors(values: Floats, counts: Floats, order: int) -> Floats:
    """Of the cumulants of orders 0 to `order`, for independent values, by the delta method."""
    raw, inverse = moments(values, counts, 2 * order), [1.0]
    for n in range(1, order + 1):  # the series of 1 / (moment generating function)
        inverse.append(-sum(math.comb(n, k) * raw[k] * inverse[n - k] for k in range(1, n + 1)))
    k = np.arange(order + 1)
    slopes = np.array([[math.comb(n, j) * inverse[n - j] for j in k] for n in k])
    covariance = raw[k[:, None] + k] - np.outer(raw[k], raw[k])
    return np.sqrt(np.abs(np.diag(slopes @ covariance @ slopes.T)) / counts.sum())


def cumulants(increments: ArrayLike, order: int = 8, *, weights: ArrayLike | None = None) -> Floats:
    """The cumulants of the standardized increments, from k3 up to `order`.

    `weights` are their counts, if the increments are a histogram.
    """
    order = check.integer("order", order, minimum=3)
    return from_moments(moments(*standardized(increments, weights), order))[3:]


def increment_factor(n: int, interval: float, correlation_time: float = math.inf) -> float:
    """The cumulant of order n of p(t + τ) − p(t), divided by σⁿ times that of the noise.

    In the stationary state this is [(exp(−ατ) − 1)ⁿ + 1 − exp(−nατ)] / (nα) seconds, with τ the
    `interval`: multiply by it to go from the noise to the data, and divide to go back. It tends
    to τ for ατ → 0, which is the default.
    """
    n, interval = check.integer("n", n, minimum=2), check.positive("interval", interval)
    if correlation_time == math.inf:
        return interval
    lapse = interval / check.positive("correlation_time", correlation_time)
    return interval * (math.expm1(-lapse) ** n - math.expm1(-n * lapse)) / (n * lapse)
