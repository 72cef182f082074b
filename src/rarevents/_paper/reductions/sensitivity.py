"""The static linear response of the lines to p: the DC power flow about the operating point.

If p changes slowly, the common frequency takes up its sum in proportion to the damping. With L the
Laplacian, the angles then change by δφ, where

    L δφ = p − γ Σp / Σγ.

A line's *mode* u is the motion of the angles when power is sent from one of its ends to the other,
scaled so that the angle across the line grows by 1. Its *stiffness* k is the power that this takes,
so L u is +k at one end and −k at the other. A common angle is added to u so that Σ γ u = 0. Now
multiply the equation above by u. L is symmetric, and the term with γ drops out, so the line's angle
changes by u · p / k. One solve thus tells how the line responds to every node.
"""

from typing import Any, NamedTuple

import numpy as np

from rarevents._base import Floats, Ints, checkpoint
from rarevents._paper.model import Grid, Network, Stiffness, System, largest_jumps


def injected(grid: Grid, fluctuation: Floats) -> Floats:
    """p − γ Σp / Σγ, which is what the lines see of p. The first axis is the node."""
    share = grid.damping / grid.damping.sum()
    return fluctuation - np.multiply.outer(share, fluctuation.sum(axis=0))


def line_mode(
    network: Network, stiffness: Stiffness, line: int | Ints, weight: Floats
) -> tuple[Floats, Any]:
    """u and k of a line, or of several as columns. The mean of u with this `weight` is zero."""
    dipole = np.zeros((*np.shape(line), network.size))
    np.put_along_axis(dipole, network.ends[line], [1, -1], axis=-1)
    shape = stiffness.solve(dipole.T)
    compliance = np.sum(dipole.T * shape, axis=0)
    return (shape - np.average(shape, 0, weight)) / compliance, 1 / compliance


def spare(grid: Grid, limit: Floats | float = np.pi) -> Floats:
    """The linear change of each line's angle θ at which it fails, as (line, direction).

    Direction 0 is up, and 1 is down. The line fails when its flow is that of the angle `limit`, or
    that of π/2 where the limit is π. So the result is (sin limit ∓ sin θ) / cos θ.
    """
    angle = np.outer(grid._across, [1, -1])
    limit = np.reshape(limit, (-1, 1))
    to_limit = (np.sin(limit) - np.sin(angle)) / np.cos(angle)
    # The same for π/2, in a form that stays positive for a line on a loop that is beyond it
    to_right_angle = np.tan((np.pi / 2 - angle).clip(1e-9, 3.0) / 2)
    return np.where(limit < np.pi, to_limit, to_right_angle)


class Sensitivity:
    """The Laplacian at the operating point, factorized once for many responses."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._stiffness = grid._network.stiffness(grid.operating_point())

    def response(self, fluctuation: Floats) -> Floats:
        """The change of the angle across each line, for each column of p."""
        angle = self._stiffness.solve(injected(self._grid, fluctuation))
        return self._grid._network.across(angle)

    def variance(self, sigma: Floats) -> Floats:
        """Σ (σ_i ∂θ/∂p_i)² for the angle θ across each line; estimated if the nodes are many."""
        return np.sum(self.response(noise_patterns(sigma, 128)) ** 2, axis=1)

    def mode(self, line: int | Ints, weight: Floats | None = None) -> tuple[Floats, Any]:
        """The `line_mode`, by default without the common rotation that the damping sets."""
        weight = self._grid.damping if weight is None else weight
        return line_mode(self._grid._network, self._stiffness, line, weight)


def noise_patterns(sigma: Floats, most: int) -> Floats:
    """Columns whose squared responses add up like those of the nodes: exactly, or on average."""
    noisy = np.flatnonzero(sigma)
    patterns = np.zeros((len(sigma), min(len(noisy), most)))
    if len(noisy) <= most:
        patterns[noisy] = np.diag(sigma[noisy])
    else:
        signs = np.random.default_rng(0).choice([-1, 1], (len(noisy), most))
        patterns[noisy] = sigma[noisy, None] * signs / np.sqrt(most)
    return patterns


class LineModes(NamedTuple):
    """The response of each line, projected on its static shape alone.

    With x the change of the line's angle, mass x'' + damping x' + stiffness x = q(t), where q has
    the noise strength `strength`. For a line whose removal splits the grid, this is the
    motion of two rigid areas, and exactly so if they have the same M / γ.
    """

    mass: Floats
    damping: Floats
    stiffness: Floats
    capacity: Floats  # the stiffness of the same mode in the unloaded grid
    strength: Floats
    jump: Floats  # the largest single jump of q
    headroom: Floats  # the q that takes the line to π/2


def line_modes(system: System) -> LineModes:
    """For the lines that feel the noise."""
    grid = system.grid
    network = grid._network
    sensitivity = Sensitivity(grid)
    jumps = largest_jumps(system)
    # The common rotation that keeps pace with a mode is set by damping, and a little by inertia.
    weight = grid.damping + grid.inertia / system.correlation_time
    to_right_angle = spare(grid).min(axis=1).clip(min=0.01)  # a line on a loop may be there at rest
    count = len(network.ends)
    blocks = []
    for lines in np.split(np.arange(count), range(128, count, 128)):  # to bound the memory
        checkpoint()
        shapes, stiffness = sensitivity.mode(lines, weight)
        block = LineModes(
            mass=grid.inertia @ shapes**2,
            damping=grid.damping @ shapes**2,
            stiffness=stiffness,
            capacity=network.capacity @ network.across(shapes) ** 2,
            strength=np.sqrt(system.sigma**2 @ shapes**2),
            jump=np.abs(jumps[:, None] * shapes).max(axis=0),
            headroom=stiffness * to_right_angle[lines],
        )
        blocks.append(block)
    modes = LineModes(*np.hstack(blocks))
    noisy = modes.strength > 1e-9 * modes.strength.max()
    return LineModes(*(field[noisy] for field in modes))
