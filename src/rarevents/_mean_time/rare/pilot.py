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
from rarevents._paper.reductions.action import Cost
from rarevents._paper.reductions.folds import (
    FailurePoint,
    NoFoldError,
    fold_from_line,
    fold_from_ray,
    is_known,
)
from rarevents._paper.reductions.search import widened
from rarevents._paper.simulation.step_size import Step
from rarevents._trips.relay import memory_of, reading_cost
from rarevents._trips.trips import trips_of_line

from .plan import by_action, is_rare
from .rounds import ObservedFailure, Rounds, failures_in
from .tilts import Guide, Tilt, Timing
from .windows import Setup

PILOT_WINDOWS = 192
_FEWEST_FAILURES = 24  # among those, or else the noise is made stronger
_FIRST_STRENGTH = 1.7  # the likeliest mode then has an action of about 2 over this
_FAR_LIKELIER = 1.0  # if a new failure mode lowers the least action so much, the pilot is repeated
_OPENS = 0.3  # a mode that opens a line by so much of its leading one may be why that line fails
_NEARLY_THERE = 0.9  # of the way to a fold


def with_missed_modes(
    system: System, guides: list[Guide], step: Step, rounds: Rounds
) -> list[Guide]:
    """Repeats the pilot run until it has seen enough failures, and finds no far likelier mode."""
    strength = _FIRST_STRENGTH
    while is_rare(system, guides[0].action):
        before = guides[0].action
        timing = Timing.of(guides, memory_of(system), step.dt)
        noisy = _with_strong_noise(system, guides[0], strength)
        setup = Setup.of(noisy, timing, [Tilt.none(system, timing)], np.ones(1), step.scheme)
        events = rounds.run(setup, PILOT_WINDOWS).events
        points = unlisted_failures(system, [guide.point for guide in guides], events)
        guides = by_action(guides + [Guide.of(system, point) for point in points])
        if guides[0].action > before - _FAR_LIKELIER:
            if np.sum(events.step >= 0) >= _FEWEST_FAILURES:
                break
            strength *= 2
    return guides


def _with_strong_noise(system: System, guide: Guide, strength: float) -> System:
    """It is Gaussian, and gives the guide's failure mode an action of about 2 / strength."""
    cost = reading_cost(system) if guide.point.trip else Cost.of(system)
    sigma = widened(cost, guide.action) * np.sqrt(strength * guide.action / 2)
    return with_gaussian_noise(system, sigma)


def unlisted_failures(
    system: System, known: list[FailurePoint], events: Events
) -> list[FailurePoint]:
    """The modes behind those failures that none of the `known` ones accounts for."""
    modes = _KnownModes(system, known)
    traced: set[tuple[int, bool]] = set()
    for failure in failures_in(system, events, np.flatnonzero(events.step >= 0)):
        if (failure.line, failure.is_trip) in traced or modes.explain(failure):
            continue
        checkpoint()
        traced.add((failure.line, failure.is_trip))
        if failure.is_trip:
            for trip in trips_of_line(system, failure.line):
                modes.add(trip)
        else:
            _trace_split(system, failure, modes)
    return modes.points[len(known) :]


class _KnownModes:
    def __init__(self, system: System, points: list[FailurePoint]) -> None:
        self._across = system.grid._network.across
        self.points: list[FailurePoint] = []
        self.stretches: list[Floats] = []  # by which each mode opens each line
        for point in points:
            self.add(point)

    def add(self, point: FailurePoint) -> None:
        self.points.append(point)
        self.stretches.append(self._across(point.mode))

    def contain(self, point: FailurePoint) -> bool:
        return is_known(self._across(point.mode), self.stretches)

    def opening(self, line: int) -> list[FailurePoint]:
        pairs = zip(self.points, self.stretches, strict=True)
        return [point for point, stretch in pairs if abs(stretch[line]) > _OPENS]

    def explain(self, failure: ObservedFailure) -> bool:
        """A split is explained if p has nearly reached a fold whose mode opens its line."""
        if failure.is_trip:
            return any(point.trip and point.line == failure.line for point in self.points)
        for point in self.opening(failure.line):
            beyond = point.mode @ (failure.fluctuation - _NEARLY_THERE * point.fluctuation)
            if not point.trip and beyond > 0:
                return True
        return False


def _trace_split(system: System, failure: ObservedFailure, modes: _KnownModes) -> None:
    """Adds the folds that this split leads to."""
    grid, cost = system.grid, Cost.of(system)
    try:
        found = [fold_from_ray(grid, cost, failure.fluctuation, modes.stretches)]
        if not modes.opening(failure.line):
            # Fast noise is gone by the time of the split, and then only the line tells.
            for sign in (1, -1):
                found.append(fold_from_line(grid, cost, failure.line, sign, modes.stretches))
    except NoFoldError as error:
        if not error.matters(min(point.action for point in modes.points)):
            return
        raise RuntimeError(
            f"strong noise splits this grid where the search for a fold fails ({error}), so "
            "an estimate cannot be trusted; use sample"
        ) from None
    for point in found:
        if point is not None and not modes.contain(point):
            modes.add(point)
