"""What tells one call from another, and the name of the file that holds its run.

The name is a digest of the function, of its arguments without what cannot change the result, and of
the files that these name. Any change here would orphan the runs that users have stored.
"""

import hashlib
import inspect
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from .codec import Arrays, encode

# Options of the library's methods that change how they run, but not the result
HOW_IT_RUNS = ("executor", "progress", "time_limit")
_READERS = ("rarevents.read_grid", "rarevents.read_series", "rarevents.read_sites")
_FILE_ARGUMENTS = ("path", "lines", "dynamics")  # of those readers
# The results of these depend on a system's equations alone, and on its ratings only with trip_at.
_NEED_ONLY_EQUATIONS = {
    "sample",
    "sample_rare",
    "trajectory",
    "replay",
    "predict",
    "splits",
    "trips",
    "two_area",
    "overload",
    "optimal_path",
}

Fields = set[tuple[str, str]]  # each as the stored name of its class and its own
RATINGS = {("Grid", "ratings")}
BESIDE_THE_EQUATIONS = {
    ("Grid", "circuits"),
    ("Grid", "positions"),
    ("Grid", "notes"),
    ("Grid", "dense"),
    ("Grid", "base"),
    ("Noise", "fit"),
}


class Call(NamedTuple):
    """A call of a function, with all that can change its result."""

    function: str  # its top package and its name
    module: str | None  # for a function that is not the library's
    arguments: dict[str, Any]  # by their names; a bound method's object is "self"
    files: dict[str, str]  # a digest of each file that an argument names

    @classmethod
    def of(cls, function: Callable[..., Any], args: Any, kwargs: dict[str, Any]) -> "Call":
        if not getattr(function, "__qualname__", "").replace(".", "").isidentifier():
            raise ValueError(
                f"function must be defined at the top of a module or notebook, since runs are "
                f"told apart by its name, but is {function!r}"
            )
        bound = inspect.signature(function).bind(*args, **kwargs)
        bound.apply_defaults()
        arguments = dict(bound.arguments)
        module = function.__module__ or "builtins"
        name = f"{module.split('.')[0]}.{function.__qualname__}"
        is_ours = name.startswith("rarevents.")
        for key in set(HOW_IT_RUNS) & set(arguments):
            # In a user's function these names could mean anything, unless the value is an executor.
            if is_ours or arguments[key] is None or hasattr(arguments[key], "submit"):
                del arguments[key]
        owner = getattr(function, "__self__", None)
        if owner is not None and not inspect.ismodule(owner):
            arguments = {"self": _state_of(owner)} | arguments
        files = _digests_of_files(name, arguments)
        return cls(name, None if is_ours else module, arguments, files)

    @property
    def file_name(self) -> str:
        return self.name_without(self.without_effect)

    def name_without(self, ignored: Fields) -> str:
        given = fingerprint(self.arguments, ignored, _rounded_unless_whole)
        key = [self.function, self.module, given, self.files]
        return digest_name(self.function, "2" + json.dumps(key, sort_keys=True))

    @property
    def without_effect(self) -> Fields:
        """The fields of the arguments that cannot change the result."""
        method = self.function.removeprefix("rarevents.")
        if self.module is not None or method not in _NEED_ONLY_EQUATIONS:
            return set()
        if self.arguments.get("scale", 1) is None or self.arguments.get("dispatch") is not None:
            return BESIDE_THE_EQUATIONS - {("Grid", "base")}
        if self.arguments.get("trip_at") is None:
            return BESIDE_THE_EQUATIONS | RATINGS
        return BESIDE_THE_EQUATIONS


def digest_name(function: str, key: str) -> str:
    """A file name such as "sample-29dd24bc6fe6f1f4.npz"."""
    digest = hashlib.sha256(key.encode()).hexdigest()
    return f"{function.rpartition('.')[2]}-{digest[:16]}.npz"


class UnknownObjectError(ValueError):
    """A bound method's object holds something that cannot be stored."""


def _state_of(owner: Any) -> Any:
    """A bound method's object; for a class of the user's own, its name and its attributes."""
    if isinstance(owner, type):
        return owner.__qualname__
    if type(owner).__module__.startswith("rarevents."):
        return owner
    state = {}
    for kind in type(owner).__mro__:
        for name in getattr(kind, "__slots__", ()):
            if hasattr(owner, name):
                state[name] = getattr(owner, name)
    state |= getattr(owner, "__dict__", {})
    if isinstance(owner, list | tuple | dict | str | int | float) or hasattr(owner, "shape"):
        state["value"] = owner
    try:
        encode(state, {})
    except (ValueError, RecursionError) as error:
        raise UnknownObjectError(f"its object cannot be told from another ({error})") from None
    return [type(owner).__qualname__, state]


def _digests_of_files(function: str, arguments: dict[str, Any]) -> dict[str, str]:
    """A `Path` always names a file. A string does so only where one of our readers expects one."""
    digests = {}
    for key, value in arguments.items():
        expects_file = function in _READERS and key in _FILE_ARGUMENTS
        is_path = isinstance(value, os.PathLike) or (expects_file and isinstance(value, str))
        if is_path and os.path.isfile(value):
            with Path(value).open("rb") as file:
                digests[key] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests


def rounded(number: float) -> float:
    """To ten digits, on which machines agree. 100.0 becomes 100, since both are one argument."""
    short = float(f"{number:.9e}")
    return int(short) if short.is_integer() else short


def _rounded_unless_whole(number: float) -> float:
    """Every digit of a whole number is meant, such as those of a time in milliseconds."""
    return int(number) if number.is_integer() and abs(number) < 2**53 else rounded(number)


def fingerprint(
    arguments: dict[str, Any], ignored: Fields, rounding: Callable[[float], float]
) -> Any:
    """The arguments as JSON data, without these fields.

    The ratings of a system with `trip_at` always count. Reports never do, so that they can be
    reworded, nor does a series' lag, which older runs lack and its slots betray. Arguments that are
    None are left out, so that a function can get a new option.
    """
    arrays: Arrays = {}

    def plain(data: Any, ignored: Fields) -> Any:
        if isinstance(data, list):
            return [plain(item, ignored) for item in data]
        if isinstance(data, complex):
            return {"real": plain(data.real, ignored), "imag": plain(data.imag, ignored)}
        if isinstance(data, float):
            return rounding(data)
        if not isinstance(data, dict) or data["type"] == "float":
            return data
        if data["type"] == "array":
            return plain(arrays[data["name"]].tolist(), ignored)
        if data["type"] == "tuple":
            return plain(data["items"], ignored)
        if data["type"] == "System" and "trip_at" in data["fields"]:
            ignored = ignored - RATINGS
        fields = {
            name: plain(item, ignored)
            for name, item in data["fields"].items()
            if (data["type"], name) not in ignored
        }
        return {"type": data["type"], "fields": fields}

    given = {name: value for name, value in arguments.items() if value is not None}
    never = {("Series", "report"), ("Calibration", "report"), ("Series", "_lag")}
    return plain(encode(given, arrays), ignored | never)
