"""The mean time for the reading of a lagging relay to reach its limit b.

If the grid follows p at once, the reading is y = ∫ h(u) s dL(t − u), with the pulse h of
`relay`. So y and its speed v have the characteristic function exp ∫ C(i s (ω h + η h')) du,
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

from rarevents._base import Floats
from rarevents._paper.model import Noise

from .relay import Pulse, ReadingRateFunction, fading


class Crossing(NamedTuple):
    """The likeliest way for q' = −q / correlation_time + s ξ to take the reading to its limit."""

    noise: Noise
    strength: float  # s
    correlation_time: float
    relay_time: float
    limit: float  # b
    momentum: float  # λ
    action: float
    ages: Floats  # u, on a mesh
    weights: Floats  # du
    pulse: Floats  # s h(u)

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
        ages, weights, heights = Pulse.of(correlation_time, relay_time, spacing=0.08)
        return cls(
            noise=_thinned(noise),  # the action keeps the whole table
            strength=strength,
            correlation_time=correlation_time,
            relay_time=relay_time,
            limit=limit,
            momentum=float(momenta[0]),
            action=rate_function.action(momenta),
            ages=ages,
            weights=weights,
            pulse=strength * heights,
        )

    def log_time(self) -> float:
        """The logarithm of the mean time in seconds, by the three steps."""
        fast, slow = sorted([self.correlation_time, self.relay_time])
        # The speed is v = w − y / slow, where w has this pulse, and so holds only the recent noise.
        recent = self.strength / self.relay_time * np.exp(-self.ages / fast)
        eta = self._speed_frequencies(recent)
        crossings = self._crossings(recent, slow, eta)
        cluster = self._cluster_size(recent - self.pulse / slow, eta)
        start = np.log(2) * slow + fast
        return float(np.logaddexp(self.action - np.log(crossings / cluster), np.log(start)))

    def _crossings(self, recent: Floats, slow: float, eta: Floats) -> float:
        """Step 1: their rate, times exp(action). That is their rate under the tilted noise."""
        tilt = self.momentum * self.pulse
        omega, quadrature = self._level_frequencies()
        # The tilt puts the mean of y at b, so the inversion over ω at y = b is a plain integral.
        at_limit = quadrature @ self._characteristic(tilt, omega, recent, np.append(0, eta))
        density = at_limit[0].real / (2 * np.pi)
        mean_speed = self.weights @ (recent * self.noise.cgf(tilt, 1)) - self.limit / slow
        of_speed = at_limit[1:] / at_limit[0].real * np.exp(1j * eta * mean_speed)  # given y = b
        return density * _mean_magnitude(eta, of_speed) / 2

    def _cluster_size(self, speed_pulse: Floats, eta: Floats) -> float:
        """Step 2: E[(μ − v)⁺] / μ = (E|v − μ| + μ) / 2μ, for the noise without a tilt."""
        relaxing = self.limit / (self.correlation_time + self.relay_time)  # μ
        # The relaxation weakens towards 0, which is the first correction to Kramers's rate.
        relaxing /= 1 + 1 / (self.momentum * self.limit)
        (of_speed,) = self._characteristic(0 * self.pulse, np.zeros(1), speed_pulse, eta)
        distance = _mean_magnitude(eta, of_speed * np.exp(-1j * eta * relaxing))
        return (distance + relaxing) / (2 * relaxing)

    def saved_by_bending(self, bend: float) -> float:
        """The action that is saved if the flow is not q, but q + bend (q − b)²."""
        memory, mean, variance = self._course()
        return float(self.momentum * bend * memory @ ((mean - self.limit) ** 2 + variance))

    def saved_by_reversal(self, reversal: float) -> float:
        """Roughly, the action that is saved since a relay also reads a flow that has reversed.

        That happens below q = `reversal`. It is likeliest before the rise to the limit, so those
        times count, with q as it is at rest: by its usual scatter, or by single jumps.
        """
        ages, weights, pulse = self.ages, self.weights, self.pulse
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
        ages, weights, pulse = self.ages, self.weights, self.pulse
        left = fading(ages, self.correlation_time)
        tilt = self.momentum * pulse
        mean = self.strength * left @ (weights * self.noise.cgf(tilt, 1))
        variance = self.strength**2 * left**2 @ (weights * self.noise.cgf(tilt, 2))
        memory = weights * np.exp(-ages / self.relay_time)
        # That y is b takes the common part out of the variance.
        common = weights @ (pulse**2 * self.noise.cgf(tilt, 2))
        return memory / memory.sum(), mean, (variance - common).clip(min=0)

    def _level_frequencies(self) -> tuple[Floats, Floats]:
        """The ω for the inversion in y, and their weights in its integral."""
        at_rest = np.sqrt(self.weights @ self.pulse**2)  # the standard deviation of y
        tilted_variance = self.pulse**2 * self.noise.cgf(self.momentum * self.pulse, 2)
        tilted = np.sqrt(self.weights @ tilted_variance)
        largest_jump = self.pulse.max() * np.abs(self.noise.sizes).max(initial=0)
        # Evenly spaced ω make y periodic. The period must hold the whole distribution.
        period = 8 * tilted + 2 * largest_jump
        highest = 9 / min(at_rest, tilted)  # a Gaussian's transform is 1e-18 there
        count = min(int(highest * period / (2 * np.pi)), 200)  # bounds the work
        steps = np.arange(-count, count + 1)
        spacing = 2 * np.pi / period
        # A sharp end would make the density ring. This taper is 1 up to the middle, and 3e-4 at the
        # end; it blurs y a little.
        taper = np.exp(-((1.3 * steps / count) ** 8))
        return spacing * steps, spacing * taper

    def _speed_frequencies(self, recent: Floats) -> Floats:
        """The η, from a tenth of one over the largest speed to a hundred over the smallest."""
        falling = self.limit / (self.correlation_time + self.relay_time)  # between jumps
        deviation = math.sqrt(self.weights @ recent**2)
        after_jump = float(recent[0] * np.abs(self.noise.sizes).max(initial=0))
        lowest = 0.1 / max(deviation, after_jump, falling)
        highest = 100 / min(deviation, falling)
        return np.exp(np.arange(np.log(lowest), np.log(highest), 0.15))  # 15 to a decade

    def _characteristic(
        self, tilt: Floats, omega: Floats, other: Floats, eta: Floats
    ) -> np.ndarray:
        """⟨exp(i ω y + i η w)⟩ by (ω, η), for the noise under a tilt, and without the two means.

        w is the integral of the noise over the pulse `other`. A jump of size z at the age u has the
        phase φ = z (ω pulse + η other), and adds its rate times exp(iφ) − 1 − iφ to the logarithm.
        """
        sizes = self.noise.sizes
        rates = (self.weights[:, None] * self.noise.rates * np.exp(np.outer(tilt, sizes))).ravel()
        phase_of_y = np.outer(omega, np.outer(self.pulse, sizes))  # (ω, age and size)
        phase_of_w = np.outer(eta, np.outer(other, sizes))
        jumps = (np.exp(1j * phase_of_y) * rates) @ np.exp(1j * phase_of_w).T - rates.sum()
        jumps -= 1j * np.add.outer(phase_of_y @ rates, phase_of_w @ rates)
        phase = np.multiply.outer(omega, self.pulse)[:, None] + np.multiply.outer(eta, other)
        return np.exp(jumps - self.noise.brownian / 2 * phase**2 @ self.weights)


