"""Which stored runs are outdated, because their method has been corrected since."""

from collections.abc import Callable, Iterable

from . import format_1
from .archive import StoredRun
from .names import Call

# The first release that is right, and a function that says what is wrong with an earlier run. That
# should be nothing for a run that the fault cannot have touched, so that the warning stays rare.
CORRECTIONS: list[tuple[str, Callable[[Call, StoredRun], Iterable[str]]]] = [
    ("0.2.0", format_1.faults),
]


def faults_of(call: Call, stored: StoredRun) -> list[str]:
    """What the releases after this run's own have corrected in it."""
    version = _numbers(stored.run.library_version)
    later = [faults for release, faults in CORRECTIONS if _numbers(release) > version]
    return [fault for faults in later for fault in faults(call, stored)]


def _numbers(version: str) -> list[int]:
    return [int(part) for part in version.split(".") if part.isdigit()]
