"""The time limit of the run that is under way, for the loops that prepare it.

A `Runner` sets it for its own thread, so the mathematics need not pass it along.
"""

from collections.abc import Callable
from contextvars import ContextVar

TIME_LIMIT: ContextVar[Callable[[], None]] = ContextVar("time_limit", default=lambda: None)


def checkpoint() -> None:
    """Raise `TimeoutError` if the time is up. A loop that can take seconds calls this."""
    TIME_LIMIT.get()()
