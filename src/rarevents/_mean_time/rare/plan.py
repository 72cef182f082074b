"""Step 1: what theory says before anything is sampled."""

from typing import NamedTuple

from rarevents._mean_time.predict.validity import TOO_RARE
from rarevents._paper.model import System, largest_jumps
from rarevents._paper.reductions.failure import ACTION_RANGE, Failure
from rarevents._trips.failure_modes import likeliest_failures
from rarevents._trips.hidden_failures import hidden_failures
from rarevents._trips.time_step import Step, default_step

from .tilts import Guide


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
    if not is_rare(system, action) or _no_tilt_serves(system, action):
        return Plan(failures[0], guides, step=None)
    bias = min(rtol / 4, 0.007)  # a quarter of the standard error will do, and under 1 % must
    return Plan(failures[0], guides, default_step(system, TOO_RARE, bias))


def by_action(guides: list[Guide]) -> list[Guide]:
    return sorted(guides, key=lambda guide: guide.action)


def is_rare(system: System, action: float) -> bool:
    """Whether importance sampling pays. Trips by jumps take long even at a small action."""
    trips_by_jumps = system.trip_at and largest_jumps(system).any()
    return action >= (2 if trips_by_jumps else 4.5)


def _failure_modes(system: System) -> list[Failure]:
    # A search that fails on some line needs no warning here: the pilot run covers that line.
    failures = likeliest_failures(system).required()
    # Fast noise costs some folds more than others, and so can promote one from further down.
    extra = Guide.of(system, failures[0]).action - failures[0].action
    if extra > 2:
        failures = likeliest_failures(system, ACTION_RANGE + extra).failures
    overshoots = hidden_failures(system, failures[0].action, "overshoot")
    return failures + [each.failure for each in overshoots if each.failure]


def _no_tilt_serves(system: System, action: float) -> bool:
    """No tilt excites a line's oscillations, or turns its flow to and fro.

    If such a trip matters and direct sampling cannot reach it either, this raises `RuntimeError`.
    """
    if not system.trip_at:
        return False
    advice = {
        "reversal": "Use a shorter relay_time, or sample with stronger noise",
        "resonance": "Check the grid's damping, or use sample with stronger noise",
    }
    for hidden in hidden_failures(system, action, "reversal", "resonance"):
        if hidden.cause == "reversal" and hidden.saving <= 2:  # the tilts still cover so little
            continue
        if min(hidden.action, action) > 10:  # the reach of direct sampling
            raise RuntimeError(
                f"{hidden}. Importance sampling would miss that, and it is too rare to wait for. "
                + advice[hidden.cause]
            )
        return True
    return False
