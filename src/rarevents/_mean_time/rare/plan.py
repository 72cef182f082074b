"""Step 1: what theory says before anything is sampled."""

from typing import NamedTuple

from rarevents._paper.model.system import System, largest_jumps
from rarevents._paper.reductions.failure import ACTION_RANGE, TOO_RARE, Failure
from rarevents._paper.simulation.step_size import Step, default_step
from rarevents._trips.failure_modes import likeliest_failures
from rarevents._trips.overshoots import overshoots
from rarevents._trips.reversals import reversal
from rarevents._trips.ringing import ringing

from .tilts import Guide

# Below these actions, direct sampling is cheaper. Trips by jumps take long even at a small one.
_LEAST_RARE_ACTION = 4.5
_LEAST_RARE_ACTION_OF_JUMP_TRIPS = 2.0
_LARGEST_DIRECT_ACTION = 10.0  # that direct sampling can still reach
_COVERED_SAVING = 2.0  # of the action by a flow that reverses, up to which the tilts still serve
_REORDERING_ACTION = 2  # if fast noise adds more to the least action, it may reorder the modes
_LARGEST_BIAS = 0.007  # of the time step, as a share of the mean time


class Plan(NamedTuple):
    likeliest: Failure  # by the action for slow noise
    guides: list[Guide]  # one for each failure mode, by the action corrected for fast noise
    step: Step | None  # for the windows; None if the system is to be sampled directly


def make_plan(system: System, rtol: float) -> Plan:
    failures = _failure_modes(system)
    guides = by_action([Guide.of(system, failure) for failure in failures])
    action = guides[0].action
    if action > TOO_RARE:
        raise ValueError(f"the action is about {action:.3g}, too large to sample; use predict")
    if not is_rare(system, action) or _needs_direct_sampling_or_raise(system, action):
        return Plan(failures[0], guides, step=None)
    bias = min(rtol / 4, _LARGEST_BIAS)  # a quarter of the standard error will do
    return Plan(failures[0], guides, default_step(system, TOO_RARE, bias))


def by_action(guides: list[Guide]) -> list[Guide]:
    return sorted(guides, key=lambda guide: guide.action)


def is_rare(system: System, action: float) -> bool:
    """Whether importance sampling pays at this action."""
    if _has_trips_by_jumps(system):
        return action >= _LEAST_RARE_ACTION_OF_JUMP_TRIPS
    return action >= _LEAST_RARE_ACTION


def _has_trips_by_jumps(system: System) -> bool:
    return bool(system.trip_at and largest_jumps(system).any())


def _failure_modes(system: System) -> list[Failure]:
    # A search that fails on some line needs no warning here: the pilot run covers that line.
    failures = likeliest_failures(system).required()
    # Fast noise costs some folds more than others, and so can promote one from further down.
    extra = Guide.of(system, failures[0]).action - failures[0].action
    if extra > _REORDERING_ACTION:
        failures = likeliest_failures(system, ACTION_RANGE + extra).failures
    if _has_trips_by_jumps(system):
        failures += overshoots(system, failures[0].action)
    return failures


def _needs_direct_sampling_or_raise(system: System, action: float) -> bool:
    """No tilt excites a line's oscillations, or turns its flow to and fro.

    If such a trip matters and direct sampling cannot reach it either, this raises `RuntimeError`.
    """
    if not system.trip_at:
        return False
    reversing = reversal(system, action)
    if reversing and reversing.saving > _COVERED_SAVING:
        advice = "Use a shorter relay_time, or sample with stronger noise"
        _require_direct_reach(min(reversing.action, action), reversing.doubt, advice)
        return True
    swinging = ringing(system, action)
    if swinging:
        advice = "Check the grid's damping, or use sample with stronger noise"
        _require_direct_reach(min(swinging.action, action), swinging.doubt, advice)
        return True
    return False


def _require_direct_reach(action: float, doubt: str, advice: str) -> None:
    if action > _LARGEST_DIRECT_ACTION:
        raise RuntimeError(
            f"{doubt}. Importance sampling would miss that, and it is too rare to wait for. "
            + advice
        )
