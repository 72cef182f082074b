"""Whether the assumptions of `predict` hold. A *doubt* reports one that does not.

A doubt is a cause, and may end with figures in brackets that show its size for one failure mode.

Each limit here lies a little short of where the prediction was seen to lose its stated accuracy
against `sample_rare`. They were set on one set of random systems, and the book checks them on
another. After a change, run its surveys again: `meshes.predictions`, `rated.trip_predictions` and
`rated.relay_predictions` in `book/booktools`.
"""

import math
from collections.abc import Iterator

import numpy as np

from rarevents._paper.model import Noise, System, largest_jumps, limits
from rarevents._paper.reductions.failure import Failure
from rarevents._paper.reductions.normal_form import NormalForm
from rarevents._paper.reductions.sensitivity import spare
from rarevents._trips.hidden_failures import OVERSHOOT, hidden_failures
from rarevents._trips.swing_factor import Swings, action_per_jump

from .curvature import Curvature
from .fold_delay import LARGEST_DRIFT, FoldDelay
from .union import FailureTime, Union

TOO_RARE = 300.0  # the action beyond which no sampler can check a theory


def doubts_of_fold(system: System, fold: Failure, form: NormalForm, noise: Noise) -> Iterator[str]:
    """The limits were set on some 700 random meshes, with Gaussian noise and with jumps."""
    correlation_time = system.correlation_time
    delay = FoldDelay.of(form, correlation_time)
    times = f"that takes {form.delay:.2g} s, and the correlation time is {correlation_time:.3g} s"
    # An error of the delay counts with the delay's action, but with no less than a least one.
    decay = form.delay * max(delay.action, 2 / 3) / correlation_time
    if decay > 0.1:
        yield f"the noise is too fast: it decays while the angle passes the fold ({times})"
    # The theory of the delay has no inertia. The two errors add, so a decay lowers this limit.
    if delay.inertia_ratio * max(delay.action, 0.25) > 0.95 - 4 * min(decay, 0.1):
        acting = form.mass / form.damping
        yield f"inertia matters (it acts for {acting:.2g} s, and a fold takes {form.delay:.2g} s)"
    travel = math.sqrt(2 * delay.diffusion_length / form.softening)  # of the angles, in the delay
    across = system.grid._network.across
    room = np.pi - np.sign(across(fold.mode)) * across(fold.angle)  # on each line
    if np.any(room < 3 * travel * np.abs(across(fold.mode))):
        yield "a weak line passes 180° before the angles have passed the fold"
    if delay.drift > LARGEST_DRIFT:
        yield "the action is so large that the shift of the threshold is extrapolated"
    yield from _doubts_of_jumps(form, delay, noise)
    # The action of one jump, times the share of it that decays in the delay
    if action_per_jump(noise, form) * form.delay > 0.12 * correlation_time:
        yield f"a large jump fades before the angle has followed it ({times})"
    yield from _doubts_of_rarity(fold.action, least=0.3)


def _doubts_of_jumps(form: NormalForm, delay: FoldDelay, noise: Noise) -> Iterator[str]:
    """The shift of the threshold is that of a diffusion, which large jumps are not."""
    is_large = np.abs(form.strength * noise.sizes) > delay.diffusion_length / 2
    in_large_jumps = noise.rates @ (noise.sizes**2 * is_large)  # a share of the variance
    # Both the overshoot after a jump and a shift that is too large make the prediction too long.
    # A jump whose action is above 1.5 overshoots no further.
    overshoot = min(action_per_jump(noise, form), 1.5) * delay.inertia_ratio
    delay_error = delay.action * in_large_jumps
    largest_delay_error = 0.15 if in_large_jumps > 0.6 else 0.24
    if overshoot + delay_error / 2 <= 0.3 and delay_error <= largest_delay_error:
        return
    if overshoot > delay_error:
        yield "jumps carry the split, and can make the angle overshoot"
    else:
        cause = "much of the variance is in jumps, for which the shift of the threshold is rough"
        yield f"{cause} ({100 * in_large_jumps:.0f} % of it)"


def doubts_of_limit(
    swings: Swings, log_time_factor: float, jump_action: float, action: float
) -> Iterator[str]:
    """For a line that reaches its limit; set on random rated meshes and on MATPOWER's cases.

    `log_time_factor` is the correction for its swings, which is only of first order.
    """
    # λ² times the variance by which the flow differs from its slow value
    variance = swings.spread(np.abs(swings.power - 1))
    if abs(log_time_factor) > 1.2 or variance > 1.5:
        factor = math.exp(min(abs(log_time_factor), 700))
        cause = "the noise is too fast: the swings of the flow matter"
        yield f"{cause} (they change the time by a factor of {factor:.2g})"
    if jump_action > 0.18:
        yield OVERSHOOT
    # With a lag, the error on a single line passes 10 % at an action of 2.
    yield from _doubts_of_rarity(action, least=2 if swings.relay_time else 1.5)


