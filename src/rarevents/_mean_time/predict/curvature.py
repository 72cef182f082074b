"""How the bending of the surface of folds changes the rate of a split.

In coordinates z in which the noise is standard normal, the nearest fold lies at a distance b. If
the surface there has the principal curvatures k towards the origin, it is reached more often than a
plane, by Π (1 − b k)^(−1/2) (Breitung, 1984). With θ a line's angle, du the mode across it and dψ
the response of that line to a step along the surface, the curvatures follow from

    Q = Σ w dψ dψᵀ − c cᵀ / Σ w du²,    w = K sin θ du,    c = Σ w du dψ.

With jumps, z is measured by the covariance of p on its likeliest way to the fold.
"""

from typing import NamedTuple

import numpy as np

from rarevents._base import Floats
from rarevents._paper.model import Stiffness, System
from rarevents._paper.reductions.failure import Failure
from rarevents._paper.reductions.sensitivity import injected

_MOST_DIRECTIONS = 48  # of more noisy nodes, only the directions that bend most count


class Curvature(NamedTuple):
    bends: Floats  # b k for each principal direction
    directions: Floats  # (node, direction): unit vectors in z
    spread: Floats  # dp / dz at each node

    @classmethod
    def of(cls, system: System, failure: Failure) -> "Curvature":
        grid, mode = system.grid, failure.mode
        network = grid._network
        across = network.across(failure.angle)
        mode_across = network.across(mode)
        rate_function = failure.rate_function
        spread = np.sqrt(rate_function.variance(failure.momentum))
        normal = spread * mode / np.linalg.norm(spread * mode)
        weight = network.capacity * np.sin(across) * mode_across
        # A spring across the leading line makes the Laplacian regular, and is never stretched by
        # a step along the surface.
        springs = np.full(len(across), 1e-9)  # for lines in series that fold together
        springs[np.argmax(np.abs(mode_across))] = 2
        held = Stiffness(network, network.capacity * (np.cos(across) + springs))

        def tangent(z: Floats) -> Floats:
            return z - np.outer(normal, normal @ z)

        def bent(z: Floats) -> Floats:
            """Q z"""
            moved = network.across(held.solve(injected(grid, spread[:, None] * tangent(z))))
            if failure.kind == "fold":  # at a limit the mode is not free to move
                moved -= np.outer(mode_across, (weight * mode_across) @ moved) / (
                    weight @ mode_across**2
                )
            back = held.solve(network.incidence.T @ (weight[:, None] * moved))
            return tangent(spread[:, None] * (back - np.average(back, 0, grid.damping)))

        noisy = np.flatnonzero(spread)
        basis: Floats = np.zeros((len(spread), min(len(noisy), _MOST_DIRECTIONS)))
        basis[noisy] = np.random.default_rng(0).normal(size=basis[noisy].shape)
        if len(noisy) > _MOST_DIRECTIONS:
            basis = bent(basis)
        basis[noisy] = np.linalg.qr(basis[noisy])[0]
        momentum = failure.momentum_along_mode
        # The bending acts on p before a relay has smoothed it.
        momentum *= system.correlation_time / (2 * rate_function.unit_variance)
        bends, vectors = np.linalg.eigh(momentum * basis.T @ bent(basis))
        return cls(bends, basis @ vectors, spread)

    @property
    def widths(self) -> Floats:
        """The spread of the splits along each direction; bounded where the formula diverges."""
        return (1 - self.bends.clip(max=0.9)) ** -0.5
