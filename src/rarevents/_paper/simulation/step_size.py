"""How long a step may be: accuracy limits the implicit scheme, and stability limits Euler's."""

import math
from typing import NamedTuple

import numpy as np

from rarevents._base import CoarseStepWarning, Floats, check, warn
from rarevents._paper.model import Grid, System, junctions
from rarevents._paper.reductions.sensitivity import line_modes

from .schemes import STABILIZER

BIAS = 0.003  # of the mean time, that a step aims at; `sample` promises under 1 %
LARGEST_ACTION = 16.0  # a larger one is out of direct sampling's reach, and needs no finer step
LIGHT_MODE_STEP = 0.01  # seconds: it resolves the machines' swings


def step_of_splits(
    system: System, massless: np.ndarray, largest_action: float = LARGEST_ACTION, bias: float = BIAS
) -> float:
    """The step at which the implicit scheme has this bias in the mean time to a split.

    Each line is taken as one mode, whose error is c dt². The least step of all lines is returned.
    `massless` marks nodes with no inertia and next to no damping, which a layer keeps in balance.
    The paper's grids have none.
    """
    modes = _ModeScales.of(system)
    # A mode counts in full if it is near the likeliest, by diffusion or by a jump. The estimate of
    # the action is rough in a meshed grid, so the others fade slowly, as a cube.
    by_diffusion = 2 * modes.action.min() / modes.action
    by_a_jump = 1.5 * modes.jump_share / max(modes.jump_share.max(), 1)
    weight = np.maximum(by_diffusion, by_a_jump).clip(max=1) ** 3

    alpha = 1 / system.correlation_time
    error = _error_per_squared_step(modes, np.minimum(modes.action, largest_action), alpha)
    error += 10 * bias / modes.delay**2  # the expansion in dt needs steps under delay / √10
    steps = np.sqrt(bias / (weight * error))
    if massless.any():  # these estimates fail for the lightest modes, which the caller looks at
        is_light = modes.delay < 3 * LIGHT_MODE_STEP
        steps[is_light] = steps[is_light].clip(min=LIGHT_MODE_STEP)

    # The added inertia also lets a noisy node with hardly any friction of its own oscillate. That
    # gives its angle a variance of the order σ² dt² / (friction × capacity).
    grid = system.grid
    noisy = (system.sigma > 0) & ~massless
    restraint = (grid.damping + grid.inertia * alpha) * grid._network.node_capacity
    oscillation = 10 * system.sigma[noisy] ** 2 / restraint[noisy]
    return float(np.append(steps, np.sqrt(bias / oscillation)).min())


class _ModeScales(NamedTuple):
    """Of each line's mode, m x'' + g x' + k x = q, with the noise strength s and the capacity K."""

    action: Floats  # S, to reach the headroom h
    diffusion_time: Floats  # (h / s)², in which the noise alone would cover it
    jump_share: Floats  # of h, that the largest jump covers
    delay: Floats  # b, the time that the angle needs to pass the fold
    damping_share: Floats  # g / (g + m α), of the friction that p meets
    lag: Floats  # β K / (g + m α), the lag that the added inertia causes, over dt²

    @classmethod
    def of(cls, system: System) -> "_ModeScales":
        modes = line_modes(system)
        alpha = 1 / system.correlation_time
        damping = np.maximum(modes.damping, 1e-12 * modes.capacity)  # massless nodes may have none
        friction = damping + modes.mass * alpha
        diffusion_time = (modes.headroom / modes.strength) ** 2
        # h² / (2 variance of k x), as for Gaussian noise. For slow noise it is α (h / s)².
        action = alpha * diffusion_time * damping * (1 / friction + alpha / modes.stiffness)
        # That of `normal_form` up to a factor, with K for κ; or its like if inertia holds x back
        drive = modes.capacity * modes.strength
        delay = np.maximum((damping**2 / drive) ** (2 / 5), (modes.mass**2 / drive) ** (2 / 9))
        return cls(
            action=np.maximum(action, 1),
            diffusion_time=diffusion_time,
            jump_share=modes.jump / modes.headroom,
            delay=delay,
            damping_share=damping / friction,
            lag=STABILIZER * modes.capacity / friction,
        )


def _error_per_squared_step(modes: _ModeScales, action: Floats, alpha: float) -> Floats:
    """c, the change of ln(mean time) over dt².

    The scheme's main error is the inertia β K dt² that it adds to a mode, which acts as a further
    lag δ = lag × dt². Each term is a scaling argument. Its factor is not derived: it bounds what
    halving the step shows on grids where that term dominates.
    """
    # To escape, q must pass the fold by about s √b, which costs the action √(S α b). δ changes b
    # by the share δ / b.
    of_threshold = 0.05 * modes.lag * np.sqrt(action * alpha / modes.delay)
    # δ changes the variance of x, and so S, by a share α δ, which is smaller where damping rules.
    of_variance = (1.25 - modes.damping_share) * modes.lag * action * alpha
    # The angles see p only once a step, which changes its variance by the share (α dt)² / 12.
    of_sampling = action * alpha**2 / 12
    # If splits are frequent, the mean time is about b plus the diffusion time, and δ adds to it.
    of_short_time = 0.15 * modes.lag / (modes.delay + modes.diffusion_time)
    # After a jump x overshoots further, by the share δ / b. That counts if the jump is large.
    large_jump = np.minimum(modes.jump_share, 1) ** 2
    of_overshoot = 0.15 * modes.lag * np.sqrt(action) * large_jump / modes.delay
    return of_threshold + of_variance + of_sampling + of_short_time + of_overshoot


def euler_step(system: System, dt: float | None) -> float:
    """`dt` if it is stable. By default the paper's 1 ms, but at most 1/4 of the stable step."""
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
    return dt or min(1e-3, two_digits(stable / 4))


def stable_euler_step(grid: Grid) -> float:
    """The largest step at which Euler's method damps every mode of the operating point.

    A mode exp(λ t) is damped if |1 + λ dt| < 1, that is dt < −2 Re λ / |λ|².
    """
    laplacian = grid.laplacian()
    heavy, size = grid.inertia > 0, len(grid.power)
    if size > 1000:  # the eigenvalues would take long, and Gershgorin's circles give a safe step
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


def warn_if_coarse(dt: float | None, default: float) -> None:
    if dt is not None and dt > 2 * default:
        message = f"dt = {dt:g} s may bias the mean by over 1 %; the default is {default:.2g} s"
        message += ". Leave dt out to use it"
        warn(CoarseStepWarning, message)


def two_digits(value: float) -> float:
    """Rounded down, so that the step is safe, and the same on every machine."""
    if value < 1e-12:
        return 0.0
    exponent = math.floor(math.log10(value)) - 1
    return float(f"{math.floor(value / 10.0**exponent * (1 + 1e-9))}e{exponent}")
