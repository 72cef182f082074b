"""How a line's flow lags and swings around its slow value, and what that does to its trips.

Near its limit a reading y is linear in p. It follows the slow value q = mode · p through the grid
and the relay, whose responses are both 1 at ω = 0. Over short times q is a Brownian motion of
strength s. A level whose momentum is λ is then reached at the rate P(y > level) times Pickands's
constant, which is λ² s² / 2 for q itself. For y it is the mean of max exp(Z) / ∫ exp(Z) dt (Dieker
and Yakir, 2014), where Z(t) = λ (y(t) − y(0)) less half its variance. The swings change both that
constant and the variance of y.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft, rfftfreq

from rarevents._base import Floats
from rarevents._paper.model import Noise, System
from rarevents._paper.reductions.failure import Failure
from rarevents._paper.reductions.normal_form import NormalForm

from .relay import lag_of
from .transfer import LinearResponse, TransferFunction

# Pickands's constant is a mean over so many fixed paths, each with so many points over a span.
_PATHS = 96
_POINTS = 8192
_SPAN = 36.0  # in units of 1 / (λ s)²
# A walk that is seen once a step misses so many √step of a Brownian motion's peaks: −ζ(1/2) / √2π.
MISSED_PEAK = 0.5826


class Swings(NamedTuple):
    """The response of the line of one trip, to the noise of all nodes together."""

    transfer: (
        TransferFunction  # its outputs are scaled so that the squares of their gains add up to 1
    )
    omega: Floats  # rad/s
    variance_rate: float  # (λ s)², per second
    widening: float  # the variance of y on the way to the limit, over that at rest
    correlation_time: float
    relay_time: float

    @classmethod
    def of(cls, system: System, trip: Failure) -> "Swings":
        """Of a trip, or of a half turn, whose line is the one at π."""
        line = trip.line
        if trip.kind == "half turn":
            line = int(np.abs(system.grid._network.across(trip.angle)).argmax())
        found = LinearResponse(system, trip.angle).of_line(line)
        outputs = system.sigma[system.sigma > 0, None] * found.outputs
        outputs /= np.linalg.norm(found._replace(outputs=outputs).gain)
        relay_time = lag_of(system, trip)
        variance_rate = float(np.sum((system.sigma * trip.momentum) ** 2))
        widening = 1.0
        if relay_time:
            rate_function = trip.rate_function
            at_rest = rate_function.unit_variance * system.sigma**2
            widening = float(
                trip.mode**2 @ rate_function.variance(trip.momentum) / (trip.mode**2 @ at_rest)
            )
        omega = found.frequencies(0.01 / max(system.correlation_time, relay_time))
        scaled = found._replace(outputs=outputs)
        return cls(scaled, omega, variance_rate, widening, system.correlation_time, relay_time)

    @property
    def power(self) -> Floats:
        """|H|² of the grid alone, at omega."""
        return self.transfer.power(self.omega)

    @property
    def overshoot(self) -> float:
        """The share by which a reading passes its new steady value after a sudden step."""
        return float(np.linalg.norm(self.transfer.peak(self.relay_time)) - 1)

    @property
    def share_of_overshoot(self) -> float:
        """How much of a jump's overshoot the relay lets through: all, from an overshoot of 1/2."""
        return min(1, 2 * max(self.overshoot, 0))

    def spread(self, weights: Floats) -> float:
        """λ² times the variance of the part of the reading that has these weights at omega."""
        spectrum = self._through_relay(self.omega) / (self.omega**2 + self.correlation_time**-2)
        return float(self.variance_rate * np.trapezoid(weights * spectrum, self.omega) / np.pi)

    def log_time_factor(self) -> float:
        """ln of the mean time with the swings over that of a grid which follows p at once."""
        step, power = _SPAN / _POINTS, self.power
        omega = 2 * np.pi * rfftfreq(_POINTS, step) * self.variance_rate
        relay = self._through_relay(omega)
        swinging = _pickands(relay * np.interp(omega, self.omega, power))
        steady = _pickands(relay) if self.relay_time else _pickands_of_walk()
        # Both walks miss the peaks of what is still rough within a step.
        missed = MISSED_PEAK * np.sqrt(step * relay[-1]) * (1 - np.sqrt(power[-1]))
        wider = self.widening * self.spread(power - 1)
        return float(np.log(steady / swinging) + missed - wider / 2)

    def _through_relay(self, omega: Floats) -> Floats:
        return 1 / (1 + (omega * self.relay_time) ** 2)


@cache
def _white() -> np.ndarray:
    """The same for all, so that the errors of two constants nearly cancel."""
    return rfft(np.random.default_rng(0).standard_normal((_PATHS, _POINTS), np.float32))


@cache
def _pickands_of_walk() -> float:
    return _pickands(np.ones(_POINTS // 2 + 1))


def _pickands(spectrum: Floats) -> float:
    """For steps with this spectrum, on a circle of time that is cut opposite to t = 0."""
    step, half = _SPAN / _POINTS, _POINTS // 2
    walks = np.cumsum(irfft(_white() * np.sqrt(step * spectrum, dtype=np.float32)), axis=1)
    covariance = step * irfft(spectrum)
    growth = 2 * np.cumsum(covariance[:half]) - covariance[0]
    variance = np.append(0, np.cumsum(growth))[np.abs(np.arange(_POINTS) - half)]
    z = walks - walks[:, [half]] - variance.astype(np.float32) / 2
    return float(np.mean(1 / np.exp(z - z.max(axis=1, keepdims=True)).sum(axis=1)))


def action_per_jump(noise: Noise, form: NormalForm) -> float:
    """The action that one jump covers, on average over the forcing along the optimal path."""
    jumps = form.strength * noise.sizes
    by_jumps = noise.rates * jumps * np.expm1((form.momentum * jumps).clip(max=600))
    brownian = noise.brownian * form.strength**2 * form.momentum
    return form.momentum * (by_jumps @ np.abs(jumps)) / (by_jumps.sum() + brownian)
