"""How long a step may be, and which scheme takes it.

The balanced scheme is chosen where `balance` allows it. Accuracy sets its step and that of the
implicit scheme, and stability that of Euler's.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rarevents._base import checks as check
from rarevents._base.warnings import CoarseStepWarning, warn
from rarevents._paper.model.grid import Grid, junctions
from rarevents._paper.model.system import System
from rarevents._paper.reductions.action import summed_noise
from rarevents._paper.reductions.failure import Failure
from rarevents._paper.reductions.normal_form import NormalForm, action_per_jump
from rarevents._paper.reductions.sensitivity import line_modes
from rarevents._trips.failure_modes import likeliest_failures, likeliest_trips
from rarevents._trips.quasi_static import INSTANT, fold_is_near, massless, swings_are_negligible
from rarevents._trips.swing_factor import MISSED_PEAK, Swings

from .schemes import STABILIZER

# The bias aimed at, as a share of the mean time; the promise is 1 %.
BIAS = 0.003
# Larger actions are out of direct sampling's reach, so they need no finer step.
LARGEST_ACTION = 16.0
# Of the mean time: what the lowered limits of `balance.missed_flow` may have to make up for
_LARGEST_CORRECTION = 0.04
# Steps see a fold of massless nodes late, by the time in which p diffuses so many s √dt, as a
# junction on a single line shows. That falls so slowly that the step has a floor, with a warning.
_LATENESS = 1.3
_SHORTEST_FOLD_STEP = 1e-3  # seconds
_STEPS_PER_DELAY = 10  # that resolve the passage through a fold
_PROMISED_BIAS = 0.01
_FOLDS_THAT_COUNT = 4  # of the action above the likeliest, for the step
_PAPERS_STEP = 1e-3  # seconds, for Euler's method
_MOST_NODES_FOR_EIGENVALUES = 1000
LIGHT_MODE_STEP = 0.01  # seconds: it resolves the machines' swings
_STEPS = np.geomspace(1e-8, 1e6, 700)  # seconds, among which a rule finds its step


class Step(NamedTuple):
    scheme: str
    dt: float


def default_step(
    system: System,
    largest_action: float = LARGEST_ACTION,
    bias: float = BIAS,
) -> Step:
    """The balanced scheme where it holds and takes longer steps, and else the implicit one."""
    trips = likeliest_trips(system).failures
    fine = Step("implicit", implicit_step(system, trips, largest_action, bias))
    if not (system.relay_time and trips):
        return fine
    dt = _balanced_step(system, trips[0], largest_action, bias)
    if dt > fine.dt and _stays_in_balance(system, trips, largest_action):
        return Step("balanced", dt)
    return fine


def _stays_in_balance(system: System, trips: list[Failure], largest: float) -> bool:
    if not swings_are_negligible(system, trips, largest):
        return False
    return not fold_is_near(system, trips[0].action)


def _balanced_step(system: System, trip: Failure, largest_action: float, bias: float) -> float:
    """A step misses the top of a reading, which is rough and curved. Both count with λ."""
    time, lag = system.correlation_time, system.relay_time or 0.0
    scale = min(largest_action / trip.action, 1)
    variance_rate = scale * np.sum((system.sigma * trip.momentum) ** 2)
    height = max(scale * float(trip.momentum @ trip.fluctuation), 1)
    by_roughness = 0.1 * np.sqrt(variance_rate) * _STEPS**1.5 / lag
    by_curvature = 0.2 * height * _STEPS**2 / (time * lag)
    errors = by_roughness + by_curvature
    return two_digits(min(float(np.interp(bias, errors, _STEPS)), time / 5, lag / 3))


def implicit_step(
    system: System,
    trips: list[Failure],
    largest_action: float,
    bias: float,
) -> float:
    """The implicit scheme's step for a bias well under 1 %, to two digits."""
    steps = list(_steps_of_trips(system, trips, bias, largest_action))
    # The folds of massless nodes need very short steps, so they count only where they matter.
    if not (trips and massless(system).any()) or fold_is_near(system, trips[0].action):
        steps.append(_step_of_folds(system, largest_action, bias))
    return two_digits(min(steps))


