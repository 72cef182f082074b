"""The mean time to desynchronization where it is far too long to wait for."""

import math
import time
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from rarevents import _checks as check
from rarevents._checks import Floats
from rarevents._model.system import System
from rarevents._sampling.kernel.ensemble import Walkers, evolve, new_walkers
from rarevents._sampling.kernel.stepping import Batch, copied, new_batch
from rarevents._theory.splits import TOO_RARE, WINDOW, relevant_splits
from rarevents._units import format_time

from .direct import run_to_splits
from .long_runs import Outlook, Runner, sliced
from .rare_plan import Guide, Plan, plan
from .scheme import Stepper, stepper
from .step_size import accurate_step, check_nodes

_REPLICAS = 48
_NOT_RARE = 4.5  # the action below which splits are sampled directly
_FEWEST_EFFECTIVE = 50
_MOST_BLOCKS = 20_000


@dataclass(frozen=True, eq=False)
class RareSample:
    """An estimate of the mean time to desynchronization.

    Attributes
    ----------
    mean, stderr
        In seconds. The error comes from the spread of independent ensembles.
    effective_samples
        The number of equal contributions that would be as concentrated as the actual ones, each of
        which is one ensemble's over one correlation time. A direct run counts its samples.
    method
        "weighted ensemble", or "direct" where splits were not rare.
    dt, seed
        As used.
    simulated, seconds
        The cost: seconds of the grid's time over all walkers, and of wall-clock time.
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


class _Estimate(NamedTuple):
    mean: float
    stderr: float
    effective_samples: float
    simulated: float


class _Replica(NamedTuple):
    batch: Batch
    walkers: Walkers
    tally: Floats  # (block, 2): the weight that split, and the sum of the living weight
    blocks: int = 0  # to reach

    @property
    def finished(self) -> bool:
        return len(self.tally) >= self.blocks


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

    Independent weighted ensembles measure the steady rate at which probability leaks into a split.
    If splits are not rare, it samples directly. An estimate that rests on a few large weights
    raises `RuntimeError`. The other arguments are as for `sample`.
    """
    rtol, seed = check.fraction("rtol", rtol), check.integer("seed", seed, 0)
    began = time.perf_counter()
    with Runner(executor, time_limit, progress) as runner:
        guides = [Guide.of(system, split) for split in relevant_splits(system)]
        action = min(guide.action for guide in guides)
        if action > TOO_RARE:
            raise ValueError(f"the action is about {action:.3g}, too large to sample; use predict")
        check_nodes(system, "implicit")
        if action < _NOT_RARE:
            method, dt = "direct", accurate_step(system)
            found = _directly(stepper(system, "implicit", dt), rtol, seed, runner)
        else:
            # A bias of a quarter of the standard error will do, up to 0.7 %.
            dt = accurate_step(system, TOO_RARE, bias=min(rtol / 4, 0.007))
            setup = plan(system, [each for each in guides if each.action < action + WINDOW], dt)
            method, found = "weighted ensemble", _by_ensembles(setup, rtol, seed, runner)
    seconds = time.perf_counter() - began
    return RareSample(**found._asdict(), method=method, dt=dt, seed=seed, seconds=seconds)


def _directly(steps: Stepper, rtol: float, seed: int, runner: Runner) -> _Estimate:
    """Add trajectories until their mean is sharp enough."""
    times: Floats = np.zeros(0)
    count = max(100, math.ceil(1.2 / rtol**2))
    while True:
        times = np.append(times, run_to_splits(steps, seed, range(len(times), count), runner)[0])
        mean, stderr = float(times.mean()), float(times.std(ddof=1) / np.sqrt(count))
        if stderr <= rtol * mean:
            return _Estimate(mean, stderr, count, float(times.sum()))
        count = math.ceil(1.2 * count * (stderr / mean / rtol) ** 2)


def _by_ensembles(setup: Plan, rtol: float, seed: int, runner: Runner) -> _Estimate:
    """Extend independent ensembles until they agree well enough."""
    swing, kicks, settling = setup.steps.swing, setup.steps.kicks, setup.settling
    walkers = new_walkers(swing, kicks, setup.ladders, setup.walkers)
    replicas = [
        _Replica(new_batch(swing, kicks, seed, k << 32, 1), walkers, np.zeros((0, 2)))
        for k in range(_REPLICAS)
    ]
    _extended(
        setup._replace(rows=0), replicas[0]._replace(blocks=1)
    )  # compile here, where Ctrl-C works

    blocks, interval = settling + 4, setup.ladders.steps * setup.steps.dt
    while True:
        replicas = [each._replace(blocks=blocks) for each in replicas]
        replicas = runner.finish(partial(_extended, setup), replicas, _outlook)
        tally = np.array([each.tally for each in replicas])
        mean, error, effective = _mean_time(tally, settling, interval)
        if error <= rtol and effective >= _FEWEST_EFFECTIVE:
            simulated = _REPLICAS * blocks * setup.rows * interval * setup.walkers
            return _Estimate(mean, mean * error, effective, simulated)
        if blocks >= _MOST_BLOCKS and (effective < _FEWEST_EFFECTIVE or error > 0.2):
            raise RuntimeError(
                f"a few weights dominate the estimate ({effective:.1f} effective samples), so "
                "it cannot be trusted. This happens on very lightly damped grids; use sample"
            )
        growth = min(max(1.15 * (error / rtol) ** 2, _FEWEST_EFFECTIVE / effective, 1.2), 6)
        blocks = settling + math.ceil((blocks - settling) * growth)


def _outlook(replicas: list[_Replica]) -> Outlook:
    done, total = np.sum([(len(each.tally), each.blocks) for each in replicas], axis=0).tolist()
    status = f"{done:,} of at least {total:,} blocks are done"
    return Outlook(done, total, "blocks", done / total, status, "Raise rtol")


def _extended(setup: Plan, replica: _Replica) -> _Replica:
    """The replica after one slice of work towards its blocks. It changes no argument."""
    steps, ladders, replica = map(copied, (setup.steps, setup.ladders, replica))
    batch, walkers, tally, blocks = replica
    sums = list(tally)
    for _ in sliced(range(len(tally), blocks)):
        block = np.zeros((setup.rows, 2))
        evolve(steps.swing, steps.kicks, ladders, batch, walkers, block)
        sums.append(block.sum(axis=0))
    return _Replica(batch, walkers, np.reshape(sums, (-1, 2)), blocks)


def _mean_time(tally: Floats, settling: int, interval: float) -> tuple[float, float, float]:
    """The mean time, its relative error and the effective samples, from all replicas' tallies."""
    split, alive = tally[:, settling:].transpose(2, 0, 1)
    if not split.any():
        return math.inf, math.inf, 1.0
    rate = split.sum() / (alive.sum() + split.sum() / 2) / interval
    shares = split / split.sum()
    error = np.sqrt(len(tally)) * np.std(
        shares.sum(axis=1) - alive.sum(axis=1) / alive.sum(), ddof=1
    )
    # A run starts at p = 0, so the steady rate sets in late: add the time spent until it has.
    early_split, early_alive = tally[:, :settling].sum(axis=1).mean(axis=0)
    mean = (early_alive + early_split / 2) * interval + max(0, 1 - early_split) / rate
    return float(mean), float(error), float(1 / np.sum(shares**2))
