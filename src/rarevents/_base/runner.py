"""Long work in short slices, on threads or on any executor, with a progress bar.

A slice is a pure function from one state to the next. So an executor may repeat or move it, Ctrl-C
gets through between two, and the result does not depend on where the slices end.
"""

import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

from tqdm import tqdm

from . import checks as check
from .time_limit import TIME_LIMIT
from .units import format_time
from .warnings import LongRunWarning, warn

SLICE = 0.2  # seconds
PATIENCE = 3.0  # seconds before a run is judged
LONG = 300.0  # seconds: a run expected to take longer says so
_GRACE = 1.0  # seconds past the limit, in the hope of an estimate

Item = TypeVar("Item")


class Task(Protocol):
    @property
    def finished(self) -> bool: ...


State = TypeVar("State", bound=Task)


class Outlook(NamedTuple):
    """How a run stands. While nothing is done, its share is only an upper bound."""

    done: int
    total: int
    unit: str
    share: float  # of all the work
    status: str
    advice: str  # for a shorter run


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def sliced(items: Iterable[Item]) -> Iterator[Item]:
    """The first items, for as long as one slice lasts."""
    end = time.perf_counter() + SLICE
    for item in items:
        yield item
        if time.perf_counter() > end:
            return


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """Holds one Ctrl-C back until the block ends; a second gets through at once.

    An interrupt inside an executor's code can leave one of its locks taken, and the run would hang.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    held = []

    def hold(*received: Any) -> None:
        held.append(received)
        signal.signal(signal.SIGINT, handler)

    try:
        signal.signal(signal.SIGINT, hold)
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])


class Runner:
    """Runs the slices of one estimate, shows its progress and keeps its time limit."""

    def __init__(self, executor: Executor | None, time_limit: float | None, progress: bool) -> None:
        # A Dask client's own futures are of another kind.
        if hasattr(executor, "get_executor"):
            executor = executor.get_executor()  # type: ignore[union-attr]
        if executor is not None and not hasattr(executor, "submit"):
            raise ValueError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
        self.limit = math.inf if time_limit is None else check.positive("time_limit", time_limit)
        self.own = executor is None
        self.pool = executor or ThreadPoolExecutor(cores())
        self.progress = progress
        self.warned = False
        self._began = time.perf_counter()
        self._working = 0.0  # seconds in slices

    @property
    def elapsed(self) -> float:
        """Seconds since the start, without the compilation."""
        return time.perf_counter() - self._began

    def compile(self, kernel: Callable[..., Any], *arguments: Any) -> None:
        """Call a kernel once: here, where Ctrl-C works, and off the clock."""
        began = time.perf_counter()
        kernel(*arguments)
        self._began += time.perf_counter() - began

    def _keep_limit(self) -> None:
        """For the work before the first slice, which takes seconds on a large grid."""
        if self.elapsed >= self.limit + _GRACE:
            raise TimeoutError(
                f"time_limit reached: after {self.elapsed:.1f} s, the run is still being prepared, "
                "so its length is unknown. Raise time_limit"
            )

    def __enter__(self) -> "Runner":
        self._outer_limit = TIME_LIMIT.set(self._keep_limit)
        return self

    def __exit__(self, *_: object) -> None:
        TIME_LIMIT.reset(self._outer_limit)
        self._bar.close()
        if self.own:
            self.pool.shutdown(cancel_futures=True)

    @cached_property
    def _bar(self) -> tqdm:
        """Made when the work starts, so that a compilation does not use up its delay."""
        return tqdm(delay=1, leave=False, disable=not self.progress)

    def finish(
        self,
        work: Callable[[State], State],
        states: list[State],
        outlook: Callable[[list[State]], Outlook],
        collect: Callable[[State], State] = lambda state: state,
    ) -> list[State]:
        """Replace each state by work(state), a slice at a time, until all are finished.

        After each slice, `collect` may take bulky results out of the state, on the caller's thread.
        """
        states = list(states)
        last = time.perf_counter()
        # Few at a time, since a state that is under way can be large.
        most = cores() + 1 if self.own else 1024
        waiting = [k for k in reversed(range(len(states))) if not states[k].finished]
        running: dict[Future[State], int] = {}
        try:
            while waiting or running:
                with _ctrl_c_deferred():
                    while waiting and len(running) < most:
                        k = waiting.pop()
                        running[self.pool.submit(work, states[k])] = k
                    # With a timeout, so that Ctrl-C also stops a wait for a busy executor.
                    done = wait(running, SLICE, FIRST_COMPLETED).done
                    for future in done:
                        k = running.pop(future)
                        states[k] = collect(future.result())
                        if not states[k].finished:
                            waiting.append(k)
                    now = time.perf_counter()
                    self._working += now - last
                    last = now
                    if done and (waiting or running):
                        self._judge(outlook(states))
        finally:
            for future in running:
                future.cancel()
        return states

    def _judge(self, outlook: Outlook) -> None:
        """Show the progress, give up at the time limit, and warn once of a long run."""
        self._bar.total = outlook.total
        self._bar.unit = f" {outlook.unit}"
        self._bar.update(outlook.done - self._bar.n)
        needed = self.elapsed + self._working * max(1 / outlook.share - 1, 0)
        report = (
            f"after {self.elapsed:.1f} s, {outlook.status}, so the run would take "
            f"{'about' if outlook.done else 'at least'} {format_time(needed)}. {outlook.advice}"
        )
        if self.elapsed >= self.limit:
            raise TimeoutError(f"time_limit reached: {report}, or raise time_limit")
        if self._working >= PATIENCE and (needed > LONG or not outlook.done) and not self.warned:
            self.warned = True
            warn(LongRunWarning, f"{report}; Ctrl-C stops the run")
