"""Failures that the theory of slow noise ranks too low, because the lines do not follow p exactly.

There are three causes. For each, a few patterns of noise *probe* all lines at once, the lines that
come near are looked at closely, and their action is compared with that of the likeliest failure.

overshoot
    After a jump of p, a flow can swing twice as far as its balance moves.
resonance
    Every change of p sets the machines swinging, and the swings add up over M/γ seconds.
reversal
    A relay averages the magnitude of the flow, so a fluctuation of either sign raises its reading.
"""

import heapq
import math
from collections.abc import Iterator
from functools import cache
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from rarevents._base import Floats, Ints, checkpoint
from rarevents._paper.model import System, largest_jumps, limits, line_name
from rarevents._paper.reductions.action import equivalent_sigma
from rarevents._paper.reductions.failure import ACTION_RANGE, Failure
from rarevents._paper.reductions.sensitivity import Sensitivity, noise_patterns, spare

from .failure_modes import trips_of_line
from .relay import reading_rate_function
from .transfer import LinearResponse

Cause = Literal["overshoot", "resonance", "reversal"]

OVERSHOOT = "jumps can carry a trip, and make the flow overshoot, so that lines trip sooner"
_PROBES = 12  # patterns of noise, for the two causes that need the grid's modes
_FLOWS_AT_REST = np.linspace(0, 5, 21)  # the values of F in `_savings`


class Hidden(NamedTuple):
    """One line that fails sooner than slow theory says."""

    cause: Cause
    line: str  # its name
    action: float  # with this cause
    saving: float  # by how much that is less than without it
    failure: Failure | None = None  # of an overshoot, for a sampler to aim at

    def __str__(self) -> str:
        if self.cause == "overshoot":
            return OVERSHOOT
        if self.cause == "resonance":
            return (
                f"lightly damped swings can make line {self.line} fail, at an action of about "
                f"{self.action:.2g}"
            )
        return (
            f"the flow on line {self.line} reverses while its relay waits, which lowers its action "
            f"by about {self.saving:.1g}"
        )


def hidden_failures(system: System, action: float, *causes: Cause) -> Iterator[Hidden]:
    """Those that may matter beside a failure of this action, cause by cause.

    It gives every overshoot, but only the likeliest resonance and the reversal that saves most.
    """
    response = LinearResponse(system)
    for cause in causes:
        if cause == "overshoot":
            yield from _overshoots(system, response, action)
        elif cause == "resonance":
            found = _resonances(system, response, action)
            yield from heapq.nsmallest(1, found, key=lambda each: each.action)
        else:
            yield from heapq.nlargest(1, _reversals(system, action), key=lambda each: each.saving)


def _name(system: System, line: int) -> str:
    return line_name(system.grid.labels, system.grid.lines[line])


def _overshoots(system: System, response: LinearResponse, action: float) -> Iterator[Hidden]:
    """A second way for a line to trip, in which a jump counts with the peak reading after it."""
    if not (system.trip_at and largest_jumps(system).any()):
        return
    grid = system.grid
    rate_function = reading_rate_function(system)
    lag = system.relay_time or 0.0
    limit = limits(system)
    sigma = equivalent_sigma(rate_function, action + ACTION_RANGE)
    spare_angle = np.maximum(limit - np.abs(grid._across), 1e-9)
    # The variance of the response to all nodes at which a line comes within the range of actions
    needed = spare_angle**2 / (2 * rate_function.unit_variance * (action + ACTION_RANGE))
    probes = map(response.to_forcing, noise_patterns(sigma, _PROBES).T)
    probed = sum(probe.peak(lag) ** 2 for probe in probes)
    comes_near = 3 * probed > needed  # so few probes may be off by this factor

    for line in np.flatnonzero((limit < np.pi) & comes_near).tolist():
        transfer = response.of_line(line)
        slow, peak = np.zeros((2, len(sigma)))  # the line's response to each node
        slow[system.sigma > 0] = transfer.gain
        peak[system.sigma > 0] = transfer.peak(lag)
        # Only the last jump overshoots, and it covers at most this share of the way.
        share = (np.abs(peak) * largest_jumps(system) / spare_angle[line]).clip(max=1)
        felt = slow + share * (peak - slow)
        if felt**2 @ sigma**2 < needed[line] or np.allclose(felt, slow, 1e-3, 0):
            continue
        for trip in trips_of_line(system, line):
            distance = grid._network.across(trip.angle - grid.operating_point())[line]
            momentum = rate_function.likeliest_momentum(felt, distance)
            if momentum is None:
                continue
            lowered = rate_function.action(momentum)
            saving = rate_function.least_action(slow, distance) - lowered
            if saving > 0.5:  # else it is no failure mode of its own
                sudden = trip._replace(momentum=momentum, action=min(lowered, trip.action))
                yield Hidden("overshoot", _name(system, line), sudden.action, saving, sudden)


class _Barriers(NamedTuple):
    """What each line must overcome to fail. The noise is taken to be Gaussian.

    Slow noise gives the line's angle a variance of v times that of p for σ = 1, and the swings
    raise that to w. For one mode, w / v = 1 + α M / γ. The action is height / (v + weight (w − v)).
    """

    height: Floats
    weight: Floats
    lag: Floats  # of the relay through which the line is seen

    @classmethod
    def at(cls, system: System, limit: Floats) -> "_Barriers":
        # A swing must carry a line without a limit over its saddle. That takes 16/3 times the
        # energy of a linear swing up to the fold.
        weight = np.where(limit < np.pi, 1, 3 / 16)
        lag = np.where(limit < np.pi, system.relay_time or 0.0, 0.0)
        unit_variance = system.correlation_time**2 / (system.correlation_time + lag) / 2
        return cls(spare(system.grid, limit).min(axis=1) ** 2 / (2 * unit_variance), weight, lag)

    def actions(self, lines: Ints | int, v: Any, w: Any) -> tuple[Any, Any]:
        """Without the swings, and with them."""
        swinging = v + self.weight[lines] * np.maximum(w - v, 0)
        return self.height[lines] / (v + 1e-200), self.height[lines] / (swinging + 1e-200)


