"""Whether the assumptions of `predict` hold. A *doubt* reports one that does not."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rarevents._base.checks import Floats
from rarevents._paper.model.noise import Noise
from rarevents._paper.model.system import System, largest_jumps, limits
from rarevents._paper.reductions.normal_form import NormalForm, action_per_jump
from rarevents._paper.reductions.sensitivity import spare
from rarevents._paper.reductions.splits import Split, Trip
from rarevents._trips.overshoots import overshoots
from rarevents._trips.reversals import reversal
from rarevents._trips.ringing import ringing
from rarevents._trips.swing_factor import Swings

from . import limits as limit
from .curvature import Curvature
from .fold_delay import LARGEST_DRIFT
from .union import Union


class Doubt(NamedTuple):
    cause: str
    figures: str = ""  # that show its size, for one failure mode

    def __str__(self) -> str:
        return f"{self.cause} ({self.figures})" if self.figures else self.cause


class Doubts(NamedTuple):
    """Those about one failure mode."""

    found: list[Doubt]
    overshoot_action: float  # The overshoot after a jump might lower the action by this much.


_OVERSHOOT = "jumps can carry a trip, and make the flow overshoot, so that lines trip sooner"


def doubts_of_fold(
    form: NormalForm, noise: Noise, correlation_time: float, action: float
) -> Iterator[Doubt]:
    delay = f"that takes {form.delay:.2g} s, and the correlation time is {correlation_time:.3g} s"
    slowness = form.delay * max(form.delay_action, limit.LEAST_ACTION_FOR_DELAY) / correlation_time
    if slowness > limit.LONGEST_DELAY:
        yield Doubt("the noise is too fast: it decays while the angle passes the fold", delay)
    inertia = form.inertia_ratio * max(form.delay_action, limit.LEAST_ACTION_FOR_INERTIA)
    lost = limit.INERTIA_LOST_PER_DELAY * min(slowness, limit.LONGEST_DELAY)
    if inertia > limit.LARGEST_INERTIA - lost:
        figures = (
            f"it acts for {form.mass / form.damping:.2g} s, and a fold takes {form.delay:.2g} s"
        )
        yield Doubt("inertia matters", figures)
    if form.room < limit.LEAST_ROOM * math.sqrt(2 * form.diffusion_length / form.softening):
        yield Doubt("a weak line passes 180° before the angles have passed the fold")
    if form.drift(correlation_time) > LARGEST_DRIFT:
        yield Doubt("the action is so large that the shift of the threshold is extrapolated")
    yield from _doubts_of_jumps(form, noise, correlation_time, delay)
    yield from _doubts_of_rarity(action, limit.LEAST_ACTION)


def _doubts_of_jumps(
    form: NormalForm, noise: Noise, correlation_time: float, delay: str
) -> Iterator[Doubt]:
    """The shift of the threshold is that of a diffusion, which large jumps are not."""
    jump_action = action_per_jump(noise, form)
    is_large = np.abs(form.strength * noise.sizes) > form.diffusion_length / 2
    in_large_jumps = noise.rates @ (noise.sizes**2 * is_large)  # a share of the variance
    # Both the overshoot after a jump and a shift that is too large make the prediction too long.
    overshoot = min(jump_action, limit.LARGEST_OVERSHOOT_ACTION) * form.inertia_ratio
    delay_error = form.delay_action * in_large_jumps
    if in_large_jumps > limit.MOSTLY_JUMPS:
        largest_error = limit.LARGEST_DELAY_ERROR_IF_MOSTLY_JUMPS
    else:
        largest_error = limit.LARGEST_DELAY_ERROR
    if overshoot + delay_error / 2 > limit.LARGEST_JUMP_ERROR or delay_error > largest_error:
        if overshoot > delay_error:
            yield Doubt("jumps carry the split, and can make the angle overshoot")
        else:
            cause = (
                "much of the variance is in jumps, for which the shift of the threshold is rough"
            )
            yield Doubt(cause, f"{100 * in_large_jumps:.0f} % of it")
    if jump_action * form.delay > limit.LARGEST_FADING * correlation_time:
        yield Doubt("a large jump fades before the angle has followed it", delay)


def doubts_of_limit(
    swings: Swings, log_time_factor: float, jump_action: float, action: float
) -> Iterator[Doubt]:
    """For a line that reaches its limit. `log_time_factor` is the correction for its swings."""
    variance = swings.spread(np.abs(swings.power - 1))
    if (
        abs(log_time_factor) > limit.LARGEST_SWING_CORRECTION
        or variance > limit.LARGEST_SWING_VARIANCE
    ):
        figures = (
            f"they change the time by a factor of {math.exp(min(abs(log_time_factor), 700)):.2g}"
        )
        yield Doubt("the noise is too fast: the swings of the flow matter", figures)
    if jump_action > limit.LARGEST_TRIP_JUMP:
        yield Doubt(_OVERSHOOT)
    least = limit.LEAST_RELAY_ACTION if swings.relay_time else limit.LEAST_TRIP_ACTION
    yield from _doubts_of_rarity(action, least)


def _doubts_of_rarity(action: float, least: float) -> Iterator[Doubt]:
    if action < least:
        figures = f"the action is {action:.2g}, and should be at least {least:g}"
        yield Doubt("failures are too frequent", figures)


def doubts_of_relay(saved_by_bending: float, saved_by_reversal: float) -> Iterator[Doubt]:
    if abs(saved_by_bending) > limit.LARGEST_NONLINEARITY:
        figures = f"that changes the action by {abs(saved_by_bending):.2g}"
        yield Doubt("the flow is far from linear in p over the time that the relay waits", figures)
    if saved_by_reversal > limit.LARGEST_REVERSAL:
        figures = f"that lowers the action by about {saved_by_reversal:.1g}"
        yield Doubt("the flow can reverse on its way to the trip", figures)


def doubts_of_surface(curvature: Curvature) -> Iterator[Doubt]:
    if curvature.bends.max() > limit.LARGEST_CURVATURE:
        yield Doubt(
            "the surface of folds is so strongly curved that its nearest point does not decide"
        )


def doubts_of_whole(
    system: System,
    failures: list[Split | Trip],
    doubts: list[Doubts],
    log_times: Floats,
    joint: Union,
    all_modes: bool,
) -> list[str]:
    """From each failure mode's doubts and its time alone, and from what the list may lack.

    Without `all_modes`, the user has asked for these failure modes only, so other lines do not
    count. A flow that reverses still does, since it may be that of the user's line.
    """
    action = failures[0].action
    found = _doubts_that_matter(doubts, joint.log_times - joint.log_time)
    many_matter = joint.log_time < log_times.min() - math.log(2)
    if many_matter and joint.log_time < math.log(max(limit.FEWEST_STARTS * joint.start, 1e-9)):
        found.append("the many failure modes together make events too frequent")
    if all_modes and _OVERSHOOT not in found and _unlisted_overshoot(system, action):
        found.append(_OVERSHOOT)
    if system.relay_time and _trip_and_fold_compete(system, failures, log_times - joint.log_time):
        found.append("a line can fall out of step while its relay waits")
    swinging = ringing(system, action) if all_modes else None
    if swinging:
        found.append(swinging.doubt)
    reversing = reversal(system, action)
    if reversing:
        found.append(reversing.doubt)
    return found


def _doubts_that_matter(doubts: list[Doubts], log_ratios: Floats) -> list[str]:
    """The doubts whose failure modes together have a share of the rate that matters.

    `log_ratios` is ln of each failure mode's time over the total. A doubt keeps the figures of the
    failure mode with the least action.
    """
    shares: dict[str, float] = {}
    texts: dict[str, str] = {}
    for of_mode, log_ratio in zip(doubts, log_ratios, strict=True):
        share = math.exp(min(of_mode.overshoot_action - log_ratio, 0))
        if Doubt(_OVERSHOOT) in of_mode.found:
            share *= limit.OVERSHOOT_WEIGHT
        for doubt in of_mode.found:
            shares[doubt.cause] = shares.get(doubt.cause, 0) + share
            texts.setdefault(doubt.cause, str(doubt))
    return [texts[cause] for cause, share in shares.items() if share > limit.LEAST_SHARE]


def _trip_and_fold_compete(
    system: System, failures: list[Split | Trip], log_ratios: Floats
) -> bool:
    """Whether a trip and a fold beyond a limit both matter. Then their overlap is not known."""
    competes = log_ratios < math.log(limit.RIVAL_TIME_RATIO)
    leading = [failures[k] for k in np.flatnonzero(competes)]
    folds = [each for each in leading if isinstance(each, Split)]
    across = system.grid._network.across
    beyond = any(np.any(np.abs(across(fold.angle)) > limits(system)) for fold in folds)
    return beyond and len(folds) < len(leading)


def _unlisted_overshoot(system: System, action: float) -> bool:
    """Whether a few jumps might trip a line, however slow theory ranks it."""
    if not (system.trip_at and largest_jumps(system).any()):
        return False
    if system.relay_time:
        highest = action + limit.UNLISTED_OVERSHOOT_RANGE
        return any(each.action < highest for each in overshoots(system, action))
    grid = system.grid
    angle_limit = limits(system)
    spare_flow = (
        grid._network.capacity * np.cos(grid._across) * spare(grid, angle_limit).min(axis=1)
    )
    least_spare = spare_flow[angle_limit < np.pi].min(initial=np.inf)
    return bool(largest_jumps(system).max() > limit.LARGEST_JUMP_OVER_SPARE * least_spare)