def _doubts_of_rarity(action: float, least: float) -> Iterator[str]:
    if action < least:
        figures = f"the action is {action:.2g}, and should be at least {least:g}"
        yield f"failures are too frequent ({figures})"


def doubts_of_relay(saved_by_bending: float, saved_by_reversal: float) -> Iterator[str]:
    """From the actions that a flow saves by leaving its tangent, and by changing direction."""
    if abs(saved_by_bending) > 0.3:  # set on random rated grids
        cause = "the flow is far from linear in p over the time that the relay waits"
        yield f"{cause} (that changes the action by {abs(saved_by_bending):.2g})"
    if saved_by_reversal > 0.09:  # where the error on a single line passes 10 %
        cause = "the flow can reverse on its way to the trip"
        yield f"{cause} (that lowers the action by about {saved_by_reversal:.1g})"


def doubts_of_surface(curvature: Curvature) -> Iterator[str]:
    """Set on the random meshes. At a bend of 1, the nearest point no longer decides at all."""
    if curvature.bends.max() > 0.45:
        yield "the surface of folds is so strongly curved that its nearest point does not decide"


def doubts_of_whole(
    system: System, times: list[FailureTime], joint: Union, all_modes: bool
) -> Iterator[str]:
    """From the doubts about each failure mode, and from what the list of them may lack.

    Without `all_modes`, the user has asked for these failure modes only, so other lines do not
    count. A flow that reverses still does, since it may be that of the user's line.

    The limits from here on are judgements, which the surveys bear out.
    """
    action = times[0].failure.action
    of_modes = _doubts_that_matter(times, joint)
    yield from of_modes
    many_matter = joint.log_time < min(each.log_time for each in times) - math.log(2)
    # The time for the start from rest is known only roughly, so it must be a small part.
    if many_matter and joint.log_time < math.log(max(8 * joint.start, 1e-9)):
        yield "the many failure modes together make events too frequent"
    if all_modes and OVERSHOOT not in of_modes and _unlisted_overshoot(system, action):
        yield OVERSHOOT
    if system.relay_time and _trip_and_fold_compete(system, times, joint):
        yield "a line can fall out of step while its relay waits"
    if all_modes:
        yield from map(str, hidden_failures(system, action, "resonance"))
    yield from map(str, hidden_failures(system, action, "reversal"))


def _doubts_that_matter(times: list[FailureTime], joint: Union) -> list[str]:
    """Those whose failure modes have a tenth of the rate between them.

    Each keeps the figures of the failure mode with the least action.
    """
    shares: dict[str, float] = {}
    texts: dict[str, str] = {}
    for each, log_ratio in zip(times, joint.log_times - joint.log_time, strict=True):
        share = math.exp(min(each.overshoot_action - log_ratio, 0))
        if OVERSHOOT in each.doubts:  # that can raise a mode's rate far above its estimate
            share *= 10
        for doubt in each.doubts:
            cause, _, _ = doubt.partition(" (")
            shares[cause] = shares.get(cause, 0) + share
            texts.setdefault(cause, doubt)
    return [texts[cause] for cause, share in shares.items() if share > 0.1]


def _trip_and_fold_compete(system: System, times: list[FailureTime], joint: Union) -> bool:
    """Whether a trip and a fold beyond a limit both matter. Then their overlap is not known."""
    leading = [each.failure for each in times if each.log_time - joint.log_time < math.log(7)]
    folds = [each for each in leading if each.kind != "trip"]
    across = system.grid._network.across
    beyond = any(np.any(np.abs(across(fold.angle)) > limits(system)) for fold in folds)
    return beyond and len(folds) < len(leading)


def _unlisted_overshoot(system: System, action: float) -> bool:
    """Whether a few jumps might trip a line, however slow theory ranks it."""
    if system.relay_time:
        sudden = hidden_failures(system, action, "overshoot")
        return any(each.action < action + 3 for each in sudden)
    # Without a lag, any jump that is a fair share of any line's spare rating may do.
    grid = system.grid
    angle_limit = limits(system)
    spare_flow = (
        grid._network.capacity * np.cos(grid._across) * spare(grid, angle_limit).min(axis=1)
    )
    least_spare = spare_flow[angle_limit < np.pi].min(initial=np.inf)
    return bool(largest_jumps(system).max() > 0.15 * least_spare)
