"""Cumulants of data, and their relation to those of the noise."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rarevents._base import Floats, check


def standardized(increments: ArrayLike, weights: ArrayLike | None) -> tuple[Floats, Floats]:
    """The increments at mean 0 and variance 1, and how often each occurs."""
    values = check.vector("increments", increments)
    counts = np.ones(len(values)) if weights is None else check.non_negative("weights", weights)
    if len(counts) != len(values):
        raise ValueError(f"weights must be as many as the increments, {len(values):,}")
    occurring = counts > 0
    values = values[occurring]
    counts = counts[occurring]
    if len(values) < 2 or np.ptp(values) <= 1e-12 * np.abs(values).max():  # equal but for rounding
        raise ValueError("increments must hold at least two different values")
    values = values - np.average(values, weights=counts)
    values /= np.abs(values).max()  # so that the squares cannot overflow
    return values / np.sqrt(np.average(values**2, weights=counts)), counts


def moments(values: Floats, counts: Floats, order: int) -> Floats:
    """The moments of orders 0 to `order`."""
    term = counts / counts.sum()
    found = []
    for _ in range(order + 1):
        found.append(term.sum())
        term = term * values
    return np.array(found)


def from_moments(raw: Floats) -> Floats:
    """Cumulants from moments, both along the first axis and indexed by their order."""
    found = np.zeros(raw.shape)
    for n in range(1, len(raw)):
        lower_orders = sum(math.comb(n - 1, k - 1) * found[k] * raw[n - k] for k in range(1, n))
        found[n] = raw[n] - lower_orders
    return found


def standard_errors(values: Floats, counts: Floats, order: int) -> Floats:
    """The standard errors of the cumulants of orders 0 to `order`, by the delta method.

    The values are taken to be independent.
    """
    raw = moments(values, counts, 2 * order)
    inverse = [1.0]  # the Taylor coefficients of 1 / (moment generating function), times n!
    for n in range(1, order + 1):
        inverse.append(-sum(math.comb(n, k) * raw[k] * inverse[n - k] for k in range(1, n + 1)))
    orders = np.arange(order + 1)
    # slopes[n, j] is the derivative of cumulant n with respect to moment j.
    slopes = np.array([[math.comb(n, j) * inverse[n - j] for j in orders] for n in orders])
    covariance = raw[orders[:, None] + orders] - np.outer(raw[orders], raw[orders])
    variances = np.abs(np.diag(slopes @ covariance @ slopes.T))
    return np.sqrt(variances / counts.sum())


def cumulants(increments: ArrayLike, order: int = 8, *, weights: ArrayLike | None = None) -> Floats:
    """Compute the cumulants of increments, after standardizing them to mean 0 and variance 1.

    See :doc:`/book/data`.

    Parameters
    ----------
    increments
        The measured changes, in any unit.
    order
        The highest order, at least 3.
    weights
        How often each increment occurs, if the increments are a histogram.

    Returns
    -------
    numpy.ndarray
        k3, k4 and so on up to `order`, without unit. k3 is the skewness, and k4 the excess
        kurtosis.

    Examples
    --------
    >>> import rarevents as rv
    >>> rv.cumulants([0, 1], order=4, weights=[80, 20]).round(3).tolist()
    [1.5, 0.25]
    """
    order = check.integer("order", order, minimum=3)
    values, counts = standardized(increments, weights)
    return from_moments(moments(values, counts, order))[3:]


def increment_factor(n: int, interval: float, correlation_time: float = math.inf) -> float:
    """Compute the factor between a cumulant of the noise and that of the increments of p.

    It is the cumulant of order n of p(t + τ) − p(t), divided by σⁿ times that of the noise. In the
    stationary state this is [(exp(−ατ) − 1)ⁿ + 1 − exp(−nατ)] / (nα), in seconds. Multiply by it to
    go from the noise to the data, and divide to go back. With f_n this factor, the standardized
    k_n of `cumulants` give the noise's Γ_n = k_n f_2^(n/2) / f_n.

    See :doc:`/book/data`.

    Parameters
    ----------
    n
        The order of the cumulant, at least 2.
    interval
        τ, the time over which the increments are taken, in seconds.
    correlation_time
        1/α, in seconds. The default is the limit ατ → 0, in which the factor is τ.

    Examples
    --------
    >>> import rarevents as rv
    >>> rv.increment_factor(2, interval=10)
    10.0
    >>> round(rv.increment_factor(2, interval=10, correlation_time=100), 3)
    9.516
    """
    n = check.integer("n", n, minimum=2)
    interval = check.positive("interval", interval)
    if correlation_time == math.inf:
        return interval
    alpha_tau = interval / check.positive("correlation_time", correlation_time)
    return interval * (math.expm1(-alpha_tau) ** n - math.expm1(-n * alpha_tau)) / (n * alpha_tau)
