"""A relay that lags: its response to a jump of p, and the action of a rare reading.

If the grid follows p at once, the relay reads y = ∫ h(u) σ ξ(t − u) du in place of p, where the
*pulse* h(u) is the reading u seconds after p jumped by 1. The momentum λ then builds up
y = σ ∫ h C'(σλh) du, at the action λy − ∫ C(σλh) du. Without a lag h = exp(−αu), and these are the
formulas of the core's `RateFunction`.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import exprel

from rarevents._base import Floats, Ints
from rarevents._paper.model import Noise, System
from rarevents._paper.reductions.action import RateFunction, action_rate, noise_groups
from rarevents._paper.reductions.failure import Failure


def relay_pulse(correlation_time: float, relay_time: float, ages: Floats) -> Floats:
    """h at these ages: p fades as exp(−t / correlation_time), and the reading lags behind it."""
    if not relay_time:
        return np.exp(-ages / correlation_time)
    fast, slow = sorted([correlation_time, relay_time])
    return ages / relay_time * np.exp(-ages / slow) * exprel(ages / slow - ages / fast)


class Pulse(NamedTuple):
    """h on a mesh, for integrals over the past."""

    ages: Floats  # u, in seconds
    weights: Floats  # du
    heights: Floats  # h(u)

    @classmethod
    def of(cls, correlation_time: float, relay_time: float, spacing: float = 0.15) -> "Pulse":
        """The ages are `spacing` apart in their logarithm."""
        fast, slow = sorted([correlation_time, relay_time or correlation_time])
        ages = np.exp(np.arange(np.log(fast / 200), np.log(12 * slow), spacing))
        return cls(ages, spacing * ages, relay_pulse(correlation_time, relay_time, ages))


def lag_of(system: System, failure: Failure) -> float:
    """The relay time that delays this failure. No relay delays a split."""
    return system.relay_time if failure.kind == "trip" and system.relay_time else 0.0


def fading(ages: Floats, correlation_time: float) -> Floats:
    """What is left of p at each age, of a kick at each other age; half of one at the same."""
    lapse = ages - ages[:, None]
    return np.heaviside(lapse, 0.5) * np.exp(-np.abs(lapse) / correlation_time)


def memory_of(system: System) -> float:
    """The seconds in which a fluctuation fades, from p or from the relays' readings."""
    return max(system.correlation_time, system.relay_time or 0)


class ReadingRateFunction(RateFunction):
    """The same for p as a relay that lags sees it.

    A reading peaks when it meets the flow, so on the likeliest way p equals y at the trip.
    """

    def __init__(
        self,
        groups: list[tuple[Noise, Ints]],
        sigma: Floats,
        correlation_time: float,
        relay_time: float,
    ) -> None:
        super().__init__(groups, sigma, correlation_time)
        self.unit_variance = correlation_time**2 / (correlation_time + relay_time) / 2
        self.relay_time = relay_time
        self._heights, shares = _gauss_rule(correlation_time, relay_time)
        self._durations = self.unit_variance * shares / self._heights**2

    def fluctuation(self, momentum: Floats) -> Floats:
        return self.sigma * self._integral(lambda noise, j: noise.cgf(j, 1), momentum, 1)

    def variance(self, momentum: Floats) -> Floats:
        return self.sigma**2 * self._integral(lambda noise, j: noise.cgf(j, 2), momentum, 2)

    def actions(self, momentum: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            actions = self._integral(action_rate, momentum, 0)
        return np.where(np.isnan(actions), np.inf, actions)

    def peak(self, momentum: Floats) -> Floats:
        """The furthest that p goes at each node on the way, which is before the reading peaks."""
        ages, weights, heights = Pulse.of(self.correlation_time, self.relay_time)
        forcings = self.at_nodes(lambda noise, j: noise.cgf(j, 1), np.outer(heights, momentum))
        course = self.sigma * (fading(ages, self.correlation_time) * weights @ forcings)
        return course[np.abs(course).argmax(axis=0), np.arange(len(momentum))]

    def _integral(
        self, function: Callable[[Noise, Floats], Floats], momentum: Floats, power: int
    ) -> Floats:
        """∫ h^power function(noise, σλh) du"""
        values = self.at_nodes(function, np.multiply.outer(self._heights, momentum))
        return np.tensordot(self._durations * self._heights**power, values, 1)


def reading_rate_function(system: System) -> RateFunction:
    """That of what the system's relays read."""
    if not system.relay_time:
        return RateFunction.of(system)
    groups = list(noise_groups(system))
    return ReadingRateFunction(groups, system.sigma, system.correlation_time, system.relay_time)


@lru_cache
def _gauss_rule(correlation_time: float, relay_time: float) -> tuple[Floats, Floats]:
    """Heights of the pulse h, and their shares of ∫ h² du, by Golub and Welsch's method."""
    _, weights, pulse = Pulse.of(correlation_time, relay_time, spacing=0.05)
    polynomials = chebvander(2 * pulse / pulse.max() - 1, 7)  # for 8 heights
    orthonormal = np.linalg.qr((np.sqrt(weights) * pulse)[:, None] * polynomials)[0]
    heights, vectors = np.linalg.eigh(orthonormal.T * pulse @ orthonormal)
    return heights, vectors[0] ** 2
