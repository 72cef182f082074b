"""The action of a rare value of p: its large-deviation rate function, or quasipotential.

The probability of p falls as exp(−S), where S is the action of the likeliest way to build p up, in
unlimited time. This is the paper's solution of the overload approximation, for each node.

Let C be the cumulant generating function of the noise, and α one over the correlation time. On that
way the momentum grows as λ exp(αt), up to the time 0. It builds up p = C(σλ) / (αλ), at the action

    S = λp − (1/α) ∫₀^λ C(σu) du / u.

For Gaussian noise, C(j) = j² / 2 and S = α p² / σ².
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import brentq
from scipy.special import expi, factorial

from rarevents._base import Floats, Ints
from rarevents._paper.model import Noise, System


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
    """The derivative of C(j) / j"""
    j = np.where(np.abs(j) < 1e-12, 1e-12, j)
    return (noise.cgf(j, 1) - _built_up(noise, j)) / j


def _spent(noise: Noise, j: Floats) -> Floats:
    """C(j) − ∫₀^j C(u) du / u, which is α times the action.

    With x = j size, a jump of unit rate adds eˣ − 1 − Ei(x) + ln|x| + Euler's constant. For a small
    x those terms cancel, and their series Σ (n − 1) xⁿ / (n n!) from n = 2 is used.
    """
    x = j[..., None] * noise.sizes
    n = np.arange(14, 1, -1)
    small = np.abs(x) < 0.3
    safe = np.where(small, 1, x).clip(max=700)
    closed = np.expm1(safe) - expi(safe) + np.log(np.abs(safe)) + np.euler_gamma
    series = x**2 * np.polyval((n - 1) / n / factorial(n), np.where(small, x, 0))
    with np.errstate(over="ignore"):
        return noise.brownian * j**2 / 4 + np.where(small, series, closed) @ noise.rates


class RateFunction:
    """p(λ) and S(λ) for independent noises. The last axis of a momentum λ is the node."""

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
        """Of one variable, such as a weighted sum of p over the nodes."""
        return cls([(noise, np.array([0]))], np.array([sigma]), correlation_time)

    def at_nodes(self, function: Callable[[Noise, Floats], Floats], momentum: Floats) -> Floats:
        """function(noise, σλ) at each node, along the last axis."""
        values = np.zeros(momentum.shape)
        for noise, nodes in self.groups:
            values[..., nodes] = function(noise, self.sigma[nodes] * momentum[..., nodes])
        return values

    def fluctuation(self, momentum: Floats) -> Floats:
        """The p that the momentum builds up at each node."""
        return self.correlation_time * self.sigma * self.at_nodes(_built_up, momentum)

    def variance(self, momentum: Floats) -> Floats:
        """dp/dλ, the variance of p among the paths that build it up."""
        return self.correlation_time * self.sigma**2 * self.at_nodes(_built_up_slope, momentum)

    def actions(self, momentum: Floats) -> Floats:
        """The action of each node."""
        return self.correlation_time * self.at_nodes(_spent, momentum)

    def action(self, momentum: Floats) -> float:
        """S, summed over the nodes."""
        return float(self.actions(momentum).sum())

    def least_action(self, weights: Floats, target: float) -> float:
        """Of the likeliest p with weights · p = target; infinite if no p gets there."""
        momentum = self.likeliest_momentum(weights, target)
        return np.inf if momentum is None else self.action(momentum)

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


def equivalent_sigma(rate_function: RateFunction, action: float) -> Floats:
    """The σ of a Gaussian noise that reaches as far as each node's own, for this action."""
    spread = 2 * rate_function.unit_variance
    gaussian = (
        np.sqrt(action / spread) * 2 / np.where(rate_function.sigma > 0, rate_function.sigma, 1)
    )
    reach = np.zeros_like(gaussian)
    for sign in (1, -1):
        low, high = np.zeros_like(gaussian), gaussian
        for _ in range(20):  # bisection, for the momentum that has this action
            middle = (low + high) / 2
            with np.errstate(over="ignore"):
                beyond = rate_function.actions(sign * middle) > action
            low = np.where(beyond, low, middle)
            high = np.where(beyond, middle, high)
        reach = np.maximum(reach, np.abs(rate_function.fluctuation(sign * low)))
    return np.maximum(rate_function.sigma, reach / np.sqrt(action * spread))
