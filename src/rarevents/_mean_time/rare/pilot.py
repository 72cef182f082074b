"""Step 2: a pilot run with strong noise, as a check on the failure modes that theory lists.

Noise that is strong enough makes the grid fail every few correlation times. For Gaussian noise that
scales all actions alike, so the likeliest failure mode stays the likeliest, and shows up often.
Each failure that no known mode accounts for is traced to its own.
"""

from collections.abc import Iterator

import numpy as np

from rarevents._base import checkpoint
from rarevents._mean_time.driven_kernel import Events
from rarevents._paper.model import Grid, Noise, System
from rarevents._paper.reductions.action import RateFunction, equivalent_sigma
from rarevents._paper.reductions.failure import Failure
from rarevents._paper.reductions.folds import NoFoldError, fold_from_line, fold_from_ray, is_known
from rarevents._trips.failure_modes import trips_of_line
from rarevents._trips.relay import memory_of
from rarevents._trips.time_step import Step

from .plan import by_action, is_rare
from .rounds import Rounds, WindowEnd, ends_of
from .tilts import Guide, Tilt, Timing
from .windows import Setup

PILOT_WINDOWS = 192


def with_missed_modes(
    system: System, guides: list[Guide], step: Step, rounds: Rounds
) -> list[Guide]:
    """Repeats the pilot run until it has seen enough failures, and finds no far likelier mode."""
    strength = 1.7  # the likeliest mode then has an action of about 2 over this
    while is_rare(system, guides[0].action):
        before = guides[0].action
        timing = Timing.of(guides, memory_of(system), step.dt)
        noisy = _with_strong_noise(system, guides[0], strength)
        setup = Setup.of(noisy, timing, [Tilt.none(system, timing)], np.ones(1), step.scheme)
        events = rounds.run(setup, PILOT_WINDOWS).events
        failures = unlisted_failures(system, [guide.failure for guide in guides], events)
        guides = by_action(guides + [Guide.of(system, failure) for failure in failures])
        if guides[0].action > before - 1.0:  # no new mode is far likelier
            if np.sum(events.step >= 0) >= 24:  # an eighth of the windows
                break
            strength *= 2
    return guides


def _with_strong_noise(system: System, guide: Guide, strength: float) -> System:
    """It is Gaussian, and gives the guide's failure mode an action of about 2 / strength."""
    sigma = equivalent_sigma(guide.failure.rate_function, guide.action)
    sigma *= np.sqrt(strength * guide.action / 2)
    return system.replace(sigma=sigma, noise=Noise())


def unlisted_failures(system: System, known: list[Failure], events: Events) -> list[Failure]:
    """The modes behind those failures that none of the `known` ones accounts for."""
    modes = list(known)
    traced: set[tuple[int, bool]] = set()
    for end in ends_of(system, events, np.flatnonzero(events.step >= 0)):
        if (end.line, end.is_trip) in traced or _is_explained(system.grid, end, modes):
            continue
        checkpoint()
        traced.add((end.line, end.is_trip))
        if end.is_trip:
            modes += trips_of_line(system, end.line)
        else:
            modes += list(_folds_behind(system, end, modes))
    return modes[len(known) :]


def _moving(grid: Grid, line: int, modes: list[Failure]) -> list[Failure]:
    """Those that move this line by 0.3 of their leading one, and so may be why it fails."""
    i, j = grid._network.ends[line]
    return [each for each in modes if abs(each.mode[i] - each.mode[j]) > 0.3]


def _is_explained(grid: Grid, end: WindowEnd, modes: list[Failure]) -> bool:
    """A split is explained if p has gone nine tenths of the way to a fold that moves its line."""
    if end.is_trip:
        return any(each.kind == "trip" and each.line == end.line for each in modes)
    splits = [each for each in _moving(grid, end.line, modes) if each.kind != "trip"]
    return any(each.mode @ (end.fluctuation - 0.9 * each.fluctuation) > 0 for each in splits)


def _folds_behind(system: System, end: WindowEnd, modes: list[Failure]) -> Iterator[Failure]:
    """The new folds that this split leads to."""
    grid, rate_function = system.grid, RateFunction.of(system)
    known = [grid._network.across(each.mode) for each in modes]
    try:
        found = [fold_from_ray(grid, rate_function, end.fluctuation, known)]
        if not _moving(grid, end.line, modes):
            # Fast noise is gone by the time of the split, and then only the line tells.
            found += [
                fold_from_line(grid, rate_function, end.line, sign, known) for sign in (1, -1)
            ]
    except NoFoldError as error:
        if not error.matters(min(each.action for each in modes)):
            return
        raise RuntimeError(
            f"strong noise splits this grid where the search for a fold fails ({error}), so "
            "an estimate cannot be trusted; use sample"
        ) from None
    for fold in filter(None, found):
        mode_across = grid._network.across(fold.mode)
        if not is_known(mode_across, known):
            known.append(mode_across)
            yield fold
