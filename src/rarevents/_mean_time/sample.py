"""`sample`: the mean time from trajectories of the full swing equations."""

import time
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from rarevents._base import Floats, Ints, check, format_time
from rarevents._base.runner import Runner
from rarevents._paper.model import System
from rarevents._paper.reductions.failure import warn_of_extrapolation
from rarevents._paper.simulation.direct import run_to_splits
from rarevents._trips.failure_modes import likeliest_failures
from rarevents._trips.protection import (
    describe_step,
    line_of,
    protected_stepper,
    share_of_trips,
    tripped,
)
from rarevents._trips.time_step import checked_step, warn_of_unresolved_folds


@dataclass(frozen=True, eq=False)
class Sample:
    """The result of `sample`.

    See :doc:`/book/model`.

    Attributes
    ----------
    times
        Of every trajectory, in seconds. A larger run with the same seed begins with these.
    lines
        For each, the positions of the two ends of the line that failed first.
    tripped
        With `trip_at`, whether that line tripped, or else lost synchronism in a split.
    dt, scheme, seed
        The step in seconds, the scheme and the seed, as used.
    seconds
        The wall-clock time that the run took.
    """

    times: Floats
    lines: Ints
    dt: float
    scheme: str
    seed: int
    seconds: float
    tripped: np.ndarray | None = None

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
            f"({len(self.times):,} samples, {describe_step(self.scheme, self.dt)})"
        ) + share_of_trips(self.tripped)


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

    Each starts at the operating point with p = 0, and ends when the angle across a line passes π,
    or with `trip_at` when a line trips. The cost grows in proportion to the mean time.
    See :doc:`/book/model`, and :doc:`/book/sampler` for the schemes.

    Parameters
    ----------
    system
        The grid, its noise and its relays.
    samples, seed
        The number of trajectories, and their seed. With `dt` and `scheme` they fix the result.
    dt
        The step in seconds. The default is chosen from the system for a bias under 1 %; for
        Euler's method it is the paper's 1 ms, but at most a quarter of the largest stable step.
    scheme
        "implicit", of second order and stable at any step, or "euler", the paper's method. The
        first is replaced by "balanced" where the noise and the relays are so slow that the grid is
        always in balance, and steps of seconds will do. A `dt` that is short enough to follow the
        swings prevents that.
    executor
        An `Executor` or a Dask client, which runs the batches of trajectories; by default, one
        thread per core does.
    time_limit
        Wall-clock seconds after which to give up with a `TimeoutError`. The trajectories that
        have finished by then are the short ones, so their mean is not returned.
    progress
        Whether a run of more than a second shows a progress bar.

    Returns
    -------
    Sample
        With every time in seconds, their `mean` and its `stderr`.

    Raises
    ------
    ValueError
        If an argument is out of range, or the scheme cannot step this system at this `dt`.
    TimeoutError
        At the `time_limit`.

    Warns
    -----
    LongRunWarning
        If the run is expected to take more than five minutes.
    CoarseStepWarning
        If the step may bias the mean by more than 1 %.
    DataWarning
        If the system is calibrated, and the event lies beyond the range of its record.

    Examples
    --------
    >>> import rarevents as rv
    >>> run = rv.sample(rv.brazil("a", sigma=0.12), samples=400)
    >>> 15 < run.mean / 60 < 30  # minutes
    True
    """
    check.instance("system", system, System)
    samples = check.integer("samples", samples, 1)
    seed = check.integer("seed", seed, 0)
    began = time.perf_counter()
    with Runner(executor, time_limit, progress) as runner:
        step = checked_step(system, scheme, dt)
        warn_of_unresolved_folds(system, step)
        warn_if_beyond_record(system)
        steps = protected_stepper(system, step.scheme, step.dt)
        times, events = run_to_splits(steps, seed, range(samples), runner)
    return Sample(
        times=times,
        lines=system.grid.lines[line_of(system, events)],
        dt=step.dt,
        scheme=step.scheme,
        seed=seed,
        seconds=time.perf_counter() - began,
        tripped=tripped(system, events),
    )


def warn_if_beyond_record(system: System) -> None:
    """`warn_of_extrapolation`, for a method that does not search for the failure modes itself."""
    if system._validated_range is not None:
        for likeliest in likeliest_failures(system, action_range=0).failures[:1]:
            warn_of_extrapolation(system, likeliest)
