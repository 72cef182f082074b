"""Long work in short slices, on threads or on any executor, with a progress bar.

A slice is a pure function from one state to the next. So an executor may repeat or move it, Ctrl-C
gets through between two, and the result does not depend on where the slices end.
"""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeVar

from tqdm import tqdm

SLICE = 0.2  # seconds
PATIENCE = 3.0  # seconds before a run is judged
LONG = 300.0  # seconds: a run expected to take longer says so

State = TypeVar("State")


class LongRunWarning(UserWarning):
    """A run will take long; the message gives an estimate."""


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
    def __init__(self, executor: Executor | None, unit: str, progress: bool) -> None:
        if executor is not None and not hasattr(executor, "submit"):
            raise ValueError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
        self.own, self.pool = executor is None, executor or ThreadPoolExecutor(cores())
        self.bar = tqdm(unit=unit, delay=1, leave=False, disable=not progress)

    def __enter__(self) -> "Runner":
        return self

    def __exit__(self, *_: object) -> None:
        self.bar.close()
        if self.own:
            self.pool.shutdown()

    def show(self, done: int, total: int) -> None:
        self.bar.total = total
        self.bar.update(done - self.bar.n)

    def map(self, function: Callable[..., State], states: list[State], *shared: Any) -> list[State]:
        """function(state, *shared) for each state."""
        futures = [self.pool.submit(function, state, *shared) for state in states]
        try:
            return [future.result() for future in futures]
        finally:
            for future in futures:
                if not future.done():
                    future.cancel()