def _resonances(system: System, response: LinearResponse, action: float) -> Iterator[Hidden]:
    grid = system.grid
    if system.trip_at:
        yield from _swings_over(_Barriers.at(system, limits(system)), system, response, action)
    # A relay that lags leaves a swing the time to carry even a rated line over its saddle.
    lightly_damped = np.any(grid.inertia >= system.correlation_time * grid.damping + 1e-300)
    if lightly_damped and (system.relay_time or not system.trip_at):
        no_limits = np.full(len(grid.lines), np.pi)
        yield from _swings_over(_Barriers.at(system, no_limits), system, response, action)


def _swings_over(
    barriers: _Barriers, system: System, response: LinearResponse, action: float
) -> Iterator[Hidden]:
    """The lines whose swings lower their action by over 3, so that slow theory misranks them."""
    time = system.correlation_time
    v, w = np.zeros((2, len(barriers.lag)))
    for probe in map(response.to_forcing, noise_patterns(system.sigma, _PROBES).T):
        v += probe.gain**2
        for lag in np.unique(barriers.lag):
            w[barriers.lag == lag] += probe.variance(time, lag)[barriers.lag == lag]
    rough_slow, rough = barriers.actions(np.arange(len(v)), v, w)
    # The probes give only rough variances, so the shortlist is generous.
    near = np.flatnonzero((rough < 3 * (action + 10)) & (rough_slow - rough > 3 / 4))
    shortlist = near[np.argsort(rough[near])[:16]]

    squares = system.sigma[system.sigma > 0] ** 2
    for line in shortlist.tolist():
        transfer = response.of_line(line)
        whole = transfer.variance(time, barriers.lag[line]) @ squares
        slow, swinging = barriers.actions(line, transfer.gain**2 @ squares, whole)
        # A failure whose action is 2.5 above the least has 8 % of its rate. But swings come about
        # once a second, and so make many more attempts than p does.
        margin = 2.5 + math.log(max(time, 1)) * (1 - swinging / slow)
        if slow - swinging >= 3 and swinging <= action + margin:
            yield Hidden("resonance", _name(system, line), swinging, slow - swinging)


def _reversals(system: System, action: float) -> Iterator[Hidden]:
    """The lines on which a flow that reverses adds over a tenth to the rate.

    Up to there, the prediction on a single line was within 15 %, with Gaussian noise and with the
    turbine's.
    """
    if not system.relay_time:
        return
    grid, time = system.grid, system.correlation_time
    sensitivity = Sensitivity(grid)
    deviation = np.sqrt(time / 2) * np.sqrt(sensitivity.variance(system.sigma)).clip(min=1e-150)
    flow_at_rest = np.abs(np.tan(grid._across)) / deviation
    saving = np.interp(flow_at_rest, _FLOWS_AT_REST, _savings(), right=0) * system.relay_time / time
    saving *= system.relay_time / (system.relay_time + time)  # a relay that is not slow saves less

    rate_function = reading_rate_function(system)
    limit = limits(system)
    distance = spare(grid, limit)
    may_add_a_tenth = saving > math.log(1.1)
    for line in np.flatnonzero((limit < np.pi) & may_add_a_tenth).tolist():
        checkpoint()
        mode, stiffness = sensitivity.mode(line)
        up, down = stiffness * distance[line]
        own = min(rate_function.least_action(mode, up), rate_function.least_action(-mode, down))
        # The line's rate over that of the likeliest failure, times the share of it that is missed
        log_ratio = saving[line] - max(own - action, 0)
        if np.exp(min(log_ratio, 1)) * -np.expm1(-saving[line]) > 0.1:
            lowered = max(own - saving[line], 0)
            yield Hidden("reversal", _name(system, line), lowered, saving[line])


@cache
def _savings() -> Floats:
    """The action that reversals save a slow relay, over relay_time / correlation_time, for each F.

    Let x be the flow in standard deviations, F its value at rest, and time in correlation times.
    Then ∫ a |x| dt has the cumulant function Λ(a) per unit of time, the largest eigenvalue of
    ∂² − (x − F) ∂ + a |x|; here in Schrödinger's form. For x itself that is a² + a F. On the way to
    a trip a grows as exp(t / relay_time), so the magnitude saves ∫ (Λ − a² − a F) da / a.
    """
    x, step = np.linspace(-12, 12, 241, retstep=True)
    slopes = np.linspace(0.05, 2.45, 25)
    coupling = np.full(len(x) - 1, step**-2)

    def largest(potential: Floats) -> float:
        diagonal, last = potential - x**2 / 4 - 2 * step**-2, len(x) - 1
        return float(eigvalsh_tridiagonal(diagonal, coupling, "i", (last, last))[0])

    excess = [
        [largest(a * np.abs(x + at_rest)) - largest(a * (x + at_rest)) for a in slopes]
        for at_rest in _FLOWS_AT_REST
    ]
    return np.sum(excess / slopes, axis=1) * (slopes[1] - slopes[0])
