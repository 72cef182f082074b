"""Direct sampling of the time to desynchronization."""

import itertools
import time
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from . import _checks as check
from ._checks import Floats, Ints
from ._kernel import CLOCK, FINISHED, Batch, advance, copied, new_batch
from ._running import LONG, PATIENCE, LongRunWarning, Runner, cores, sliced
from ._scheme import Stepper, stepper
from ._simd import LANES
from ._step_size import checked_step
from ._system import System
from ._units import format_time

_BATCH = 750  # trajectories per task on a user's executor


@dataclass(frozen=True, eq=False)
class Sample:
    """Sampled times to desynchronization.

    Attributes
    ----------
    times
        Of every trajectory, in seconds. A larger run with the same seed begins with these.
    lines
        For each, the positions of the two ends of the line whose angle passed π first.
    dt, scheme, seed
        As used.
    seconds
        The wall-clock time that the run took.
    """

    times: Floats
    lines: Ints
    dt: float
    scheme: str
    seed: int
    seconds: float

    @property
    def mean(self) -> float:
        """The mean time, in seconds."""
        return float(self.times.mean())

    @property
    def stderr(self) -> float:
        """The standard error of the mean; infinite for a single sample."""
        count = len(self.times)
        return float(self.times.std(ddof=1) / np.sqrt(count)) if count > 1 else np.inf

    def __repr__(self) -> str:
        return (
            f"Mean time {format_time(self.mean, self.stderr)} "
            f"({len(self.times):,} samples, {self.scheme} steps of {1000 * self.dt:.3g} ms)"
        )


def sample(
    system: System,
    samples: int = 6000,
    seed: int = 0,
    *,
    dt: float | None = None,
    scheme: str = "implicit",
    executor: Executor | None = None,
    time_limit: float | None = None,
    progress: bool = True,
) -> Sample:
    """The mean time until the grid splits, from trajectories of the full swing equations.

    Each starts at the operating point with p = 0, and ends when the angle across a line passes π.

    Parameters
    ----------
    samples, seed
        The number of trajectories, and their seed. With `dt` and `scheme` they fix the result.
    dt
        The step in seconds. The default is chosen from the system for a bias under 1 %; for
        Euler's method it is the paper's 1 ms, or less if stability needs that.
    scheme
        "implicit", of second order and stable at any step, or "euler", the paper's method.
    executor
        Runs the batches of trajectories; by default, one thread per core does.
    time_limit
        Wall-clock seconds after which to give up with a `TimeoutError`. The trajectories that
        have finished by then are the short ones, so their mean is not returned.
    progress
        Whether a run of more than a second shows a progress bar.
    """
    check.instance("system", system, System)
    samples, seed = check.integer("samples", samples, 1), check.integer("seed", seed, 0)
    limit = np.inf if time_limit is None else check.positive("time_limit", time_limit)
    began = time.perf_counter()
    dt = checked_step(system, scheme, dt)
    steps = stepper(system, scheme, dt)

    count = min(cores(), -(-samples // LANES)) if executor is None else -(-samples // _BATCH)
    bounds = [samples * k // count for k in range(count + 1)]
    batches = [
        new_batch(steps.swing, steps.kicks, seed, bounds[k], bounds[k + 1] - bounds[k])
        for k in range(count)
    ]
    advance(steps.swing, steps.kicks, batches[0], 0, False)  # compile here, where Ctrl-C works

    with Runner(executor, " samples", progress) as runner:
        watch = _Watch(samples, dt, limit)
        while running := [k for k in range(count) if _finished(batches[k]) < len(batches[k].steps)]:
            runner.show(sum(map(_finished, batches)), samples)
            watch.judge(batches)
            advanced = runner.map(_advanced, [batches[k] for k in running], steps)
            for k, batch in zip(running, advanced, strict=True):
                batches[k] = batch

    return Sample(
        times=event_time(np.concatenate([batch.steps for batch in batches]), dt),
        lines=system.grid.lines[np.concatenate([batch.line for batch in batches])],
        dt=dt,
        scheme=scheme,
        seed=seed,
        seconds=time.perf_counter() - began,
    )


def event_time(steps: Ints, dt: float) -> Floats:
    """The middle of the step in which the angle passed π."""
    return (steps - 0.5) * dt


def _finished(batch: Batch) -> int:
    return int(batch.counters[FINISHED])


def _advanced(batch: Batch, steps: Stepper) -> Batch:
    """The batch after one slice of work. It changes no argument, so an executor may repeat it."""
    (swing, kicks, _), batch = copied(steps), copied(batch)
    for _ in sliced(itertools.count()):
        if _finished(batch) == len(batch.steps):
            break
        advance(swing, kicks, batch, 1 + 50_000 // len(swing.ends), False)
    return batch


class _Watch:
    """Projects the length of a run from its progress, to warn early and to keep the time limit."""

    def __init__(self, samples: int, dt: float, limit: float) -> None:
        self.samples, self.dt, self.limit = samples, dt, limit
        self.began, self.warned = time.perf_counter(), False

    def judge(self, batches: list[Batch]) -> None:
        elapsed = time.perf_counter() - self.began
        simulated = self.dt * sum(map(_simulated_steps, batches))
        if not simulated or elapsed < min(PATIENCE, self.limit):
            return
        finished = sum(map(_finished, batches))
        # Splits come at a nearly constant rate. If none has come, the expected count is below 3
        # with 95 % confidence.
        events, bound = (finished, "about") if finished else (3, "at least")
        total = elapsed * max(1, self.samples / events)
        outlook = (
            f"{finished:,} of {self.samples:,} trajectories have split after {elapsed:.1f} s. The "
            f"mean time is {bound} {format_time(simulated / events)}, so the run would take "
            f"{bound} {format_time(total)}. Ask for fewer samples or for stronger noise"
        )
        if elapsed >= self.limit:
            raise TimeoutError(f"time_limit reached: {outlook}, or raise time_limit")
        if not self.warned and (total > LONG or not finished):
            self.warned = True
            warnings.warn(f"{outlook}; Ctrl-C stops the run", LongRunWarning, stacklevel=3)


def _simulated_steps(batch: Batch) -> int:
    """The steps taken by the batch's own trajectories, finished or not."""
    ages = batch.counters[CLOCK] - batch.lanes.born
    return int(batch.steps.sum() + ages[batch.lanes.number < len(batch.steps)].sum())
