"""Which scheme a system gets, and how long its step may be, with relays and massless nodes.

A system without either gets the core's step. The balanced scheme is chosen where `quasi_static`
allows it, and where it takes the longer steps.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rarevents._base import CoarseStepWarning, check, warn
from rarevents._paper.model import System
from rarevents._paper.reductions.action import summed_noise
from rarevents._paper.reductions.failure import Failure
from rarevents._paper.reductions.normal_form import NormalForm
from rarevents._paper.simulation.step_size import (
    BIAS,
    LARGEST_ACTION,
    euler_step,
    step_of_splits,
    two_digits,
    warn_if_coarse,
)

from .failure_modes import likeliest_failures, likeliest_trips
from .quasi_static import INSTANT, fold_is_near, massless, swings_are_negligible
from .swing_factor import MISSED_PEAK, Swings, action_per_jump

_STEPS_PER_DELAY = 10  # that resolve the passage through a fold


class Step(NamedTuple):
    scheme: str
    dt: float


def checked_step(system: System, scheme: str, dt: float | None) -> Step:
    """The step to take: `dt` if the scheme can take it, or the default."""
    if scheme not in ("implicit", "balanced", "euler"):
        raise ValueError(f'scheme must be "implicit", "balanced" or "euler", but is {scheme!r}')
    dt = None if dt is None else check.positive("dt", dt)
    if scheme == "euler":
        return Step(scheme, euler_step(system, dt))
    default = default_step(system)
    if scheme == "balanced" and default.scheme != "balanced":
        raise ValueError(
            'scheme="balanced" needs relays and noise that are much slower than the swings, and no '
            "fold nearby, which does not hold for this system; leave scheme out"
        )
    if dt is None:
        return default
    warn_if_coarse(dt, default.dt)
    if scheme == "implicit" and default.scheme == "balanced":
        # A step that is short enough to follow the swings does so.
        trips = likeliest_trips(system).failures
        if dt <= 2 * implicit_step(system, trips, LARGEST_ACTION, BIAS):
            return Step("implicit", dt)
    return Step(default.scheme, dt)


def default_step(
    system: System, largest_action: float = LARGEST_ACTION, bias: float = BIAS
) -> Step:
    """The balanced scheme where it holds and takes longer steps, and else the implicit one."""
    trips = likeliest_trips(system).failures
    fine = Step("implicit", implicit_step(system, trips, largest_action, bias))
    if not (system.relay_time and trips):
        return fine
    dt = _balanced_step(system, trips[0], largest_action, bias)
    if dt <= fine.dt or not swings_are_negligible(system, trips, largest_action):
        return fine
    return fine if fold_is_near(system, trips[0].action) else Step("balanced", dt)


def _balanced_step(system: System, trip: Failure, largest_action: float, bias: float) -> float:
    """A step misses the top of a reading, which is rough and curved. Both count with λ."""
    time, lag = system.correlation_time, system.relay_time or 0.0
    scale = min(largest_action / trip.action, 1)
    variance_rate = scale * np.sum((system.sigma * trip.momentum) ** 2)
    height = max(scale * float(trip.momentum @ trip.fluctuation), 1)
    steps = np.geomspace(1e-8, 1e6, 700)
    by_roughness = 0.1 * np.sqrt(variance_rate) * steps**1.5 / lag
    by_curvature = 0.2 * height * steps**2 / (time * lag)
    errors = by_roughness + by_curvature
    return two_digits(min(float(np.interp(bias, errors, steps)), time / 5, lag / 3))


def implicit_step(
    system: System, trips: list[Failure], largest_action: float, bias: float
) -> float:
    """The implicit scheme's step for this bias, to two digits."""
    steps = list(_steps_of_trips(system, trips, bias, largest_action))
    nodes = massless(system)
    # The folds of massless nodes need very short steps, so they count only where they matter.
    if not (trips and nodes.any()) or fold_is_near(system, trips[0].action):
        steps.append(step_of_splits(system, nodes, largest_action, bias))
        if nodes.any():
            steps += [passage.step(bias) for passage in _quick_passages(system)]
    return two_digits(min(steps))


def _steps_of_trips(
    system: System, trips: list[Failure], bias: float, largest: float
) -> Iterator[float]:
    """A limit sees every swing of the flow, and a step misplaces a share (ω dt)² / 4 of each."""
    steps = np.geomspace(1e-8, 1, 400)
    balanced = massless(system).any()
    for trip in trips:
        swings = Swings.of(system, trip)
        form = NormalForm.of(system, trip)
        # Less likely trips count less, and fade out quickly.
        weight = min(largest / trip.action, 1) * (trips[0].action / trip.action) ** 6
        if balanced and not system.relay_time:
            # What follows p at once has no error but that it is seen only once a step.
            # The lowered limits of `missed_flow` may make up for 4 % of the mean time.
            yield (0.04 / MISSED_PEAK) ** 2 / (weight * swings.variance_rate)
            yield 2 * bias * system.correlation_time / (weight * form.momentum * form.threshold)
            swings = swings._replace(transfer=swings.transfer.slower_than(INSTANT))
        # What a step cannot resolve it turns into a zigzag, whose many peaks count about fourfold.
        phase = np.outer(steps, swings.omega) ** 2
        power = swings.power
        misplaced = np.minimum(phase**2 / 16, 4 * phase)
        errors = [swings.spread(power * each) for each in misplaced]
        _, noise = summed_noise(system, trip.mode)
        gain = action_per_jump(noise, form)
        if system.relay_time:
            gain *= swings.share_of_overshoot
        weight *= swings.widening * (1 + 2 * min(gain, largest)) ** 2
        yield float(np.interp(bias**2 / weight, errors, steps))


class _QuickPassage(NamedTuple):
    """A fold of a system with massless nodes, which may pass it within a step."""

    time: float  # that the passage takes
    lateness: float  # the bias of the mean time, over √dt, for steps that are longer

    def step(self, bias: float) -> float:
        # The bias falls so slowly that the step has a floor of 1 ms, with a warning.
        return max(self.time / _STEPS_PER_DELAY, (bias / self.lateness) ** 2, 1e-3)

    def bias(self, dt: float) -> float:
        return self.lateness * math.sqrt(dt) if dt > 1.01 * self.time / _STEPS_PER_DELAY else 0.0


def _quick_passages(system: System) -> Iterator[_QuickPassage]:
    folds = likeliest_failures(system, action_range=4).failures
    for fold in folds:
        if fold.kind != "trip":
            form = NormalForm.of(system, fold)
            coasting = (form.mass**2 / (form.softening * form.strength)) ** (2 / 9)
            share = min(math.exp(folds[0].action + 1 - fold.action), 1)
            # Steps see the fold late, by the time in which p diffuses 1.3 s √dt, as a junction on
            # a single line shows.
            lateness = share * 1.3 * form.momentum * form.strength
            yield _QuickPassage(max(form.delay, coasting), lateness)


def warn_of_unresolved_folds(system: System, step: Step) -> None:
    """No step that one can afford follows a fold of massless nodes exactly."""
    if step.scheme != "implicit" or not massless(system).any():
        return
    bias = max((each.bias(step.dt) for each in _quick_passages(system)), default=0)
    if bias > 0.01:  # the promise
        warn(
            CoarseStepWarning,
            f"nodes without inertia pass a fold faster than steps of {step.dt:g} s can follow, so "
            f"the mean time may be up to {100 * math.expm1(bias):.2g} % too long. That falls as "
            "the root of the step. Give those nodes the inertia or damping of their plants, or "
            "compare with predict",
        )
