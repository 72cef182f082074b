"""Lines whose flow reverses while the relay waits, which the linear theory takes too lightly.

A relay averages the flow's magnitude, so a fluctuation of either sign raises its reading. With x
the flow in standard deviations, F its value at rest and time in correlation times, ∫ a |x| dt has
the cumulant function Λ(a) per unit of time: the largest eigenvalue of ∂² − (x − F) ∂ + a |x|. For x
itself that is a² + a F. On the way to a trip a grows as exp(t / relay_time), so the magnitude saves
the action (relay_time / correlation_time) ∫ (Λ − a² − a F) da / a, if the relay is slow.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from rarevents._base.checks import Floats
from rarevents._base.time_limit import checkpoint
from rarevents._paper.model.grid import line_name
from rarevents._paper.model.system import System, limits
from rarevents._paper.reductions.sensitivity import (
    Sensitivity,
    spare,
)

from .relay import reading_rate_function

# The share of the rate that such flows may add on any line. On a single line, with Gaussian noise
# and the turbine's, the prediction was within 15 % up to there.
LARGEST_MISSED_RATE = 0.1
_AT_REST = np.linspace(0, 5, 21)  # the values of F for which the saving is worked out


class Reversal(NamedTuple):
    action: float  # with the saving
    saving: float
    doubt: str


def reversal(system: System, action: float) -> Reversal | None:
    """Of the lines that may matter beside a failure of this action, the one that saves most."""
    if not system.relay_time:
        return None
    grid, time = system.grid, system.correlation_time
    network = grid._network
    limit = limits(system)
    sensitivity = Sensitivity(grid)
    deviation = np.sqrt(time / 2) * np.sqrt(sensitivity.variance(system.sigma)).clip(min=1e-150)
    saving = np.interp(np.abs(np.tan(grid._across)) / deviation, _AT_REST, _savings(), right=0)
    # A relay that is not slow saves less.
    saving *= system.relay_time / time * system.relay_time / (system.relay_time + time)

    rate_function = reading_rate_function(system)
    needed = spare(grid, limit)
    candidates = (limit < np.pi) & (np.expm1(saving.clip(max=1)) > LARGEST_MISSED_RATE)
    found = []
    for line in np.flatnonzero(candidates).tolist():
        checkpoint()
        mode, spring = sensitivity.mode(line)
        own = np.inf  # the action of this line, in the likelier direction
        for sign, change in zip((1, -1), needed[line], strict=True):
            momentum = rate_function.likeliest_momentum(sign * mode, spring * change)
            if momentum is not None:
                own = min(own, rate_function.actions(momentum).sum())
        lowered = max(min(own - action, 1e300), 0) - saving[line]
        missed_rate = np.exp(min(-lowered, 1)) * -np.expm1(-saving[line])
        if missed_rate > LARGEST_MISSED_RATE:
            name = line_name(grid.labels, network.ends[line])
            doubt = (
                f"the flow on line {name} reverses while its relay waits, which lowers its "
                f"action by about {saving[line]:.1g}"
            )
            found.append(Reversal(max(own - saving[line], 0), saving[line], doubt))
    return max(found, key=lambda each: each.saving, default=None)


@cache
def _savings() -> Floats:
    """∫ (Λ − a² − a F) da / a for each F, with the eigenvalue problem in Schrödinger's form."""
    x, step = np.linspace(-12, 12, 241, retstep=True)
    slopes = np.linspace(0.05, 2.45, 25)
    coupling = np.full(len(x) - 1, step**-2)

    def largest(potential: Floats) -> float:
        diagonal, last = potential - x**2 / 4 - 2 * step**-2, len(x) - 1
        return float(eigvalsh_tridiagonal(diagonal, coupling, "i", (last, last))[0])

    excess = [
        [largest(a * np.abs(x + at_rest)) - largest(a * (x + at_rest)) for a in slopes]
        for at_rest in _AT_REST
    ]
    return np.sum(excess / slopes, axis=1) * (slopes[1] - slopes[0])