def _step_of_folds(system: System, largest_action: float, bias: float) -> float:
    """The step at which the implicit scheme has this bias in the time to a split.

    The scheme's main error is the inertia β K dt² that it adds to a mode. Scaling arguments give
    the response of ln(mean time) to that, and to the coarse view of p. The factor before each term
    bounds what step refinement shows on grids where that term dominates.
    """
    modes = line_modes(system)
    mass = modes.mass
    capacity = modes.capacity
    diffusion_time = (modes.headroom / modes.strength) ** 2  # for the noise to cover the headroom
    alpha = 1 / system.correlation_time
    damping = np.maximum(modes.damping, 1e-12 * capacity)  # a mode of massless nodes may have none
    friction = damping + mass * alpha
    # headroom² / (2 variance of stiffness * x), which is the action of a Gaussian noise
    action = alpha * diffusion_time * damping * (1 / friction + alpha / modes.stiffness)
    action = np.maximum(action, 1)
    reach = modes.jump / modes.headroom
    # A mode counts in full if it is near the likeliest, by diffusion or by a jump; the estimate of
    # the action is rough in a meshed grid, so the others fade slowly.
    risk = np.maximum(2 * action.min() / action, 1.5 * reach / max(reach.max(), 1)).clip(max=1) ** 3
    action = np.minimum(action, largest_action)

    # The time that the angle needs to pass the fold, held back by damping or by inertia.
    drive = capacity * modes.strength
    delay = np.maximum((damping**2 / drive) ** (2 / 5), (mass**2 / drive) ** (2 / 9))
    lag = STABILIZER * capacity / friction  # the added inertia over the friction, per dt²
    error = (
        0.05 * lag * np.sqrt(action * alpha / delay)  # the threshold that the delay sets
        + (1.25 - damping / friction) * lag * action * alpha  # the variance of the angle
        + action * alpha**2 / 12  # p is seen only once a step
        + 0.15 * lag / (delay + diffusion_time)  # the delay's share of a short time
        + 0.15 * lag * np.sqrt(action) * np.minimum(reach, 1) ** 2 / delay  # overshoot of a jump
        + 10 * bias / delay**2  # keeps the step where the error is of second order
    )
    steps = np.sqrt(bias / (risk * error))
    balanced = massless(system)
    if balanced.any():
        # For the lightest modes these estimates fail, and the folds themselves are asked.
        steps = np.where(delay < 3 * LIGHT_MODE_STEP, np.maximum(steps, LIGHT_MODE_STEP), steps)
        steps = np.append(steps, [each.step(bias) for each in _quick_passages(system)])
    # The added inertia also lets a noisy node with hardly any friction of its own oscillate.
    grid = system.grid
    noisy = (system.sigma > 0) & ~balanced
    own = (grid.damping + grid.inertia * alpha) * grid._network.node_capacity
    oscillation = 10 * system.sigma[noisy] ** 2 / own[noisy]
    return float(np.append(steps, np.sqrt(bias / oscillation)).min())


class _QuickPassage(NamedTuple):
    """A fold of a system with massless nodes, which may pass it within a step."""

    time: float  # that the passage takes
    lateness: float  # the bias of the mean time, over √dt, for steps that are longer

    def step(self, bias: float) -> float:
        return max(self.time / _STEPS_PER_DELAY, (bias / self.lateness) ** 2, _SHORTEST_FOLD_STEP)

    def bias(self, dt: float) -> float:
        return self.lateness * math.sqrt(dt) if dt > 1.01 * self.time / _STEPS_PER_DELAY else 0.0


def _quick_passages(system: System) -> Iterator[_QuickPassage]:
    folds = likeliest_failures(system, action_range=_FOLDS_THAT_COUNT).failures
    for fold in folds:
        if fold.kind != "trip":
            form = NormalForm.of(system, fold)
            coasting = (form.mass**2 / (form.softening * form.strength)) ** (2 / 9)
            share = min(math.exp(folds[0].action + 1 - fold.action), 1)
            lateness = share * _LATENESS * form.momentum * form.strength
            yield _QuickPassage(max(form.delay, coasting), lateness)


