"""Direct simulation: run trajectories from the operating point until each has split.

The mean of their times is the paper's mean time to desynchronization. For the paper's systems, this
is all that `rv.sample` does:

>>> import rarevents as rv
>>> from rarevents._paper.simulation import schemes, step_size
>>> system = rv.brazil("a", sigma=0.2)
>>> dt = step_size.two_digits(step_size.step_of_splits(system, massless=np.zeros(6, bool)))
>>> steps = schemes.stepper(system, "implicit", dt)
>>> with Runner(executor=None, time_limit=None, progress=False) as runner:
...     times, lines = run_to_splits(steps, 0, range(100), runner)
>>> mean, stderr = times.mean(), times.std(ddof=1) / np.sqrt(100)
>>> run = rv.sample(system, 100)
>>> (run.mean, run.stderr) == (float(mean), float(stderr))
True
"""

import itertools
import math
from functools import partial

import numpy as np
from scipy.special import digamma

from rarevents._base import Floats, Ints, format_time
from rarevents._base.runner import Outlook, Runner, cores, sliced
from rarevents._paper.simulation.kernel.simd import LANES
from rarevents._paper.simulation.kernel.stepping import (
    CLOCK,
    FINISHED,
    Batch,
    advance,
    copied,
    new_batch,
)

from .schemes import Stepper


def run_to_splits(steps: Stepper, seed: int, numbers: range, runner: Runner) -> tuple[Floats, Ints]:
    """The time and the event that end each of these trajectories."""
    if runner.own:
        count = min(cores(), math.ceil(len(numbers) / LANES))
    else:
        count = math.ceil(len(numbers) / 750)  # trajectories in a task on a user's executor
    bounds = [numbers.start + len(numbers) * k // count for k in range(count + 1)]
    batches = [
        new_batch(steps.matrices, steps.kicks, seed, first, end - first)
        for first, end in itertools.pairwise(bounds)
    ]
    runner.compile(advance, steps.matrices, steps.kicks, batches[0], 0, False)
    work = partial(_advanced, steps)
    outlook = partial(_outlook, numbers, steps.dt)
    batches = runner.finish(work, batches, outlook)
    counts = np.concatenate([batch.steps for batch in batches])
    return event_time(counts, steps.dt), np.concatenate([batch.event for batch in batches])


def event_time(steps: Ints, dt: float) -> Floats:
    """The middle of the step in which the angle passed π."""
    return (steps - 0.5) * dt


def _advanced(steps: Stepper, batch: Batch) -> Batch:
    """The batch after one slice of work. It changes no argument, so an executor may repeat it."""
    matrices, kicks, batch = map(copied, (steps.matrices, steps.kicks, batch))
    stride = 1 + 50_000 // len(matrices.ends)  # short enough that a slice ends on time
    for _ in sliced(itertools.count()):
        if batch.finished:
            break
        advance(matrices, kicks, batch, stride, False)
    return batch


def _outlook(numbers: range, dt: float, batches: list[Batch]) -> Outlook:
    finished = sum(int(batch.counters[FINISHED]) for batch in batches)
    # Splits come at a nearly constant rate. If none has come, the expected count is below 3 with
    # 95 % confidence.
    events, bound = (finished, "about") if finished else (3, "at least")
    done = numbers.start + finished
    mean = dt * sum(map(_simulated_steps, batches)) / events
    status = (
        f"{done:,} of {numbers.stop:,} trajectories have split. "
        f"The mean time is {bound} {format_time(mean)}"
    )
    # A batch ends with its slowest trajectory, so its last lanes take a harmonic number of means.
    sizes = np.array([len(batch.steps) for batch in batches])
    last = sizes.clip(max=LANES)
    means = (sizes - last) / LANES + digamma(last + 1) + np.euler_gamma
    clocks = sum(int(batch.counters[CLOCK]) for batch in batches)
    share = (numbers.start + LANES * clocks * dt / mean) / (numbers.start + LANES * means.sum())
    advice = "Ask for fewer samples or for stronger noise"
    return Outlook(done, numbers.stop, "samples", share, status, advice)


def _simulated_steps(batch: Batch) -> int:
    """The steps taken by the batch's own trajectories, finished or not."""
    ages = batch.counters[CLOCK] - batch.draws.born
    return int(batch.steps.sum() + ages[batch.draws.number < len(batch.steps)].sum())
