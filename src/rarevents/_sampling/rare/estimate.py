"""The mean time to desynchronization where it is far too long to wait for."""

import math
import time
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from rarevents import _checks as check
from rarevents._checks import Floats
from rarevents._model.system import System
from rarevents._sampling.direct import run_to_splits
from rarevents._sampling.long_runs import Runner
from rarevents._sampling.scheme import Stepper, stepper
from rarevents._sampling.step_size import accurate_step, check_nodes
from rarevents._theory.folds import WINDOW
from rarevents._theory.search import TOO_RARE, likeliest_folds
from rarevents._units import format_time

from .rounds import NOT_RARE, Estimate, Rounds
from .tilts import Guide


@dataclass(frozen=True, eq=False)
class RareSample:
    """An estimate of the mean time to desynchronization.

    Attributes
    ----------
    mean, stderr
        In seconds. The error comes from the spread of independent windows.
    effective_samples
        The number of equal contributions that would be as concentrated as the actual ones. A
        direct run counts its samples.
    method
        "importance sampling", or "direct" where splits were not rare.
    dt, seed
        As used.
    simulated, seconds
        The cost: seconds of the grid's time over all windows, and of wall-clock time.
    """

    mean: float
    stderr: float
    effective_samples: float
    method: str
    dt: float
    seed: int
    simulated: float
    seconds: float

    def __repr__(self) -> str:
        return (
            f"Mean time {format_time(self.mean, self.stderr)} "
            f"({self.method}, {self.effective_samples:,.0f} effective samples)"
        )


def sample_rare(
    system: System,
    rtol: float = 0.03,
    seed: int = 0,
    *,
    executor: Executor | None = None,
    time_limit: float | None = None,
    progress: bool = True,
) -> RareSample:
    """The mean time of the full swing equations, to a standard error of at most `rtol` of it.

    It runs short windows in which the noise is pushed towards a fold, and weighs each split by how
    much likelier the push made it. Beforehand, strong noise looks for folds that theory has missed.
    If splits are not rare, it samples directly. An estimate that rests on a few large weights
    raises `RuntimeError`. The other arguments are as for `sample`.
    """
    rtol, seed = check.fraction("rtol", rtol), check.integer("seed", seed, 0)
    began = time.perf_counter()
    with Runner(executor, time_limit, progress) as runner:
        guides = _guides(system, runner)
        if (action := guides[0].action) > TOO_RARE:
            raise ValueError(f"the action is about {action:.3g}, too large to sample; use predict")
        check_nodes(system, "implicit")
        found = None
        if action >= NOT_RARE:
            # A bias of a quarter of the standard error will do, up to 0.7 %.
            dt = accurate_step(system, TOO_RARE, min(rtol / 4, 0.007), runner.keep_limit)
            method = "importance sampling"
            found = Rounds(system, dt, rtol, seed, runner).estimate(guides)
        if found is None:
            method, dt = "direct", accurate_step(system, pause=runner.keep_limit)
            found = _directly(stepper(system, "implicit", dt), rtol, seed, runner)
    seconds = time.perf_counter() - began
    return RareSample(**found._asdict(), method=method, dt=dt, seed=seed, seconds=seconds)


def _guides(system: System, runner: Runner) -> list[Guide]:
    """For the folds that the search lists, likeliest first."""
    folds, _ = likeliest_folds(system, pause=runner.keep_limit)
    # Fast noise costs some folds more than others, and so can promote one from further down.
    if (extra := Guide.of(system, folds[0]).action - folds[0].action) > 2:
        folds, _ = likeliest_folds(system, window=WINDOW + extra, pause=runner.keep_limit)
    return sorted((Guide.of(system, fold) for fold in folds), key=lambda guide: guide.action)


def _directly(steps: Stepper, rtol: float, seed: int, runner: Runner) -> Estimate:
    """Add trajectories until their mean is sharp enough."""
    times: Floats = np.zeros(0)
    count = max(100, math.ceil(1.2 / rtol**2))
    while True:
        times = np.append(times, run_to_splits(steps, seed, range(len(times), count), runner)[0])
        mean, stderr = float(times.mean()), float(times.std(ddof=1) / np.sqrt(count))
        if stderr <= rtol * mean:
            return Estimate(mean, stderr, count, float(times.sum()))
        count = math.ceil(1.2 * count * (stderr / mean / rtol) ** 2)
