"""`sample_rare` itself. The package's docstring lists its steps."""

import math
import time
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from rarevents._base import Floats, Ints, check, format_time
from rarevents._base.runner import Runner
from rarevents._paper.model import System
from rarevents._paper.reductions.failure import warn_of_extrapolation
from rarevents._paper.simulation.direct import run_to_splits
from rarevents._paper.simulation.schemes import Stepper
from rarevents._trips.protection import (
    describe_step,
    line_of,
    protected_stepper,
    share_of_trips,
    tripped,
)
from rarevents._trips.time_step import default_step, warn_of_unresolved_folds

from .importance import FIRST_ROUND, Estimate, importance_estimate
from .pilot import PILOT_WINDOWS, with_missed_modes
from .plan import is_rare, make_plan
from .rounds import Rounds

_SPARE = 1.2  # times the samples that seem needed, so that one more round is seldom needed


@dataclass(frozen=True, eq=False)
class RareSample:
    """The result of `sample_rare`.

    See :doc:`/book/beyond`.

    Attributes
    ----------
    mean, stderr
        In seconds. The error comes from the spread of independent windows.
    effective_samples
        The number of equal contributions that would be as concentrated as the actual ones. A
        direct run counts its samples.
    method
        "importance sampling", or "direct" if that is cheaper or no tilt brings the failure about.
    dt, scheme, seed
        As used; `sample` describes the schemes.
    simulated, seconds
        The cost: seconds of the grid's time that this `method` simulated, and wall-clock seconds of
        the whole call.
    lines, shares, tripped
        With `trip_at`: the ends of the lines that failed first, commonest first; each one's
        share of the events; and whether it tripped, or else lost synchronism in a split.
    """

    mean: float
    stderr: float
    effective_samples: float
    method: str
    dt: float
    seed: int
    simulated: float
    seconds: float
    lines: Ints | None = None
    shares: Floats | None = None
    tripped: np.ndarray | None = None
    scheme: str | None = None

    def __repr__(self) -> str:
        step = f", {describe_step(self.scheme, self.dt)}" if self.scheme == "balanced" else ""
        return (
            f"Mean time {format_time(self.mean, self.stderr)} "
            f"({self.method}, {self.effective_samples:,.0f} effective samples{step})"
        ) + share_of_trips(self.tripped, self.shares)


def sample_rare(
    system: System,
    rtol: float = 0.03,
    seed: int = 0,
    *,
    executor: Executor | None = None,
    time_limit: float | None = None,
    progress: bool = True,
) -> RareSample:
    """The mean time to a split or to the first trip, by importance sampling.

    It simulates the full swing equations in short windows, in which the noise is tilted towards a
    failure, and corrects each failure by its likelihood ratio. So a mean time of a million years
    costs about as much as one of a day. If failures are not rare, it samples directly.
    See :doc:`/book/beyond`, and :doc:`/book/sampler` for the details.

    Parameters
    ----------
    system
        The grid, its noise and its relays.
    rtol
        The largest standard error, as a share of the mean. The cost grows as 1 / rtol².
    seed
        With `rtol` it fixes the result, on any number of cores.
    executor, time_limit, progress
        As for `sample`.

    Returns
    -------
    RareSample
        With the mean time and its standard error in seconds, as `mean` and `stderr`.

    Raises
    ------
    ValueError
        If an argument is out of range, or the action is above 300.
    RuntimeError
        If the estimate cannot be trusted: a few weights dominate it, or it would miss a failure
        such as one by lightly damped swings.
    TimeoutError
        At the `time_limit`.

    Warns
    -----
    LongRunWarning, CoarseStepWarning, DataWarning
        As for `sample`.

    Examples
    --------
    >>> import rarevents as rv
    >>> run = rv.sample_rare(rv.brazil("a", sigma=0.038), rtol=0.05)
    >>> years = run.mean / (365.25 * 86400)
    >>> 7000 < years < 11000
    True
    """
    rtol = check.fraction("rtol", rtol)
    seed = check.integer("seed", seed, 0)
    check.instance("system", system, System)
    began = time.perf_counter()
    with Runner(executor, time_limit, progress) as runner:
        plan = make_plan(system, rtol)
        warn_of_extrapolation(system, plan.likeliest)

        method = "importance sampling"
        step = plan.step
        found = None
        if step is not None:
            # For the progress bar: a weight's variance is usually 3.5 times its squared mean.
            expected = PILOT_WINDOWS + max(FIRST_ROUND, 3.5 / rtol**2)
            rounds = Rounds(seed, runner, expected)
            guides = with_missed_modes(system, plan.guides, step, rounds)
            if is_rare(system, guides[0].action):
                found = importance_estimate(system, guides, step, rtol, rounds)
        if step is None or found is None:
            method = "direct"
            step = default_step(system)
            found = _directly(protected_stepper(system, step.scheme, step.dt), rtol, seed, runner)

    # The samples are complete, so the time limit must not discard them any more.
    warn_of_unresolved_folds(system, step)
    result = RareSample(
        mean=found.mean,
        stderr=found.stderr,
        effective_samples=found.effective_samples,
        method=method,
        dt=step.dt,
        scheme=step.scheme,
        seed=seed,
        simulated=found.simulated,
        seconds=time.perf_counter() - began,
    )
    if system.trip_at is None:
        return result
    events = np.argsort(-found.by_event)[: np.count_nonzero(found.by_event)]
    lines = system.grid.lines[line_of(system, events)]
    shares = found.by_event[events] / found.by_event.sum()
    return replace(result, lines=lines, shares=shares, tripped=tripped(system, events))


def _directly(steps: Stepper, rtol: float, seed: int, runner: Runner) -> Estimate:
    """Add trajectories until their mean is accurate enough."""
    times: Floats = np.zeros(0)
    by_event = np.zeros(2 * len(steps.matrices.ends))
    count = max(100, math.ceil(_SPARE / rtol**2))
    while True:
        more, events = run_to_splits(steps, seed, range(len(times), count), runner)
        times = np.append(times, more)
        by_event += np.bincount(events, minlength=len(by_event))
        mean = float(times.mean())
        stderr = float(times.std(ddof=1) / np.sqrt(count))
        if stderr <= rtol * mean:
            return Estimate(mean, stderr, count, float(times.sum()), by_event)
        count = math.ceil(_SPARE * count * (stderr / mean / rtol) ** 2)
