"""The mean time for the reading of a lagging relay to reach its limit b.

If the grid follows p at once, the reading is y = ∫ h(u) s dL(t − u), with the pulse h of
`response`. So y and its speed v have the cumulant generating function ∫ C(s (x h + z h')) du,
whatever the noise. Three steps lead from there to a rate.

1. Rice's formula gives the crossings of b in one direction, as the density of y at b times the
   mean of |v| / 2 there. Both follow by Fourier inversion, along the line through the saddle.
2. Crossings come in clusters, and only the first of each is a trip. A cluster also has one last
   downcrossing. While a reading relaxes from b at the mean speed μ, it crosses each level
   downwards E[(μ − v)⁺] / μ times, so that many crossings make a cluster.
3. A run starts at rest, and takes a short time to build up its fluctuations.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from rarevents._base.checks import Floats
from rarevents._paper.model.noise import Noise

from .relay import Pulse, ReadingRateFunction, fading

_SIZES = 49  # to which a longer table of jumps is thinned; the action keeps the whole table
_AGE_SPACING = 0.08  # of the logarithm
_MOST_FREQUENCIES = 400


class Crossing(NamedTuple):
    """The likeliest way for q' = −q / correlation_time + s ξ to take the reading to its limit."""

    noise: Noise
    strength: float  # s
    correlation_time: float
    relay_time: float
    limit: float  # b
    momentum: float  # λ
    action: float

    @classmethod
    def of(
        cls, noise: Noise, strength: float, correlation_time: float, relay_time: float, limit: float
    ) -> "Crossing":
        groups = [(noise, np.array([0]))]
        rate_function = ReadingRateFunction(
            groups, np.array([strength]), correlation_time, relay_time
        )
        momenta = rate_function.likeliest_momentum(np.ones(1), limit)
        assert momenta is not None, "the search has reached this limit"
        action = float(rate_function.actions(momenta)[0])
        times = correlation_time, relay_time
        return cls(_thinned(noise), strength, *times, limit, float(momenta[0]), action)

    def log_time(self) -> float:
        """The logarithm of the mean time in seconds."""
        ages, weights, pulse = self._pulse()
        fast, slow = sorted([self.correlation_time, self.relay_time])
        # v = w − y / slow, where w holds only the recent noise.
        recent = self.strength / self.relay_time * np.exp(-ages / fast)
        relaxing = self.limit / (fast + slow)
        # The relaxation weakens towards 0, which is the first correction to Kramers's rate.
        relaxing /= 1 + 1 / (self.momentum * self.limit)
        t = self._speed_frequencies(weights, recent)

        omega, taper = self._level_frequencies(weights, pulse)
        tilt = self.momentum * pulse
        joint = taper @ self._characteristic(weights, tilt, pulse, omega, recent, np.append(0, t))
        density = joint[0].real / (2 * np.pi)  # at b, of the tilted y
        mean_recent = weights @ (recent * self.noise.cgf(tilt, 1))
        at_limit = joint[1:] / joint[0].real * np.exp(1j * t * (mean_recent - self.limit / slow))
        rice = density * _mean_magnitude(t, at_limit) / 2

        speed = recent - pulse / slow
        (at_rest,) = self._characteristic(weights, 0 * tilt, pulse, np.zeros(1), speed, t)
        downwards = (_mean_magnitude(t, at_rest * np.exp(-1j * t * relaxing)) + relaxing) / 2
        log_wait = self.action - np.log(rice * relaxing / downwards)
        start = np.log(2) * slow + fast
        return float(np.logaddexp(log_wait, np.log(start)))

    def saved_by_bending(self, bend: float) -> float:
        """The action that is saved if the flow is not q, but q + bend (q − b)²."""
        memory, mean, variance = self._course()
        return float(self.momentum * bend * memory @ ((mean - self.limit) ** 2 + variance))

    def saved_by_reversal(self, reversal: float) -> float:
        """Roughly, the action that is saved since a relay also reads a flow that has reversed.

        That happens below q = `reversal`. It is likeliest before the rise to the limit, so those
        times count, with q as it is at rest: by its usual scatter, or by single jumps.
        """
        ages, weights, pulse = self._pulse()
        memory, _, _ = self._course()
        memory[ages <= ages[pulse.argmax()]] = 0
        deviation = self.strength * math.sqrt(self.correlation_time / 2)
        z = reversal / deviation
        below = deviation * (z * ndtr(z) + math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi))
        by_scatter = 2 * self.momentum * memory.sum() * below
        left = self.strength * fading(ages, self.correlation_time)
        by_jumps = 0.0
        for size, rate in zip(self.noise.sizes, self.noise.rates, strict=True):
            turned = (size * left - reversal).clip(max=0) - min(-reversal, 0)
            linear = self.momentum * size * pulse
            whole = (linear - 2 * self.momentum * memory @ turned).clip(max=600)
            by_jumps += rate * weights @ (np.exp(whole) - np.exp(linear))
        # Both assume a slow relay, and overstate the saving for a quick one.
        slowness = self.relay_time / (self.relay_time + self.correlation_time)
        return float(max(by_scatter, by_jumps)) * slowness**2

    def _course(self) -> tuple[Floats, Floats, Floats]:
        """The relay's weights on the times before a trip, and the mean and variance of q then."""
        ages, weights, pulse = self._pulse()
        left = fading(ages, self.correlation_time)
        tilt = self.momentum * pulse
        mean = self.strength * left @ (weights * self.noise.cgf(tilt, 1))
        variance = self.strength**2 * left**2 @ (weights * self.noise.cgf(tilt, 2))
        memory = weights * np.exp(-ages / self.relay_time)
        # That y is b takes the common part out of the variance.
        common = weights @ (pulse**2 * self.noise.cgf(tilt, 2))
        return memory / memory.sum(), mean, (variance - common).clip(min=0)

    def _pulse(self) -> tuple[Floats, Floats, Floats]:
        """Ages, their weights in an integral, and s h there."""
        ages, weights, heights = Pulse.of(self.correlation_time, self.relay_time, _AGE_SPACING)
        return ages, weights, self.strength * heights

    def _level_frequencies(self, weights: Floats, pulse: Floats) -> tuple[Floats, Floats]:
        """For the inversion in y, with their weights. These fade out, which blurs y a little."""
        deviation = np.sqrt(weights @ pulse**2)
        largest = pulse.max() * np.abs(self.noise.sizes).max(initial=0)
        tilted = np.sqrt(weights @ (pulse**2 * self.noise.cgf(self.momentum * pulse, 2)))
        period = 8 * tilted + 2 * largest  # holds the whole distribution
        highest = 9 / min(deviation, tilted)  # resolves its finest feature
        count = min(int(highest * period / (2 * np.pi)), _MOST_FREQUENCIES // 2)
        steps = np.arange(-count, count + 1)
        spacing = 2 * np.pi / period
        return spacing * steps, spacing * np.exp(-((1.3 * steps / count) ** 8))

    def _speed_frequencies(self, weights: Floats, recent: Floats) -> Floats:
        """From the fastest rise after a jump to the slow fall between jumps."""
        falling = self.limit / (self.correlation_time + self.relay_time)
        deviation = math.sqrt(weights @ recent**2)
        largest = float(recent[0] * np.abs(self.noise.sizes).max(initial=0))
        lowest = 0.1 / max(deviation, largest, falling)
        highest = 100 / min(deviation, falling)
        return np.exp(np.arange(np.log(lowest), np.log(highest), 0.15))

    def _characteristic(
        self, weights: Floats, tilt: Floats, first: Floats, x: Floats, second: Floats, z: Floats
    ) -> np.ndarray:
        """⟨exp(i x A + i z B)⟩ by (x, z), for the noise under a tilt.

        A and B are its integrals over the pulses `first` and `second`, less their means.
        """
        sizes = self.noise.sizes
        rates = (weights[:, None] * self.noise.rates * np.exp(np.outer(tilt, sizes))).ravel()
        of_first = np.outer(x, np.outer(first, sizes))
        of_second = np.outer(z, np.outer(second, sizes))
        jumps = (np.exp(1j * of_first) * rates) @ np.exp(1j * of_second).T - rates.sum()
        jumps -= 1j * np.add.outer(of_first @ rates, of_second @ rates)
        both = np.multiply.outer(x, first)[:, None] + np.multiply.outer(z, second)
        return np.exp(jumps - self.noise.brownian / 2 * both**2 @ weights)


def _mean_magnitude(t: Floats, characteristic: np.ndarray) -> float:
    """⟨|v|⟩ = (2/π) ∫ (1 − Re ⟨exp(i t v)⟩) / t² dt, which is flat below these t and 1/t² above."""
    integrand = (1 - characteristic.real) / t
    return float(2 / np.pi * (integrand[0] + np.trapezoid(integrand, np.log(t)) + 1 / t[-1]))


def _thinned(noise: Noise) -> Noise:
    """With the variance of each jump shared between the two nearest of a few sizes."""
    if len(noise.sizes) <= _SIZES:
        return noise
    unit = np.abs(noise.sizes).max() / 20  # below it the sizes are evenly spaced
    places = np.arcsinh(noise.sizes / unit)
    mesh = np.linspace(-1, 1, _SIZES) * np.abs(places).max()
    sizes = unit * np.sinh(mesh)
    variance = noise.rates * noise.sizes**2
    position = np.interp(noise.sizes, sizes, np.arange(_SIZES))
    lower = np.minimum(position.astype(int), _SIZES - 2)
    shared = np.bincount(lower, variance * (lower + 1 - position), _SIZES)
    shared += np.bincount(lower + 1, variance * (position - lower), _SIZES)
    real = np.arange(_SIZES) != _SIZES // 2  # jumps of no size are the Brownian part
    return Noise(sizes[real], shared[real] / sizes[real] ** 2)
