"""The mean time to the first of several failure modes, whose surfaces may nearly coincide.

Each is a half-space of p, beyond the plane that touches its surface at the likeliest point. They
are taken from the likeliest on, and each adds its rate times the share of its events that lie in
none of the earlier half-spaces. So the sum is never below the rate of the likeliest, equal failure
modes count once, and independent ones add up. The shares are means over fixed sample points.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri, ndtri_exp

from rarevents._base import Floats
from rarevents._paper.model import Noise, System
from rarevents._paper.reductions.failure import Failure
from rarevents._trips.relay import Pulse, lag_of, memory_of

from .curvature import Curvature

_POINTS = 4096  # for Gaussian noise, where they give a share to 0.3 % of the failure's rate
_POINTS_WITH_JUMPS = 16_384  # to 1 %
_MOST_NEIGHBOURS = 128  # of a failure; those that cover most


class FailureTime(NamedTuple):
    """The mean time to one failure, if there were no other."""

    failure: Failure
    curvature: Curvature
    log_time_if_flat: float  # if its surface in the space of p were a plane
    extra_action: float  # by which the delay, the swings and the bending move that plane outwards
    doubts: list[str]
    overshoot_action: float  # by which the overshoot after a jump might lower the action

    @property
    def log_time(self) -> float:
        return self.log_time_if_flat - np.log(self.curvature.widths).sum()


class Union(NamedTuple):
    log_time: float
    log_times: Floats  # for each failure mode, ln of one over the rate that it adds
    start: float  # seconds in which the noise builds up from rest, and hardly anything fails


def union(system: System, times: list[FailureTime]) -> Union:
    """T = start + 1 / Σ share_i / (T_i − start), where T_i is the mean time of one mode alone."""
    alone = np.array([each.log_time for each in times])
    order = np.argsort(alone, kind="stable")
    ranked = [times[k] for k in order]
    modes = np.array([each.failure.mode for each in ranked])
    levels = np.array([each.failure.mode @ each.failure.fluctuation for each in ranked])
    momenta = np.array([each.failure.momentum_along_mode for each in ranked])
    extras = np.array([each.extra_action for each in ranked])
    shares = np.ones(len(times))
    for rank, each in enumerate(ranked[1:], 1):
        # The earlier planes, moved by their own corrections relative to those of this one
        shifts = (extras[:rank] - each.extra_action) / momenta[:rank]
        shares[order[rank]] = _own_share(system, each, modes[:rank], levels[:rank] + shifts)

    # The variance of p grows from rest as 1 − exp(−2αt), so the action exceeds its final value S by
    # about S exp(−2αt). The start lasts until that excess is 1/2. Each T_i includes it, but it
    # passes only once for all.
    start = memory_of(system) / 2 * math.log(1 + 2 * ranked[0].failure.action)
    start = min(start, math.exp(min(ranked[0].log_time, 700)) / 2)
    log_start = math.log(max(start, 1e-300))
    after_start = alone + np.log1p(-np.exp(log_start - alone))
    log_times = after_start - np.log(shares.clip(min=1e-300))
    log_rate = logsumexp(-log_times)
    return Union(float(np.logaddexp(-log_rate, log_start)), log_times, start)


def _own_share(system: System, time: FailureTime, modes: Floats, levels: Floats) -> float:
    """The share of a failure's events at which no mode · p is beyond its level.

    Round the likeliest event, p = fluctuation + spread z with z of variance 1. The density of the
    events falls as exp(−steepness t) with the depth t along the failure's normal.
    """
    curvature, failure = time.curvature, time.failure
    gaussian = failure.rate_function.gaussian
    normal = failure.mode * curvature.spread
    normals = modes * curvature.spread
    steepness = failure.momentum_along_mode * float(np.linalg.norm(normal))
    normal /= np.linalg.norm(normal)
    lengths = np.linalg.norm(normals, axis=1).clip(min=1e-300)
    normals /= lengths[:, None]
    gaps = (levels - modes @ failure.fluctuation) / lengths - 1e-7  # so that a tie counts once
    cosines = normals @ normal
    aside = normals - np.outer(cosines, normal)
    # A surface that bends towards the origin spreads its events further along it.
    aside += (aside @ curvature.directions * (curvature.widths - 1)) @ curvature.directions.T

    width = np.linalg.norm(aside, axis=1).clip(min=1e-9)
    covered = ndtr((cosines / max(steepness, 1) - gaps) / width) - ndtr(-levels / lengths)
    # Another failure counts if it covers some events. With jumps that share is not known, and any
    # normal that is not nearly perpendicular counts.
    matters = covered > 1e-4 if gaussian else cosines > 0.02
    near = np.flatnonzero(matters)[np.argsort(-covered[matters])[:_MOST_NEIGHBOURS]]
    if not len(near):
        return 1.0
    if gaussian:
        depth, sideways = _gaussian_events(steepness, aside[near])
        weights = np.ones(len(depth))
    else:
        projected = _projections(system, failure, np.vstack([normal, aside[near]]))
        depth, sideways = projected[:, 0], projected[:, 1:]
        weights = np.where(depth > 0, np.exp(-steepness * np.abs(depth)), 0)
    own = np.all(np.outer(depth, cosines[near]) + sideways < gaps[near], axis=1)
    return float(weights @ own / max(weights.sum(), 1e-300))


def _gaussian_events(distance: float, directions: Floats) -> tuple[Floats, Floats]:
    """Depths beyond a plane at this distance, and projections on directions within it."""
    uniform, normal = _even_points()
    depth = -ndtri_exp(np.log(uniform) + log_ndtr(-distance)) - distance
    return depth, _correlated(normal, directions)


def _projections(system: System, failure: Failure, directions: Floats) -> Floats:
    """Of z on these directions, by (point, direction), for noise tilted towards the failure."""
    random = np.random.default_rng(0)
    weight = np.abs(directions).max(axis=0)
    # The sum over all other nodes is nearly Gaussian.
    jumping = np.argsort(-weight)[: min(24, np.count_nonzero(weight))]
    rest = np.delete(directions, jumping, axis=1)
    projected = _correlated(random.standard_normal((_POINTS_WITH_JUMPS, len(directions))), rest)
    pulse = Pulse.of(system.correlation_time, lag_of(system, failure))
    for node in jumping.tolist():
        z = _tilted_draws(
            system.noise[node], system.sigma[node] * failure.momentum[node], pulse, random
        )
        projected += np.outer(z, directions[:, node])
    return projected


def _tilted_draws(noise: Noise, tilt: float, pulse: Pulse, random: np.random.Generator) -> Floats:
    """Of ∫ h ξ du for noise that is tilted by σλ h, scaled to the mean 0 and the variance 1."""
    count = _POINTS_WITH_JUMPS
    sizes = np.outer(pulse.heights, noise.sizes)
    rates = np.outer(pulse.weights, noise.rates) * np.exp(tilt * sizes)
    variance = np.sum(rates * sizes**2) + noise.brownian * pulse.weights @ pulse.heights**2
    large = sizes**2 > 0.3**2 * variance  # smaller jumps add up like a Gaussian
    sizes = sizes[large] / np.sqrt(variance)
    rates = rates[large]
    total = random.poisson(count * rates.sum())  # the jumps of all draws together
    points = rates.sum() * np.sort(random.random(total))
    owners = random.integers(count, size=len(points))
    jumps = np.bincount(owners, sizes[np.searchsorted(np.cumsum(rates), points)], count)
    rest = np.sqrt(max(1 - rates @ sizes**2, 0))
    return jumps - rates @ sizes + rest * random.standard_normal(count)


def _correlated(normal: Floats, directions: Floats) -> Floats:
    """Projections of a standard normal vector. The principal axes take the first columns."""
    axes, lengths, _ = np.linalg.svd(directions, full_matrices=False)
    return normal[:, : len(lengths)] @ (axes * lengths).T


@cache
def _even_points() -> tuple[Floats, Floats]:
    """Evenly spread uniform numbers, and standard normals beside each."""
    uniform = (np.arange(_POINTS) + 0.5) / _POINTS
    normal = np.random.default_rng(0).standard_normal((_POINTS, _MOST_NEIGHBOURS))
    # Richtmyer's sequence, on the square roots of the first primes
    lattice = np.outer(np.arange(_POINTS) + 0.5, np.sqrt([2, 3, 5, 7, 11, 13])) % 1
    normal[:, : lattice.shape[1]] = ndtri(lattice)
    return uniform, normal
