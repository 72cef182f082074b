"""The mean time from theory, prefactor included. The package's docstring lists the steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rarevents._base import ApproximationWarning, Floats, check, exp_or_inf, format_log_time, warn
from rarevents._paper.model import Grid, System
from rarevents._paper.reductions.action import summed_noise
from rarevents._paper.reductions.failure import Failure, warn_of_extrapolation
from rarevents._paper.reductions.normal_form import NormalForm
from rarevents._paper.reductions.search import Findings
from rarevents._paper.reductions.splits import Split, SplitList, own_failure
from rarevents._trips.failure_modes import likeliest_failures
from rarevents._trips.relay import lag_of
from rarevents._trips.rice import Crossing
from rarevents._trips.swing_factor import Swings, action_per_jump
from rarevents._trips.trips import Trip, flows_of, reported

from . import validity
from .curvature import Curvature
from .first_passage import log_passage_time
from .fold_delay import FoldDelay, absorbing_level
from .union import FailureTime, union
from .validity import TOO_RARE


@dataclass(frozen=True, eq=False)
class Prediction:
    """The result of `predict`.

    See :doc:`/book/beyond`.

    Attributes
    ----------
    log_mean
        The logarithm of the mean time in seconds, which never overflows.
    splits, log_times
        The failure modes by their action, and ln of the mean time that each would give alone.
        Two of them can cut off the same area, with different lines in the lead. With `trip_at`
        each is a `Split` or a `Trip`, which tells the kind and the line.
    doubts
        Why the theory may be off for this system, a sentence each. If there are none, it has the
        accuracy that the book states.
    """

    log_mean: float
    splits: list[Any]
    log_times: Floats
    doubts: list[str]

    @property
    def mean(self) -> float:
        """The mean time, in seconds."""
        return exp_or_inf(self.log_mean)

    @property
    def action(self) -> float:
        """The least action. A failure mode with a larger one can still have the shortest time."""
        return self.splits[0].action

    def __repr__(self) -> str:
        head = f"Predicted mean time {format_log_time(self.log_mean)} (action {self.action:.4g})"
        if any(isinstance(each, Trip) for each in self.splits):
            head += f"\n  likeliest: {self.splits[self.log_times.argmin()]}"
        return "\n  but ".join([head, *self.doubts])


def predict(system: System, split: Split | Trip | None = None) -> Prediction:
    """The mean time to a split or to the first trip, by theory, with nothing fitted.

    The noise must change much more slowly than the angles. For each way in which the grid can fail,
    the theory gives the mean first-passage time of the noise to that failure. The rates then add,
    less their overlap. See :doc:`/book/beyond` for splits and :doc:`/book/trips` for trips.

    Parameters
    ----------
    system
        The grid, its noise and its relays.
    split
        One element of the list from `splits` or `trips` for this system. If given, only that
        failure counts.

    Returns
    -------
    Prediction
        With the mean time in seconds as `mean`.

    Raises
    ------
    ValueError
        If `split` belongs to another system, or the noise can make no line fail.
    RuntimeError
        If the search for a fold fails on every line.

    Warns
    -----
    ApproximationWarning
        Outside the range in which the theory has been checked against sampling.
    DataWarning
        If the system is calibrated, and the event lies beyond the range of its record.

    Examples
    --------
    >>> import rarevents as rv
    >>> prediction = rv.predict(rv.brazil("a", sigma=0.06))
    >>> print(f"{prediction.mean / 86400:.0f} days")
    9 days
    """
    check.instance("system", system, System)
    if split is None:
        findings = likeliest_failures(system)
        shown = SplitList(reported(system.grid, failure) for failure in findings.required())
    else:
        if not (system.trip_at and isinstance(split, Trip)):
            check.instance("split", split, Split)
        findings = Findings([own_failure(system, split)], doubts=[])
        shown = SplitList([split])

    times = [_time_to(system, failure) for failure in findings.failures]
    joint = union(system, times)
    doubts = [*findings.doubts, *validity.doubts_of_whole(system, times, joint, split is None)]
    if doubts:
        _warn(doubts, shown[0].action)
    log_times = np.array([each.log_time for each in times])
    warn_of_extrapolation(system, findings.failures[log_times.argmin()])
    return Prediction(joint.log_time, shown, log_times, doubts)


def _warn(doubts: list[str], action: float) -> None:
    # The sizes are those of the predictions that got a warning in the book's surveys.
    message = (
        f"the prediction may be off: {'; '.join(doubts)}. Such errors are mostly under a factor "
        "of 2, but can pass 10 for trips by jumps"
    )
    if action < TOO_RARE:
        message += ". Check it with sample_rare"
    warn(ApproximationWarning, message)


def _time_to(system: System, failure: Failure) -> FailureTime:
    """The mean time to this failure, if there were no other."""
    form = NormalForm.of(system, failure)
    _, noise = summed_noise(system, failure.mode)
    time = system.correlation_time
    relay_time = lag_of(system, failure)
    jump_action = action_per_jump(noise, form)

    if failure.kind == "fold":
        # The angle needs time to pass the fold, so the noise must go beyond it by a shift.
        delay = FoldDelay.of(form, time)
        shift = delay.diffusion_length * absorbing_level(delay.drift)
        extra_action = form.momentum * shift
        log_time = log_passage_time(noise, form.strength, time, form.threshold + shift)
        doubts = [*validity.doubts_of_fold(system, failure, form, noise)]
    elif not relay_time:
        # A line trips at once, or reaches π. Its flow swings about the slow value.
        swings = Swings.of(system, failure)
        extra_action = swings.log_time_factor()
        log_time = log_passage_time(noise, form.strength, time, form.threshold) + extra_action
        doubts = [*validity.doubts_of_limit(swings, extra_action, jump_action, failure.action)]
    else:
        # The reading of a relay that lags is smooth, so Rice's formula counts its crossings.
        crossing = Crossing.of(noise, form.strength, time, relay_time, form.threshold)
        swings = Swings.of(system, failure)
        by_swings = swings.log_time_factor()
        by_bending, by_reversal = _saved_by_nonlinearity(system.grid, failure, crossing)
        extra_action = by_swings - by_bending
        log_time = crossing.log_time() + extra_action
        jump_action *= swings.share_of_overshoot
        doubts = [*validity.doubts_of_limit(swings, by_swings, jump_action, failure.action)]
        doubts += validity.doubts_of_relay(by_bending, by_reversal)

    curvature = Curvature.of(system, failure)
    doubts += validity.doubts_of_surface(curvature)
    # The response to a jump is taken to overshoot by half. That decides only whether the doubts
    # about a less likely failure mode are reported.
    return FailureTime(failure, curvature, log_time, extra_action, doubts, jump_action / 2)


def _saved_by_nonlinearity(grid: Grid, trip: Failure, crossing: Crossing) -> tuple[float, float]:
    """The actions that are saved as the flow leaves its tangent, and as it changes direction.

    With q = mode · p and the flow f in units of q, the flow is taken as the parabola
    f(q) = f(q_c) + (q − q_c) + bend (q − q_c)², where `bend` makes f(0) the flow at rest.
    """
    network = grid._network
    flow, limit = flows_of(grid, trip)
    line_stiffness = network.capacity * np.cos(network.across(trip.angle))
    mode_stiffness = line_stiffness @ network.across(trip.mode) ** 2
    flow_per_q = line_stiffness[trip.line] / mode_stiffness
    flow_at_limit = abs(limit) / flow_per_q
    flow_at_rest = np.sign(limit) * flow / flow_per_q
    bend = (flow_at_rest - flow_at_limit + crossing.limit) / crossing.limit**2
    no_flow = float(crossing.limit - flow_at_limit)
    return crossing.saved_by_bending(bend), crossing.saved_by_reversal(no_flow)
