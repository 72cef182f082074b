"""One trajectory, recorded for plotting."""

import math
from dataclasses import dataclass

import numpy as np

from rarevents._base import Floats, check, format_time
from rarevents._paper.model import System
from rarevents._paper.reductions.sensitivity import line_modes
from rarevents._paper.simulation.direct import event_time
from rarevents._paper.simulation.kernel.stepping import CLOCK, Batch, advance, new_batch
from rarevents._paper.simulation.schemes import Stepper
from rarevents._paper.simulation.step_size import LIGHT_MODE_STEP
from rarevents._trips.protection import protected_stepper
from rarevents._trips.quasi_static import massless
from rarevents._trips.time_step import checked_step

from .sample import sample


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The result of `trajectory`.

    See :doc:`/book/model`.

    Attributes
    ----------
    time
        In seconds.
    angle, frequency, fluctuation
        φ in rad, its rate of change in rad/s, and p, as (time, node) arrays.
    split_time
        When the angle across a line first passed π, or None if none did. With `trip_at` it may be
        a trip, and the course ends there; `cascade` follows what comes after.
    dt, scheme
        The step in seconds and the scheme, as used.
    """

    time: Floats
    angle: Floats
    frequency: Floats
    fluctuation: Floats
    split_time: float | None
    _event: str = "split"
    dt: float | None = None
    scheme: str | None = None

    def __repr__(self) -> str:
        event, time = self._event, self.split_time
        end = f"no {event}" if time is None else f"{event} at {format_time(time)}"
        return f"Trajectory from {self.time[0]:.6g} to {self.time[-1]:.6g} s, {end}"


def trajectory(
    system: System,
    duration: float | None = None,
    seed: int = 0,
    *,
    last: float | None = None,
    dt: float | None = None,
    scheme: str = "implicit",
) -> Trajectory:
    """The first trajectory of `sample` with the same seed, step and scheme, run through its split.

    See :doc:`/book/model`.

    Parameters
    ----------
    system
        The grid, its noise and its relays.
    seed
        For the noise.
    duration
        Seconds to simulate; by default, until two seconds after the split.
    last
        Record only so many seconds at the end. A record is thinned to 20,000 points.
    dt, scheme
        As for `sample`, but the default step also resolves the fast pole slips after the split.

    Warns
    -----
    CoarseStepWarning, LongRunWarning
        As for `sample`.

    Examples
    --------
    >>> import rarevents as rv
    >>> path = rv.trajectory(rv.brazil("a", sigma=0.05), duration=10)
    >>> path.angle.shape[1], path.split_time
    (6, None)
    """
    check.instance("system", system, System)
    seed = check.integer("seed", seed, 0)
    window = math.inf if last is None else check.positive("last", last)
    scheme, step = checked_step(system, scheme, dt)
    if dt is None and scheme != "balanced":
        step = min(step, _step_after_split(system))
    steps = protected_stepper(system, scheme, step)

    split_time: float | None
    if duration is None:
        split_time = sample(system, 1, seed, dt=step, scheme=scheme).mean
        total = math.ceil((split_time + 2) / step)
    else:
        total = math.ceil(check.positive("duration", duration) / step - 1e-9)
        batch = new_batch(steps.matrices, steps.kicks, seed, 0, 1)
        _run_to(total, steps, batch, through=False)
        split_time = float(event_time(batch.steps, step)[0]) if batch.steps[0] else None

    if system.trip_at and split_time:
        total = math.ceil(split_time / step)
    first = total - math.floor(min(total, window / step))
    clocks = np.arange(first, total + 1, math.ceil((total - first + 1) / 20_000))
    angle, frequency, fluctuation = np.zeros((3, len(clocks), len(system.sigma)))
    noisy = np.flatnonzero(system.sigma)
    batch = new_batch(steps.matrices, steps.kicks, seed, 0, 1)
    for row, clock in enumerate(clocks.tolist()):
        _run_to(clock, steps, batch, through=True)
        angle[row] = batch.lanes.angle[steps.position, 0]
        fluctuation[row, noisy] = batch.lanes.fluctuation[: len(noisy), 0]
        if scheme == "balanced":
            frequency[row] = fluctuation[row].sum() / system.grid.damping.sum()
            continue
        before = batch.lanes.change[steps.position, 0]
        _run_to(clock + 1, steps, batch, through=True)
        frequency[row] = (before + batch.lanes.change[steps.position, 0]) / (2 * step)
    event = "trip or split" if system.trip_at else "split"
    return Trajectory(clocks * step, angle, frequency, fluctuation, split_time, event, step, scheme)


def _step_after_split(system: System) -> float:
    """A step in which the weakest line, once it has lost synchronism, turns by 1/3 rad."""
    modes = line_modes(system)
    weakest = np.argmin(modes.headroom / modes.strength)
    by_damping = modes.damping[weakest] / modes.capacity[weakest]
    by_inertia = 0.1 * np.sqrt(modes.mass[weakest] / modes.capacity[weakest])
    step = max(by_damping, by_inertia) / 3
    if massless(system).any():  # they turn faster than any step
        step = max(step, LIGHT_MODE_STEP)
    return float(f"{step:.1g}")


def _run_to(clock: int, steps: Stepper, batch: Batch, through: bool) -> None:
    stride = max(1, 1_000_000 // len(steps.matrices.ends))  # short enough for Ctrl-C
    while True:
        remaining = int(clock - batch.counters[CLOCK])
        advance(steps.matrices, steps.kicks, batch, min(remaining, stride), through)
        if remaining <= stride or batch.steps[0]:
            return
