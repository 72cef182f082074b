"""Argument checks whose errors name the argument, what was found and what is needed."""

import inspect
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating]
Ints = NDArray[np.integer]


def finite_array(name: str, values: Any) -> Floats:
    """A read-only float copy of `values`, all of which must be real and finite."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("found complex values")
        array = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    entries = np.atleast_1d(array)
    not_finite = np.argwhere(~np.isfinite(entries))
    if len(not_finite):
        position = tuple(not_finite[0])
        found = None if values is None else entries[position]  # NumPy has turned None into NaN
        where = ""
        if array.ndim:
            where = " at position " + ", ".join(map(str, position))
        raise ValueError(f"{name} must be finite (no NaN or inf), but is {found}{where}")
    return read_only(array)


def vector(name: str, values: ArrayLike, size: int | None = None) -> Floats:
    """A finite 1-D array. If `size` is given, a single number stands for every node."""
    array = finite_array(name, values)
    if array.ndim == 0:
        return read_only(np.full(size or 1, array))
    if array.ndim != 1 or size not in (None, len(array)):
        wanted = "a list of numbers" if size is None else f"one number or one per node ({size})"
        raise ValueError(f"{name} must be {wanted}, but has shape {array.shape}")
    return array


def non_negative(name: str, values: ArrayLike, size: int | None = None) -> Floats:
    """A `vector` without negative entries."""
    array = vector(name, values, size)
    if np.any(array < 0):
        at = int(np.argmin(array))
        raise ValueError(f"{name} must not be negative, but is {array[at]:g} at position {at}")
    return array


def points(name: str, values: ArrayLike, size: int) -> Floats:
    """A point in the plane for each node."""
    array = finite_array(name, values)
    if array.shape != (size, 2):
        raise ValueError(f"{name} must have shape ({size}, 2), not {array.shape}")
    return array


def number(name: str, value: Any) -> float:
    """A single finite number."""
    array = finite_array(name, value)
    if array.ndim:
        raise ValueError(f"{name} must be a single number, but has shape {array.shape}")
    return float(array)


def positive(name: str, value: Any) -> float:
    """A single finite number above 0."""
    checked = number(name, value)
    if checked <= 0:
        raise ValueError(f"{name} must be positive, but is {checked:g}")
    return checked


def fraction(name: str, value: Any) -> float:
    """A single number strictly between 0 and 1."""
    checked = number(name, value)
    if not 0 < checked < 1:
        raise ValueError(f"{name} must lie between 0 and 1 (0.1 is 10 %), but is {checked:g}")
    return checked


def integer(name: str, value: Any, minimum: int) -> int:
    """An integer of at least `minimum`. True and False do not count as integers."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, but is {value!r}")
    return int(value)


def instance(name: str, value: Any, kind: type) -> None:
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be a {kind.__name__}, but has type {type(value).__name__}")


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """The same array, protected against writing."""
    array.flags.writeable = False
    return array


class WriteOnce:
    """A base class whose attributes can be set only once, so they stay as they were checked."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self):
            raise AttributeError(f"{name} cannot be changed; make a new {type(self).__name__}")
        super().__setattr__(name, value)

    def _parameters(self, changes: dict[str, Any]) -> dict[str, Any]:
        """The arguments of the constructor that make this object again, with these changes."""
        names = list(inspect.signature(type(self)).parameters)
        unknown = sorted(set(changes) - set(names))
        if unknown:
            raise ValueError(
                f"a {type(self).__name__} has no parameter {listing(unknown)}; it has "
                + ", ".join(names)
            )
        return {name: changes[name] if name in changes else getattr(self, name) for name in names}


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Items for a message: "1, 2, 3", or "1, 2, ... (40 in all)"."""
    names = [str(item) for item in items]
    text = ", ".join(names[:most])
    if len(names) > most:
        text += f", ... ({len(names):,} in all)"
    return text


def plural(noun: str, count: int) -> str:
    """The noun for a message, with an "s" unless there is just one."""
    return noun if count == 1 else f"{noun}s"
