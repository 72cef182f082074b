"""Stored runs: results kept in files, and found again by their arguments."""

import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from rarevents._base import DamagedRunWarning, OutdatedRunWarning, warn

from . import format_1
from .archive import NewerFormatError, StoredRun, read, write
from .corrections import faults_of
from .names import Call, UnknownObjectError
from .recorded_warnings import give, recording

Result = TypeVar("Result")


class Store:
    """A folder of results, so that each long computation is done only once.

    ``store(rv.sample, system, 6000)`` returns the same as ``rv.sample(system, 6000)``. The first
    call computes the result and writes it to a file. Later calls with the same arguments read it.
    See :doc:`/book/files` for what makes two calls the same.

    Parameters
    ----------
    folder
        Where new runs are written. It is created when the first one is.
    *read_only
        Other folders of runs, such as the book's. They are searched first, and never changed.

    Attributes
    ----------
    used
        The set of paths of the files that this store has read or written for its calls.

    Examples
    --------
    >>> import rarevents as rv
    >>> def square(x):
    ...     print("computing")
    ...     return x * x
    >>> store = rv.Store("runs")
    >>> store(square, 12)
    computing
    144
    >>> store(square, 12)
    144
    """

    def __init__(self, folder: str | os.PathLike[str], *read_only: str | os.PathLike[str]) -> None:
        self._folders = [Path(each) for each in (*read_only, folder)]
        self.used: set[Path] = set()

    def __call__(self, function: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Result:
        """Return the stored result of a call, or else compute it and store it.

        A stored run gives its warnings again. See :doc:`/book/files`.

        Parameters
        ----------
        function
            A function or method of the library, or one of your own that is defined at the top of a
            module or notebook. Only its name counts, so delete its runs if you change it.
        *args, **kwargs
            Its arguments: numbers, text, paths, arrays, lists, dictionaries, or the library's own
            classes.

        Raises
        ------
        ValueError
            If `function` is a lambda or a local function, if an argument cannot be stored, or if
            the stored run has a newer format than this version reads.

        Warns
        -----
        OutdatedRunWarning
            If the method has been corrected since the run was stored. The stored result is still
            returned; delete its file to compute it again.
        DamagedRunWarning
            If the stored file is damaged. The run is then computed again.
        UserWarning
            If the result cannot be stored. It is still returned.

        Examples
        --------
        >>> import rarevents as rv
        >>> store = rv.Store("runs")
        >>> store(rv.format_time, 7200) == store(rv.format_time, seconds=7200.0)
        True
        >>> len(store.used)
        1
        """
        try:
            call = Call.of(function, args, kwargs)
        except UnknownObjectError as error:
            warn(UserWarning, f"the method is called, but not stored: {error}")
            return function(*args, **kwargs)
        for path in self._candidates(call):
            if not path.exists():
                continue
            stored = _read_if_undamaged(path)
            if stored is not None and (stored.format > 1 or format_1.is_run_of(call, stored)):
                self.used.add(path)
                _warn_as_stored(stored, call, path)
                return stored.run.result

        path = self._folders[-1] / call.file_name
        began = time.perf_counter()
        with recording() as given:
            result = function(*args, **kwargs)
        try:
            write(path, call, result, given, time.perf_counter() - began)
            self.used.add(path)
        except (OSError, ValueError) as error:
            warn(UserWarning, f"the result is returned but not stored in {path}: {error}")
        give(given)
        return result

    def _candidates(self, call: Call) -> Iterator[Path]:
        """Runs of the present format come first, so that one of them replaces an older one."""
        name = call.file_name
        yield from (folder / name for folder in self._folders)
        name_before_base = call.name_without(call.without_effect | {("Grid", "base")})
        if name_before_base != name:
            paths = (folder / name_before_base for folder in self._folders)
            yield from filter(_is_from_before_base, paths)
        for old_name in format_1.file_names(call):
            yield from (folder / old_name for folder in self._folders)


def _is_from_before_base(path: Path) -> bool:
    """Grids had no base in 0.2.0. A later run of that name is of a grid that really has none."""
    try:
        return read(path).run.library_version == "0.2.0"
    except (OSError, ValueError):
        return False


def _warn_as_stored(stored: StoredRun, call: Call, path: Path) -> None:
    give(stored.warnings)
    faults = faults_of(call, stored)
    if faults:
        warn(
            OutdatedRunWarning,
            f"{path} is from rarevents {stored.run.library_version}, which has since been "
            f"corrected: {'; '.join(faults)}. To compute the run again, delete that file and "
            "repeat the call",
        )
    if stored.format == 1:
        give(format_1.lost_warnings(call, stored.run.result))


def _read_if_undamaged(path: Path) -> StoredRun | None:
    try:
        stored = read(path)
        names = [stored.call.file_name] if stored.format > 1 else format_1.file_names(stored.call)
        if path.name not in names:
            raise ValueError(f"{path} records other arguments than its name stands for")
    except NewerFormatError:
        raise  # computing it again would overwrite a valid file
    except (OSError, ValueError) as error:
        warn(DamagedRunWarning, f"{error}; the run is computed again")
        return None
    return stored
