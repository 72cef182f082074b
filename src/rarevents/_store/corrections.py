"""Which stored runs are outdated, because their method has been corrected since."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from . import format_1
from .archive import StoredRun
from .names import Call


def _of_records(call: Call, stored: StoredRun) -> Iterator[str]:
    series = call.arguments.get("series")
    scale = call.arguments.get("scale", 0)
    entries = list(series.values()) if isinstance(series, dict) else series
    if call.function == "rarevents.trip_risk":
        yield "it counts a line's trips only where no other line came first"
    if call.function in ("rarevents.trip_risk", "rarevents.replay"):
        if isinstance(entries, list | tuple):
            several = np.hstack([each for each in entries if each is not None]).size > 1
        else:
            several = np.ndim(scale) == 0 or int(np.count_nonzero(scale)) > 1
        if several:
            yield "a site can change the count of a line that it does not load, or slip in time"


# The first release that is right, and a function that says what is wrong with an earlier run. That
# should be nothing for a run that the fault cannot have touched, so that the warning stays rare.
CORRECTIONS: list[tuple[str, Callable[[Call, StoredRun], Iterable[str]]]] = [
    ("0.2.0", format_1.faults),
    ("0.3.0", _of_records),
]


def faults_of(call: Call, stored: StoredRun) -> list[str]:
    """What the releases after this run's own have corrected in it."""
    version = _numbers(stored.run.library_version)
    later = [faults for release, faults in CORRECTIONS if _numbers(release) > version]
    return [fault for faults in later for fault in faults(call, stored)]


def _numbers(version: str) -> list[int]:
    return [int(part) for part in version.split(".") if part.isdigit()]
