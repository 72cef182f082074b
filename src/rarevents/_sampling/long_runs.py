"""Long work in short slices, on threads or on any executor, with a progress bar.

A slice is a pure function from one state to the next. So an executor may repeat or move it, Ctrl-C
gets through between two, and the result does not depend on where the slices end.
"""

import math
import os
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import cached_property
from typing import Any, TypeVar

from tqdm import tqdm

from rarevents import _checks as check
from rarevents._warnings import LongRunWarning

SLICE = 0.2  # seconds
PATIENCE = 3.0  # seconds before a run is judged
LONG = 300.0  # seconds: a run expected to take longer says so

State = TypeVar("State")


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def sliced(items: Iterable[State]) -> Iterator[State]:
    """The first items, for as long as one slice lasts."""
    end = time.perf_counter() + SLICE
    for item in items:
        yield item
        if time.perf_counter() > end:
            return


class Runner:
    """Runs the slices of one estimate, shows its progress and keeps its time limit."""

    def __init__(self, executor: Executor | None, time_limit: float | None, progress: bool) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise ValueError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
        self.limit = math.inf if time_limit is None else check.positive("time_limit", time_limit)
        self.own, self.pool = executor is None, executor or ThreadPoolExecutor(cores())
        self.progress, self.warned = progress, False
        self.elapsed = 0.0  # in slices, which leaves out the compilation

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()
        if self.own:
            self.pool.shutdown()

    @cached_property
    def _bar(self) -> tqdm:
        """Made when the work starts, so that a compilation does not use up its delay."""
        return tqdm(delay=1, leave=False, disable=not self.progress)

    def show(self, done: int, total: int, unit: str) -> None:
        self._bar.total, self._bar.unit = total, f" {unit}"
        self._bar.update(done - self._bar.n)

    def judge(self, needed: float, outlook: str) -> None:
        """Give up at the time limit, and warn once if the seconds `needed` in all are many."""
        if self.elapsed >= self.limit:
            raise TimeoutError(f"time_limit reached: {outlook}, or raise time_limit")
        if self.elapsed >= PATIENCE and needed > LONG and not self.warned:
            self.warned = True
            warnings.warn(f"{outlook}; Ctrl-C stops the run", LongRunWarning, stacklevel=4)

    def map(self, function: Callable[..., State], states: list[State], *shared: Any) -> list[State]:
        """function(state, *shared) for each state."""
        began = time.perf_counter()
        futures = [self.pool.submit(function, state, *shared) for state in states]
        try:
            return [future.result() for future in futures]
        finally:
            self.elapsed += time.perf_counter() - began
            for future in futures:
                if not future.done():
                    future.cancel()
