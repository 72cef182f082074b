"""The mean time from theory, prefactor included. The package's docstring lists the steps."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rarevents._base.checks import Floats
from rarevents._base.units import exp_or_inf, format_log_time
from rarevents._base.warnings import ApproximationWarning, warn
from rarevents._paper.model.noise import Noise
from rarevents._paper.model.system import System
from rarevents._paper.reductions.action import summed_noise
from rarevents._paper.reductions.extrapolation import warn_of_extrapolation
from rarevents._paper.reductions.normal_form import NormalForm, action_per_jump
from rarevents._paper.reductions.search import TOO_RARE, likeliest_failures
from rarevents._paper.reductions.splits import (
    Split,
    SplitList,
    Trip,
    as_split_or_trip,
    check_own,
    is_fold,
)
from rarevents._trips.rice import Crossing
from rarevents._trips.swing_factor import Swings

from . import validity
from .curvature import Curvature
from .first_passage import log_passage_time
from .fold_delay import absorbing_level
from .union import FailureMode, union

# The share of a jump by which the response to it is taken to overshoot. It decides only whether the
# doubts about a less likely failure mode are reported.
_OVERSHOOT = 0.5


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
    if split is None:
        points, doubts = likeliest_failures(system)
        failures = SplitList(as_split_or_trip(system.grid, point) for point in points)
    else:
        check_own(system, split)
        failures = SplitList([split])
        doubts = []

    timed = [_timed(system, failure) for failure in failures]
    alone = [each.alone for each in timed]
    log_times = np.array([each.log_time for each in alone])
    joint = union(system, alone)

    of_each = [each.doubts for each in timed]
    doubts += validity.doubts_of_whole(
        system, failures, of_each, log_times, joint, all_modes=split is None
    )
    if doubts:
        _warn(doubts, failures[0].action)
    warn_of_extrapolation(system, failures[log_times.argmin()])
    return Prediction(joint.log_time, failures, log_times, doubts)


def _warn(doubts: list[str], action: float) -> None:
    # The sizes are those of the predictions that got a warning in the book's surveys.
    message = (
        f"the prediction may be off: {'; '.join(doubts)}. Such errors are mostly under a factor "
        "of 2, but can pass 10 for trips by jumps"
    )
    if action < TOO_RARE:
        message += ". Check it with sample_rare"
    warn(ApproximationWarning, message)


class _Passage(NamedTuple):
    """The mean time to one failure, if its surface in the space of p were a plane."""

    log_time: float
    extra_action: float  # by which the corrections move that plane outwards
    doubts: validity.Doubts


class _Timed(NamedTuple):
    alone: FailureMode
    doubts: validity.Doubts


def _timed(system: System, failure: Split | Trip) -> _Timed:
    """The mean time to this failure, if there were no other."""
    form = NormalForm.of(system, failure)
    _, noise = summed_noise(system, failure.mode)
    if is_fold(system.grid, failure):
        passage = _through_fold(system, failure, form, noise)
    elif system.relay_time and isinstance(failure, Trip):
        passage = _through_relay(system, failure, form, noise, system.relay_time)
    else:
        passage = _to_limit(system, failure, form, noise)

    curvature = Curvature.of(system, failure)
    log_time = passage.log_time - np.log(curvature.widths).sum()
    passage.doubts.found.extend(validity.doubts_of_surface(curvature))
    return _Timed(FailureMode(failure, log_time, passage.extra_action, curvature), passage.doubts)


def _through_fold(system: System, split: Split | Trip, form: NormalForm, noise: Noise) -> _Passage:
    """The angle needs time to pass the fold, so the noise must go beyond it by a shift."""
    time = system.correlation_time
    shift = form.diffusion_length * absorbing_level(form.drift(time))
    log_time = log_passage_time(noise, form.strength, time, form.threshold + shift)
    found = list(validity.doubts_of_fold(form, noise, time, split.action))
    doubts = validity.Doubts(found, _OVERSHOOT * action_per_jump(noise, form))
    return _Passage(log_time, form.momentum * shift, doubts)


def _to_limit(system: System, failure: Split | Trip, form: NormalForm, noise: Noise) -> _Passage:
    """A line trips at once, or a weak line reaches π. Its flow swings about the slow value."""
    swings = Swings.of(system, failure)
    log_time_factor = swings.log_time_factor()
    log_time = log_passage_time(noise, form.strength, system.correlation_time, form.threshold)
    jump_action = action_per_jump(noise, form)
    found = list(validity.doubts_of_limit(swings, log_time_factor, jump_action, failure.action))
    return _Passage(
        log_time + log_time_factor,
        log_time_factor,
        validity.Doubts(found, _OVERSHOOT * jump_action),
    )


def _through_relay(
    system: System, trip: Trip, form: NormalForm, noise: Noise, relay_time: float
) -> _Passage:
    """The reading of a relay that lags is smooth, so Rice's formula counts its crossings."""
    time = system.correlation_time
    crossing = Crossing.of(noise, form.strength, time, relay_time, form.threshold)
    swings = Swings.of(system, trip)
    log_time_factor = swings.log_time_factor()
    by_bending, by_reversal = _saved_by_nonlinearity(system, trip, crossing)
    extra_action = log_time_factor - by_bending

    jump_action = action_per_jump(noise, form) * swings.share_of_overshoot
    found = list(validity.doubts_of_limit(swings, log_time_factor, jump_action, trip.action))
    found += validity.doubts_of_relay(by_bending, by_reversal)
    doubts = validity.Doubts(found, _OVERSHOOT * jump_action)
    return _Passage(crossing.log_time() + extra_action, extra_action, doubts)


def _saved_by_nonlinearity(system: System, trip: Trip, crossing: Crossing) -> tuple[float, float]:
    """The actions that are saved as the flow leaves its tangent, and as it changes direction.

    With q = mode · p and the flow f in units of q, the flow is taken as the parabola
    f(q) = f(q_c) + (q − q_c) + bend (q − q_c)², where `bend` makes f(0) the flow at rest.
    """
    network = system.grid._network
    line_stiffness = network.capacity * np.cos(network.across(trip.angle))
    mode_stiffness = line_stiffness @ network.across(trip.mode) ** 2
    flow_per_q = line_stiffness[network.lines_joining(trip.line)] / mode_stiffness
    flow_at_limit = abs(trip.limit) / flow_per_q
    flow_at_rest = np.sign(trip.limit) * trip.flow / flow_per_q
    bend = (flow_at_rest - flow_at_limit + crossing.limit) / crossing.limit**2
    no_flow = float(crossing.limit - flow_at_limit)
    return crossing.saved_by_bending(bend), crossing.saved_by_reversal(no_flow)
