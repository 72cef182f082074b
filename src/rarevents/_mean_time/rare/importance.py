"""Steps 3 and 4: rounds of tilted windows, until their mean is accurate and can be trusted."""

import math
from typing import Any, NamedTuple

import numpy as np

from rarevents._base import Floats, Ints
from rarevents._paper.model import System
from rarevents._paper.reductions.action import RateFunction
from rarevents._paper.reductions.failure import ACTION_RANGE, Failure
from rarevents._paper.reductions.folds import on_ray
from rarevents._trips.failure_modes import trips_of_line
from rarevents._trips.relay import memory_of
from rarevents._trips.time_step import Step

from .rounds import Rounds, WindowEnd, ends_of
from .tilts import Guide, Tilt, Timing
from .windows import Outcome, Setup

FIRST_ROUND = 512  # windows
_FEWEST_EFFECTIVE = 100  # samples, from which the standard error can be trusted
_MOST_WINDOWS = 2**18  # without so many effective samples, before the estimate is refused
_POOR = 0.1  # effective samples per window, below which tilts are added


class Estimate(NamedTuple):
    mean: float
    stderr: float
    effective_samples: float
    simulated: float  # seconds of the grid's time
    by_event: Floats  # in proportion to the rate of each of the kernel's events


class _Tally(NamedTuple):
    """Sums over the weights of windows."""

    windows: int = 0
    total: float = 0.0
    squares: float = 0.0
    by_event: Any = 0.0

    def plus(self, weights: Floats, events: Ints, kinds_of_event: int) -> "_Tally":
        return _Tally(
            windows=self.windows + len(weights),
            total=self.total + float(weights.sum()),
            squares=self.squares + float(weights @ weights),
            by_event=self.by_event + np.bincount(events.clip(min=0), weights, kinds_of_event),
        )

    @property
    def effective(self) -> float:
        """The effective sample size."""
        return self.total**2 / self.squares if self.squares else 1.0

    @property
    def efficiency(self) -> float:
        return self.effective / self.windows

    @property
    def error(self) -> float:
        """The standard error of their mean, as a share of it."""
        return math.sqrt(max(1 / self.effective - 1 / self.windows, 0))

    def growth_needed(self, rtol: float) -> float:
        """The factor by which the windows must grow in number."""
        fewest = _FEWEST_EFFECTIVE
        if self.efficiency < _POOR / 2:  # the error of widely spread weights is itself uncertain
            fewest *= 4
        return max((self.error / rtol) ** 2, fewest / self.effective)


def importance_estimate(
    system: System, guides: list[Guide], step: Step, rtol: float, rounds: Rounds
) -> Estimate | None:
    """None if direct sampling turns out to be the better way."""
    action = guides[0].action
    setup = _tilted_setup(system, guides, step)
    length = setup.timing.length
    tally = _Tally()
    count = FIRST_ROUND
    adaptations = 0
    while True:
        outcome = rounds.run(setup, count)
        weights = np.exp(outcome.log_weight + action)  # near 1, so that their squares fit a float
        tally = tally.plus(weights, outcome.events.event, 2 * len(setup.matrices.ends))

        if tally.efficiency < _POOR and adaptations < 3:
            adaptations += 1
            adapted = _with_added_tilts(system, setup, outcome)
            if adapted is not None:  # start again, since these windows chose the new tilts
                setup = adapted
                tally = _Tally()
                count = min(2 * count, 4 * FIRST_ROUND)
                continue

        wait = math.exp(action) * tally.windows / tally.total if tally.total else math.inf
        growth = tally.growth_needed(rtol)
        if growth <= 1:
            break
        # Both in simulated seconds
        still_needed = (growth - 1) * tally.windows * length
        direct_cost = wait / rtol**2
        if still_needed > 2 * direct_cost:
            return None
        _check_weights(tally)
        rounds.expected = rounds.windows + tally.windows * (growth - 1)
        # A little more than seems needed, but in steps that let the estimate of that improve
        count = math.ceil(tally.windows * np.clip(1.05 * growth - 1, 0.1, 8))

    if wait < 20 * length:  # failures are not rare, and two may come in one window
        return None
    mean = _from_rest(system, setup.timing, wait)
    return Estimate(mean, mean * tally.error, tally.effective, rounds.simulated, tally.by_event)


def _tilted_setup(system: System, guides: list[Guide], step: Step) -> Setup:
    least = guides[0].action
    guides = [guide for guide in guides if guide.action < least + ACTION_RANGE]
    timing = Timing.of(guides, memory_of(system), step.dt)
    tilts = [Tilt.of(system, guide, timing) for guide in guides]
    # An unlikely mode gets more windows than its rate says, as theory may err.
    shares = np.exp(-0.7 * np.array([guide.action - least for guide in guides]))
    return Setup.of(system, timing, tilts, shares / shares.sum(), step.scheme)


def _check_weights(tally: _Tally) -> None:
    if tally.windows >= _MOST_WINDOWS and tally.effective < _FEWEST_EFFECTIVE:
        raise RuntimeError(
            f"a few weights dominate the estimate ({tally.effective:.1f} effective samples), so it "
            "cannot be trusted. This happens on very lightly damped grids; use sample"
        )


def _from_rest(system: System, timing: Timing, wait: float) -> float:
    """The mean time from p = 0, given one over the rate that the windows show."""
    # A window that fails before it counts is lost, which makes the wait longer by its history.
    mean = wait - timing.history * timing.block
    # For a high level, the mean time from p = 0 is ln 2 correlation times longer than one over the
    # stationary rate. A relay adds its lag.
    mean += math.log(2) * memory_of(system)
    return mean + min(system.relay_time or 0, system.correlation_time)


def _with_added_tilts(system: System, setup: Setup, outcome: Outcome) -> Setup | None:
    """With a tilt towards each of the heaviest failures that no tilt points at, if there are any.

    Such failures lie far along a curved surface.
    """
    heaviest = np.argsort(-outcome.log_weight)[:3]
    heaviest = heaviest[np.isfinite(outcome.log_weight[heaviest])]
    added: list[Tilt] = []
    for end in ends_of(system, outcome.events, heaviest):
        failure = _point_on_surface(system, end)
        if failure is None:
            continue
        tilt = Tilt.of(system, Guide.of(system, failure), setup.timing)
        directions = np.array([each.direction for each in (tilt, *setup.tilts, *added)])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        cosine = np.max(directions[1:] @ directions[0])
        # A failure at the angle φ from the nearest tilt has a variance of 4 S (1 − cos φ) in
        # ln(weight). It gets a tilt of its own if that is above 1.
        if failure.action * (1 - cosine) > 0.25:
            added.append(tilt)
    if not added:
        return None
    # The old tilts are weighted by what they have contributed, and by half of their old share.
    contributed = outcome.credit @ np.exp(outcome.log_weight - outcome.log_weight.max())
    old_shares = contributed / contributed.sum() + setup.shares / 2
    shares = np.append(old_shares, np.full(len(added), 0.25))  # before they are normalized
    return setup._replace(tilts=setup.tilts + added, shares=shares / shares.sum())


def _point_on_surface(system: System, end: WindowEnd) -> Failure | None:
    if not end.is_trip:
        return on_ray(system.grid, RateFunction.of(system), end.fluctuation)
    for trip in trips_of_line(system, end.line):
        if trip.mode @ end.fluctuation > 0:
            return trip
    return None