def _mean_magnitude(eta: Floats, characteristic: np.ndarray) -> float:
    """⟨|v|⟩ = (2/π) ∫ (1 − Re ⟨exp(iηv)⟩) / η² dη, which is flat below these η and 1/η² above."""
    integrand = (1 - characteristic.real) / eta
    return float(2 / np.pi * (integrand[0] + np.trapezoid(integrand, np.log(eta)) + 1 / eta[-1]))


def _thinned(noise: Noise) -> Noise:
    """With the variance of each jump shared between the two nearest of a few sizes."""
    count = 49
    if len(noise.sizes) <= count:
        return noise
    unit = np.abs(noise.sizes).max() / 20  # below it the sizes are evenly spaced
    places = np.arcsinh(noise.sizes / unit)
    mesh = np.linspace(-1, 1, count) * np.abs(places).max()
    sizes = unit * np.sinh(mesh)
    variance = noise.rates * noise.sizes**2
    position = np.interp(noise.sizes, sizes, np.arange(count))
    lower = np.minimum(position.astype(int), count - 2)
    shared = np.bincount(lower, variance * (lower + 1 - position), count)
    shared += np.bincount(lower + 1, variance * (position - lower), count)
    real = np.arange(count) != count // 2  # jumps of no size are the Brownian part
    return Noise(sizes[real], shared[real] / sizes[real] ** 2)
