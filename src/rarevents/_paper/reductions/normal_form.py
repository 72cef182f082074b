"""The slow motion near a fold, which is a saddle-node bifurcation.

There only the amplitude a of the mode u moves slowly. Projecting the swing equations on u gives

    m a'' + g a' = (q − q_c) + κ a² / 2,

with m = Σ M u² and g = Σ γ u². The fluctuation q = u · p has the noise strength s, and the fold is
at q = q_c. Without inertia, the angle needs about the *delay* b = (2 g² / (κ s))^(2/5) to escape.
"""

from typing import NamedTuple

import numpy as np

from rarevents._paper.model import System

from .failure import Failure


class NormalForm(NamedTuple):
    """The motion along a split's mode, with q = mode · p."""

    mass: float  # m
    damping: float  # g
    softening: float  # κ
    strength: float  # s
    threshold: float  # q_c
    momentum: float  # of q at the fold

    @classmethod
    def of(cls, system: System, failure: Failure) -> "NormalForm":
        grid, mode = system.grid, failure.mode
        network = grid._network
        return cls(
            mass=float(grid.inertia @ mode**2),
            # A mode with no damping at all is taken as the limit of a little.
            damping=max(float(grid.damping @ mode**2), 1e-15 * network.capacity.min()),
            softening=abs(network.softening(failure.angle, mode)),
            strength=float(np.linalg.norm(system.sigma * mode)),
            threshold=float(mode @ failure.fluctuation),
            momentum=failure.momentum_along_mode,
        )

    @property
    def delay(self) -> float:
        """The delay b, in seconds."""
        return (2 * self.damping**2 / (self.softening * self.strength)) ** (2 / 5)
