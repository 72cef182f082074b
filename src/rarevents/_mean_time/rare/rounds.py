"""Runs rounds of windows on the threads or the executor, and counts what they cost."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from rarevents._base import Floats, Ints
from rarevents._base.runner import Outlook, Runner
from rarevents._mean_time.driven_kernel import Events, at_rest, drive, normals
from rarevents._paper.model import System
from rarevents._paper.simulation.kernel.simd import LANES
from rarevents._trips.protection import line_of, tripped

from .windows import Outcome, Setup, Windows, advance, new_windows


class Rounds:
    """Each round has random numbers of its own, from the seed and the number of the round."""

    def __init__(self, seed: int, runner: Runner, expected: float) -> None:
        self._seed = seed
        self._runner = runner
        self._rounds = 0
        self.expected = expected  # windows in all, as far as is known; for the progress bar
        self.windows = 0
        self.simulated = 0.0  # seconds of the grid's time

    def run(self, setup: Setup, count: int) -> Outcome:
        """About `count` windows."""
        self._rounds += 1
        self._compile(setup)
        # The limit bounds the memory.
        bundles = new_windows(setup, min(count, 2**16), (self._seed, self._rounds))
        work = partial(advance, setup)
        bundles = self._runner.finish(work, bundles, partial(self._outlook, setup))
        outcome = _joined([bundle.outcome for bundle in bundles if bundle.outcome])
        self.windows += len(outcome.log_weight)
        self.simulated += len(outcome.log_weight) * setup.timing.length
        return outcome

    def _compile(self, setup: Setup) -> None:
        no_kicks = np.zeros((0, len(setup.sigma), 1, LANES))
        self._runner.compile(
            drive, setup.matrices, *at_rest(setup.matrices, 1), 1.0, no_kicks, 0, 0
        )
        self._runner.compile(normals, np.random.default_rng(0), (0,))

    def _outlook(self, setup: Setup, bundles: list[Windows]) -> Outlook:
        first = setup.timing.prelude  # the noise before that costs little
        blocks = len(setup.timing.blocks) - first
        shares = [max(each.done - first, 0.01) / blocks for each in bundles]
        size = bundles[0].counts.sum()
        done = self.windows + sum(shares) * size
        total = max(self.expected, self.windows + len(bundles) * size)
        status = f"{done:,.0f} of about {total:,.0f} windows are done"
        return Outlook(
            math.ceil(done), math.ceil(total), "windows", done / total, status, "Raise rtol"
        )


def _joined(outcomes: list[Outcome]) -> Outcome:
    events = Events(
        step=np.concatenate([each.events.step for each in outcomes]),
        event=np.concatenate([each.events.event for each in outcomes]),
        fluctuation=np.concatenate([each.events.fluctuation for each in outcomes]),
    )
    log_weight = np.concatenate([each.log_weight for each in outcomes])
    return Outcome(events, log_weight, np.hstack([each.credit for each in outcomes]))


class WindowEnd(NamedTuple):
    """How one window ended."""

    fluctuation: Floats  # p at each node
    line: int
    is_trip: bool


def ends_of(system: System, events: Events, windows: Ints) -> Iterator[WindowEnd]:
    for window in windows:
        fluctuation = np.zeros(len(system.sigma))
        fluctuation[system.sigma > 0] = events.fluctuation[window]
        event = events.event[window]
        yield WindowEnd(fluctuation, int(line_of(system, event)), bool(tripped(system, event)))
