"""A failure mode: one way for the grid to fail, at the likeliest p that brings it about."""

from typing import Literal, NamedTuple

import numpy as np

from rarevents._base import DataWarning, Floats, warn
from rarevents._paper.model import Grid, System

from .action import RateFunction

ACTION_RANGE = 9.0  # a failure whose action is so far above the least adds 1e-4 to the rate
NEARLY_HALF_TURN = 3.1  # radians

# At a *fold* the operating point vanishes, in a saddle-node bifurcation. At a *half turn* a weak
# line on a loop reaches π although the grid could still hold. Both count as splits, since both
# end a simulated run. At a *trip* a line reaches a smaller angle that was given as its limit.
Kind = Literal["fold", "half turn", "trip"]


class Failure(NamedTuple):
    """Users get it as a `Split` or a `Trip`."""

    kind: Kind
    line: int  # the *leading* line: it trips, or its angle moves about the most
    angle: Floats  # of each node, as the grid fails
    mode: Floats  # u, the normal of the surface in p; the leading line's mode at these angles
    momentum: Floats  # λ = ∂S/∂p, a multiple of u
    fluctuation: Floats  # p
    action: float  # S
    rate_function: RateFunction  # which ties the last three together
    twin: bool = False  # whether another trip has the same p, as in series; their swings may differ

    @classmethod
    def at(
        cls,
        kind: Kind,
        line: int,
        angle: Floats,
        mode: Floats,
        momentum: Floats,
        rate_function: RateFunction,
    ) -> "Failure":
        angle = angle - angle.mean()
        fluctuation = rate_function.fluctuation(momentum)
        action = rate_function.action(momentum)
        return cls(kind, line, angle, mode, momentum, fluctuation, action, rate_function)

    @property
    def momentum_along_mode(self) -> float:
        """λ / u, which is the momentum of q = u · p."""
        return float(self.mode @ self.momentum / (self.mode @ self.mode))


def kind_of_split(grid: Grid, angle: Floats) -> Kind:
    """Of a split at these angles."""
    widest = np.abs(grid._network.across(angle)).max()
    return "half turn" if widest > NEARLY_HALF_TURN else "fold"


def exporting_area(grid: Grid, split: Failure) -> np.ndarray:
    """Which nodes run ahead in a split: those at which its mode is above some level.

    The paper takes the sign of the Fiedler vector. At a fold the mode is that vector, but on a mesh
    it has more than two values. So each level that cuts the leading line is tried, and the cut that
    carries the largest share of its capacity is taken. The least capacity would not do, since the
    cut round a bus that only passes power on has little capacity, but no load.
    """
    network = grid._network
    rank = np.unique(-split.mode.round(7), return_inverse=True)[1]
    # Cut k has the ranks up to k on one side. A line crosses the cuts from `first` to `last` − 1.
    first, last = np.sort(rank[network.ends], axis=1).T
    forward = np.sign(network.across(split.mode)) * np.sin(network.across(split.angle))
    cuts = slice(first[split.line], last[split.line])

    def over_each_cut(values: Floats) -> Floats:
        entering = np.bincount(first, values, len(rank))
        leaving = np.bincount(last, values, len(rank))
        return np.cumsum(entering - leaving)[cuts]

    flow = over_each_cut(network.capacity * forward)
    capacity = over_each_cut(network.capacity)
    return rank <= cuts.start + np.argmax(flow / capacity)


def warn_of_extrapolation(system: System, failure: Failure) -> None:
    """A system that was calibrated on a record knows in which range that has validated it."""
    if system._validated_range is not None:
        warn(DataWarning, *system._validated_range.doubts(system, failure))