def warn_of_unresolved_folds(system: System, step: Step) -> None:
    """No step that one can afford follows a fold of massless nodes exactly."""
    if step.scheme != "implicit" or not massless(system).any():
        return
    bias = max((each.bias(step.dt) for each in _quick_passages(system)), default=0)
    if bias > _PROMISED_BIAS:
        warn(
            CoarseStepWarning,
            f"nodes without inertia pass a fold faster than steps of {step.dt:g} s can follow, so "
            f"the mean time may be up to {100 * math.expm1(bias):.2g} % too long. That falls as "
            "the root of the step. Give those nodes the inertia or damping of their plants, or "
            "compare with predict",
        )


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
            yield (_LARGEST_CORRECTION / MISSED_PEAK) ** 2 / (weight * swings.variance_rate)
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


def stable_euler_step(grid: Grid) -> float:
    """The largest step at which Euler's method damps every mode of the operating point.

    A mode exp(λ t) is damped if |1 + λ dt| < 1, that is dt < −2 Re λ / |λ|².
    """
    laplacian = grid.laplacian()
    heavy, size = grid.inertia > 0, len(grid.power)
    if size > _MOST_NODES_FOR_EIGENVALUES:  # Gershgorin's circles give a safe step
        spring = np.min(grid.damping / abs(laplacian).sum(axis=1))
        braking = np.min(grid.inertia / (grid.damping + 1e-300), where=heavy, initial=np.inf)
        return min(spring, braking)
    force = np.hstack([-laplacian.toarray(), -np.diag(grid.damping)[:, heavy]])
    rates = force / np.where(heavy, grid.inertia, grid.damping)[:, None]
    jacobian = np.vstack([rates, rates[heavy]])
    jacobian[np.flatnonzero(heavy)] = np.eye(len(jacobian))[size:]
    modes = np.linalg.eigvals(jacobian)
    modes = modes[np.argsort(np.abs(modes))[1:]]  # all but the common rotation
    return max(0.0, float(np.min(-2 * modes.real / np.abs(modes) ** 2)))


def checked_step(system: System, scheme: str, dt: float | None) -> Step:
    """The step to take: `dt` if the scheme can take it, or the default."""
    if scheme not in ("implicit", "balanced", "euler"):
        raise ValueError(f'scheme must be "implicit", "balanced" or "euler", but is {scheme!r}')
    dt = None if dt is None else check.positive("dt", dt)
    if scheme == "euler":
        return Step(scheme, _checked_euler_step(system, dt))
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


def warn_if_coarse(dt: float | None, default: float) -> None:
    if dt is not None and dt > 2 * default:
        message = f"dt = {dt:g} s may bias the mean by over 1 %; the default is {default:.2g} s"
        message += ". Leave dt out to use it"
        warn(CoarseStepWarning, message)


def _checked_euler_step(system: System, dt: float | None) -> float:
    grid = system.grid
    if junctions(grid).any():
        nodes = check.listing(grid.labels[node] for node in np.flatnonzero(junctions(grid)))
        raise ValueError(
            f"node {nodes} has neither inertia nor damping, which Euler's method cannot step; "
            'use scheme="implicit"'
        )
    stable = two_digits(min(stable_euler_step(system.grid), 2 * system.correlation_time))
    if stable == 0 or (dt or 0) > stable:
        at_step = f" at dt = {dt:g} s" if dt else ""
        raise ValueError(
            f"Euler's method is unstable on this system{at_step}: the "
            f'largest stable step is {stable:g} s. Lower dt, or use scheme="implicit"'
        )
    return dt or min(_PAPERS_STEP, two_digits(stable / 4))


def two_digits(value: float) -> float:
    """Rounded down, so that the step is safe, and the same on every machine."""
    if value < 1e-12:
        return 0.0
    exponent = math.floor(math.log10(value)) - 1
    return float(f"{math.floor(value / 10.0**exponent * (1 + 1e-9))}e{exponent}")
