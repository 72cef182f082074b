"""The warnings that a run gives: recorded as text, and given again."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rarevents._base import LongRunWarning, warn

# These are about the computation or the code, and not about the result.
_NOT_RECORDED = LongRunWarning, DeprecationWarning, PendingDeprecationWarning, ResourceWarning

# The message, and the names of its class and of that class's bases
Recorded = tuple[str, list[str]]


@contextmanager
def recording() -> Iterator[list[Recorded]]:
    """Holds back the warnings of a block, whatever the filters say. If it fails, they are given."""
    found: list[Recorded] = []
    filters = list(warnings.filters)
    show = warnings.showwarning

    def record(message: Any, category: type[Warning], file: str, line: int, *_: Any) -> None:
        if not issubclass(category, _NOT_RECORDED):
            names = [_name(each) for each in category.__mro__]
            found.append((str(message), names))
            return
        with warnings.catch_warnings():  # at once, and as the caller has asked for them
            warnings.filters = filters
            warnings.showwarning = show
            warnings.warn_explicit(message, category, file, line)

    try:
        with warnings.catch_warnings(action="always"):
            warnings.showwarning = record  # type: ignore[assignment]
            yield found
    except Exception:
        give(found)
        raise


def give(recorded: list[Recorded]) -> None:
    """Give each different warning once, in its own class or else the nearest base that is loaded.

    A class is never imported, so that a file cannot make Python run code.
    """
    known = {_name(each): each for each in _with_subclasses(Warning)}
    different = dict.fromkeys((message, tuple(names)) for message, names in recorded)
    for message, names in different:
        loaded = [known[name] for name in names if name in known]
        category = loaded[0] if loaded else UserWarning
        warn(category, message)


def _name(kind: type) -> str:
    return f"{kind.__module__.split('.')[0]}.{kind.__qualname__}"


def _with_subclasses(kind: type[Warning]) -> Iterator[type[Warning]]:
    yield kind
    for each in kind.__subclasses__():
        yield from _with_subclasses(each)
