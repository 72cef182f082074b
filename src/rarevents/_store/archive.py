"""The file of a stored run: a zip archive of JSON and plain arrays."""

import json
import os
import platform
import uuid
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rarevents import __version__
from rarevents._base.runner import cores

from .codec import Arrays, decode, encode
from .names import Call
from .recorded_warnings import Recorded

FORMAT = 2

# A small archive can unpack to a size that fills the memory. It must stay below one of these:
_MOST_BYTES = 5e8
_MOST_EXPANSION = 100  # times the size of the file
_JSON_COST = 10  # parsed JSON counts as this many times the size of its text


class NewerFormatError(ValueError):
    """A later version of the library has written the file."""


@dataclass(frozen=True, eq=False)
class Run:
    """A stored run, as `read_run` returns it.

    See :doc:`/book/files` for how runs are stored.

    Attributes
    ----------
    function
        The name of what was called, such as "rarevents.sample".
    arguments
        Its arguments by their names, the defaults included.
    result
        What it returned.
    library_version
        The version of rarevents that computed it.
    seconds
        How long the computation took, in seconds.
    hardware
        The processor that computed it, and its number of cores.
    warnings
        The messages of the warnings that it gave. Format 1 did not record them.

    Examples
    --------
    >>> import rarevents as rv
    >>> store = rv.Store("runs")
    >>> text = store(rv.format_time, 7200)
    >>> (path,) = store.used
    >>> rv.read_run(path)
    Run of rarevents.format_time by rarevents ...
    """

    function: str
    arguments: dict[str, Any]
    result: Any
    library_version: str
    seconds: float
    hardware: str
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return (
            f"Run of {self.function} by rarevents {self.library_version}, "
            f"{self.seconds:.3g} s on {self.hardware}"
        )


class StoredRun(NamedTuple):
    """All that a file holds."""

    run: Run
    call: Call
    warnings: list[Recorded]
    format: int
    knows_ratings: bool


def read_run(path: str | os.PathLike[str], *, most_bytes: float = _MOST_BYTES) -> Run:
    """Open a file that a `Store` has written.

    See :doc:`/book/files` for the format.

    Parameters
    ----------
    path
        The run's .npz file.
    most_bytes
        The memory in bytes that the unpacked run may take. A hundred times the size of the file is
        always allowed.

    Returns
    -------
    Run
        The result, with the arguments that gave it and what it cost.

    Raises
    ------
    ValueError
        If the file is cut short, corrupt, too large or not a stored run, or if a later version of
        rarevents has written it in a newer format.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> import rarevents as rv
    >>> store = rv.Store("runs")
    >>> text = store(rv.format_time, 7200)
    >>> (path,) = store.used
    >>> run = rv.read_run(path)
    >>> run.function, run.arguments["seconds"]
    ('rarevents.format_time', 7200)
    >>> run.result == text
    True
    """
    return read(path, most_bytes).run


def read(path: str | os.PathLike[str], most_bytes: float = _MOST_BYTES) -> StoredRun:
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:  # reading a member verifies its checksum
                file_size = os.fstat(file.fileno()).st_size
                _check_unpacked_size(archive, max(most_bytes, _MOST_EXPANSION * file_size))
                record = json.loads(archive.read("run.json"))
                if record["format"] > FORMAT:
                    raise NewerFormatError(
                        f"{path} has format {record['format']}, but this version of rarevents "
                        f"reads formats up to {FORMAT}; upgrade it"
                    )
                arrays = _read_arrays(archive)
            return _decoded(record, arrays)
        except NewerFormatError:
            raise
        except Exception as error:  # damage can cause almost any error of zipfile or zlib
            raise ValueError(f"{path} is corrupt, cut short or no stored run: {error}") from error


def _check_unpacked_size(archive: zipfile.ZipFile, limit: float) -> None:
    sizes = {member.filename: member.file_size for member in archive.infolist()}
    sizes["run.json"] *= _JSON_COST
    total = sum(sizes.values())
    if total > limit:
        raise ValueError(f"it would take {total:,} bytes; if so, raise most_bytes")


def _read_arrays(archive: zipfile.ZipFile) -> Arrays:
    damaged = archive.testzip()
    if damaged:
        raise ValueError(f"wrong checksum of {damaged}")
    arrays = {}
    for name in archive.namelist():
        if name.endswith(".npy"):
            arrays[name.removesuffix(".npy")] = np.lib.format.read_array(archive.open(name))
    return arrays


def _decoded(record: dict[str, Any], arrays: Arrays) -> StoredRun:
    function = record["function"]
    arguments = decode(record["arguments"], arrays)
    given = [(message, names) for message, names in record.get("warnings", [])]
    run = Run(
        function=function,
        arguments=arguments,
        library_version=record["library_version"],
        seconds=record["seconds"],
        hardware=record["hardware"],
        result=decode(record["result"], arrays),
        warnings=tuple(message for message, _ in given),
    )
    if function.startswith("rarevents."):
        module = None
    else:
        top_package = function.partition(".")[0]
        module = record.get("module", top_package)  # format 1 does not record the module
    call = Call(function, module, arguments, record.get("files", {}))
    knows_ratings = record["format"] > 1 or "knows_ratings" in record
    return StoredRun(run, call, given, record["format"], knows_ratings)


def write(path: Path, call: Call, result: Any, given: list[Recorded], seconds: float) -> None:
    arrays: Arrays = {}
    record = {
        "format": FORMAT,
        "function": call.function,
        "module": call.module,
        "arguments": encode(call.arguments, arrays),
        "files": call.files,
        "result": encode(result, arrays),
        "warnings": given,
        "library_version": __version__,
        "seconds": seconds,
        "hardware": hardware(),
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    # The file gets its name only when it is whole, so an interruption leaves no damaged run.
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "wb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr("run.json", json.dumps(record, indent=1))
                for name, array in arrays.items():
                    # The size of a member is not known ahead, and may pass 2 GiB.
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def hardware() -> str:
    """The processor, its architecture and the number of cores, as a run records them."""
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = models[0] if models else platform.processor()
    return f"{processor}, {platform.machine()}, {cores()} cores"
