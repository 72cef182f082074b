"""Step 2: a pilot run with strong noise, as a check on the failure modes that theory lists.

Noise that is strong enough makes the grid fail every few correlation times. For Gaussian noise that
scales all actions alike, so the likeliest failure mode stays the likeliest, and shows up often.
Each failure that no known mode accounts for is traced to its own.
"""

import numpy as np

from rarevents._base.checks import Floats
from rarevents._base.time_limit import checkpoint
from rarevents._mean_time.driven_kernel import Events
from rarevents._paper.model.system import System, with_gaussian_noise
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
    return with_gaussian_noise(system, sigma)


def unlisted_failures(system: System, known: list[Failure], events: Events) -> list[Failure]:
    """The modes behind those failures that none of the `known` ones accounts for."""
    modes = _KnownModes(system, known)
    traced: set[tuple[int, bool]] = set()
    for end in ends_of(system, events, np.flatnonzero(events.step >= 0)):
        if (end.line, end.is_trip) in traced or modes.explain(end):
            continue
        checkpoint()
        traced.add((end.line, end.is_trip))
        if end.is_trip:
            for trip in trips_of_line(system, end.line):
                modes.add(trip)
        else:
            _trace_split(system, end, modes)
    return modes.failures[len(known) :]


class _KnownModes:
    def __init__(self, system: System, failures: list[Failure]) -> None:
        self._across = system.grid._network.across
        self.failures: list[Failure] = []
        self.modes_across: list[Floats] = []  # by which each mode opens each line
        for failure in failures:
            self.add(failure)

    def add(self, failure: Failure) -> None:
        self.failures.append(failure)
        self.modes_across.append(self._across(failure.mode))

    def contain(self, failure: Failure) -> bool:
        return is_known(self._across(failure.mode), self.modes_across)

    def widening(self, line: int) -> list[Failure]:
        pairs = zip(self.failures, self.modes_across, strict=True)
        # A mode that moves a line by 0.3 of its leading one may be why that line fails.
        return [failure for failure, mode_across in pairs if abs(mode_across[line]) > 0.3]

    def explain(self, end: WindowEnd) -> bool:
        """A split is explained if p has nearly reached a fold whose mode opens its line."""
        if end.is_trip:
            return any(
                failure.kind == "trip" and failure.line == end.line for failure in self.failures
            )
        for failure in self.widening(end.line):  # "nearly" is nine tenths of the way
            beyond = failure.mode @ (end.fluctuation - 0.9 * failure.fluctuation)
            if failure.kind != "trip" and beyond > 0:
                return True
        return False


def _trace_split(system: System, end: WindowEnd, modes: _KnownModes) -> None:
    """Adds the folds that this split leads to."""
    grid, rate_function = system.grid, RateFunction.of(system)
    try:
        found = [fold_from_ray(grid, rate_function, end.fluctuation, modes.modes_across)]
        if not modes.widening(end.line):
            # Fast noise is gone by the time of the split, and then only the line tells.
            for sign in (1, -1):
                found.append(
                    fold_from_line(grid, rate_function, end.line, sign, modes.modes_across)
                )
    except NoFoldError as error:
        if not error.matters(min(failure.action for failure in modes.failures)):
            return
        raise RuntimeError(
            f"strong noise splits this grid where the search for a fold fails ({error}), so "
            "an estimate cannot be trusted; use sample"
        ) from None
    for failure in found:
        if failure is not None and not modes.contain(failure):
            modes.add(failure)
