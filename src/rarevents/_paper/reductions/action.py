"""The action of a rare value of p: its large-deviation rate function, or quasipotential.

The probability of p falls as exp(−action). The noise has unlimited time to build p up.

With C the noise's cumulant generating function, the momentum λ builds up p = C(σλ) / (αλ), and that
costs the action λp − (1/α) ∫₀^λ C(σu) du / u. For Gaussian noise this is α p² / σ².

A relay that lags reads y = ∫ h(u) σ ξ(t − u) du in place of p. Then λ builds up
y = σ ∫ h C'(σλh) du, at the action λy − ∫ C(σλh) du. With h = exp(−αu) these are the same formulas.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import brentq
from scipy.special import expi, factorial

from rarevents._base.checks import Floats, Ints
from rarevents._paper.model.noise import Noise
from rarevents._paper.model.system import System

PULSE_SPACING = 0.15  # of the logarithm of the age, where the course of a pulse matters
_SMALL_JUMP = 0.3  # standard deviations, below which jumps add up like a Gaussian


def noise_groups(system: System) -> Iterator[tuple[Noise, Ints]]:
    """Each different noise, with the noisy nodes that have it."""
    groups: dict[int, list[int]] = {}
    for node in np.flatnonzero(system.sigma).tolist():
        groups.setdefault(id(system.noise[node]), []).append(node)
    return ((system.noise[nodes[0]], np.array(nodes)) for nodes in groups.values())


def summed_noise(system: System, weights: Floats) -> tuple[float, Noise]:
    """The strength and the shape of Σ weight_i σ_i ξ_i. Jumps just keep their rates."""
    strengths = weights * system.sigma
    total = float(np.linalg.norm(strengths))
    if not total:
        return 0.0, Noise()
    sizes, rates = [], []
    for noise, nodes in noise_groups(system):
        scales, counts = np.unique(strengths[nodes] / total, return_counts=True)
        sizes.append(np.outer(scales, noise.sizes).ravel())
        rates.append(np.outer(counts, noise.rates).ravel())
    return total, Noise(np.concatenate(sizes), np.concatenate(rates))


def _built_up(noise: Noise, j: Floats) -> Floats:
    """C(j) / j"""
    return noise.cgf(j) / np.where(j == 0, 1, j)


def _built_up_slope(noise: Noise, j: Floats) -> Floats:
    j = np.where(np.abs(j) < 1e-12, 1e-12, j)
    return (noise.cgf(j, 1) - _built_up(noise, j)) / j


def _spent(noise: Noise, j: Floats) -> Floats:
    """C(j) − ∫₀^j C(u) du / u"""
    x = j[..., None] * noise.sizes
    n = np.arange(14, 1, -1)
    small = np.abs(x) < 0.3
    safe = np.where(small, 1, x).clip(max=700)
    closed = np.expm1(safe) - expi(safe) + np.log(np.abs(safe)) + np.euler_gamma
    series = x**2 * np.polyval((n - 1) / n / factorial(n), np.where(small, x, 0))
    with np.errstate(over="ignore"):
        return noise.brownian * j**2 / 4 + np.where(small, series, closed) @ noise.rates


class RateFunction:
    """Fluctuations and actions of independent noises, each with its own momentum."""

    def __init__(self, groups: list[tuple[Noise, Ints]], sigma: Floats, correlation_time: float):
        self.groups = groups
        self.sigma = sigma
        self.correlation_time = correlation_time
        self.gaussian = not any(len(noise.sizes) for noise, _ in groups)
        self.unit_variance = correlation_time / 2  # at rest, for σ = 1

    @classmethod
    def of(cls, system: System) -> "RateFunction":
        return cls(list(noise_groups(system)), system.sigma, system.correlation_time)

    @classmethod
    def single(cls, noise: Noise, sigma: float, correlation_time: float) -> "RateFunction":
        return cls([(noise, np.array([0]))], np.array([sigma]), correlation_time)

    def at_nodes(self, function: Callable[[Noise, Floats], Floats], momentum: Floats) -> Floats:
        """function(noise, σλ) at each node, along the last axis."""
        values = np.zeros(momentum.shape)
        for noise, nodes in self.groups:
            values[..., nodes] = function(noise, self.sigma[nodes] * momentum[..., nodes])
        return values

    def fluctuation(self, momentum: Floats) -> Floats:
        return self.correlation_time * self.sigma * self.at_nodes(_built_up, momentum)

    def variance(self, momentum: Floats) -> Floats:
        """dp/dλ, the variance of p among the paths that build it up."""
        return self.correlation_time * self.sigma**2 * self.at_nodes(_built_up_slope, momentum)

    def actions(self, momentum: Floats) -> Floats:
        return self.correlation_time * self.at_nodes(_spent, momentum)

    def pulse(self) -> tuple[Floats, Floats]:
        """Heights h of what is left of a kick, and the seconds that each stands for."""
        ages, weights = pulse_ages(self.correlation_time, self.correlation_time, PULSE_SPACING)
        return np.exp(-ages / self.correlation_time), weights

    def draws(self, node: int, momentum: float, count: int, random: np.random.Generator) -> Floats:
        """Of a node's fluctuation under this momentum, scaled to the mean 0 and the variance 1."""
        noise = next(noise for noise, nodes in self.groups if node in nodes)
        heights, durations = self.pulse()
        sizes = np.outer(heights, noise.sizes)
        rates = np.outer(durations, noise.rates) * np.exp(self.sigma[node] * momentum * sizes)
        variance = np.sum(rates * sizes**2) + noise.brownian * durations @ heights**2
        large = sizes**2 > _SMALL_JUMP**2 * variance
        sizes = sizes[large] / np.sqrt(variance)
        rates = rates[large]
        cumulative = np.cumsum(rates)
        total = random.poisson(count * rates.sum())  # the jumps of all draws together
        points = rates.sum() * np.sort(random.random(total))
        owners = random.integers(count, size=len(points))
        jumps = np.bincount(owners, sizes[np.searchsorted(cumulative, points)], count)
        rest = np.sqrt(max(1 - rates @ sizes**2, 0))
        return jumps - rates @ sizes + rest * random.standard_normal(count)

    def likeliest_momentum(self, weights: Floats, target: float) -> Floats | None:
        """The momenta of the likeliest p with weights · p = target; None if no p gets there.

        By Lagrange's rule they are proportional to the weights.
        """
        variance = self.unit_variance * np.sum((self.sigma * weights) ** 2)
        if variance == 0:
            return None
        momentum = weights * target / variance
        if self.gaussian or target == 0:
            return momentum

        def excess(log_factor: float) -> float:
            with np.errstate(over="ignore"):
                reached = weights @ self.fluctuation(momentum * np.exp(log_factor)) / target
            return float(np.log(np.clip(reached, 1e-300, 1e300)))

        # From the Gaussian answer, widen a bracket on ln(factor) until it holds the root.
        inner = 0.0
        outer = -1.0 if excess(0.0) > 0 else 1.0
        while excess(outer) * outer < 0:
            inner, outer = outer, 2 * outer
            if outer > 32:  # jumps of one sign only: p is bounded on the other side
                return None
        return momentum * np.exp(brentq(excess, inner, outer, xtol=1e-14))


def action_rate(noise: Noise, j: Floats) -> Floats:
    """The action per second of noise that is tilted by j."""
    return j * noise.cgf(j, 1) - noise.cgf(j)


def pulse_ages(correlation_time: float, relay_time: float, spacing: float) -> tuple[Floats, Floats]:
    """Ages and weights for an integral over that pulse, `spacing` apart in their logarithm."""
    fast, slow = sorted([correlation_time, relay_time])
    ages = np.exp(np.arange(np.log(fast / 200), np.log(12 * slow), spacing))
    return ages, spacing * ages
