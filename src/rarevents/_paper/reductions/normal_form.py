"""The slow motion near a fold, which is a saddle-node bifurcation.

There only the amplitude a of the mode u moves slowly. Projecting the swing equations on u gives

    m a'' + g a' = (q − q_c) + κ a² / 2,

with m = Σ M u² and g = Σ γ u². The fluctuation q = u · p has the noise strength s, and the fold is
at q = q_c. Without inertia, the angle needs about the *delay* b = (2 g² / (κ s))^(2/5) to escape.
"""

from typing import NamedTuple

import numpy as np

from rarevents._paper.model import Noise, System

from .failure import Failure


class NormalForm(NamedTuple):
    """The motion along a split's mode, with q = mode · p."""

    mass: float
    damping: float  # g
    softening: float  # κ
    strength: float  # s
    threshold: float  # q_c
    momentum: float  # of q at the fold
    room: float  # for the amplitude a, until the angle across a line is π

    @classmethod
    def of(cls, system: System, failure: Failure) -> "NormalForm":
        grid, mode = system.grid, failure.mode
        network = grid._network
        across = network.across(failure.angle)
        mode_across = network.across(mode)
        return cls(
            mass=float(grid.inertia @ mode**2),
            # A mode of massless nodes is the limit of no damping.
            damping=max(float(grid.damping @ mode**2), 1e-15 * network.capacity.min()),
            softening=abs(network.softening(failure.angle, mode)),
            strength=float(np.linalg.norm(system.sigma * mode)),
            threshold=float(mode @ failure.fluctuation),
            momentum=failure.momentum_along_mode,
            room=float(1 / np.max(np.abs(mode_across) / (np.pi - np.sign(mode_across) * across))),
        )

    @property
    def delay(self) -> float:
        """The delay b, in seconds."""
        return (2 * self.damping**2 / (self.softening * self.strength)) ** (2 / 5)

    @property
    def diffusion_length(self) -> float:
        """s √b, the distance that q diffuses during the delay."""
        return self.strength * self.delay**0.5

    @property
    def delay_action(self) -> float:
        """The action that it costs to go that much further."""
        return self.momentum * self.diffusion_length

    @property
    def inertia_ratio(self) -> float:
        """The time mass / damping for which inertia acts, over the delay."""
        return self.mass / (self.damping * self.delay)

    def drift(self, correlation_time: float) -> float:
        """How fast q decays at the fold, in diffusion lengths per delay."""
        return self.threshold / correlation_time * self.delay / self.diffusion_length


def action_per_jump(noise: Noise, form: NormalForm) -> float:
    """The action that one jump covers, on average over the forcing along the optimal path."""
    jumps = form.strength * noise.sizes
    by_jumps = noise.rates * jumps * np.expm1((form.momentum * jumps).clip(max=600))
    brownian = noise.brownian * form.strength**2 * form.momentum
    return form.momentum * (by_jumps @ np.abs(jumps)) / (by_jumps.sum() + brownian)
