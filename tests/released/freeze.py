"""Record what a release promises: its interface, and a stored run of every kind.

Run it as `make freeze`. It adds a folder for the present version, and changes no other.
"""

import contextlib
import inspect
import json
import re
import sys
import warnings
from datetime import datetime
from pathlib import Path

import numpy as np
from released import calls
from scipy import sparse

import rarevents as rv

RELEASED = Path(__file__).resolve().parent


def public_members(value):
    return [name for name in dir(value) if not name.startswith("_")]


def readable(value):
    for name in public_members(value):
        with contextlib.suppress(ValueError):  # a run from before that attribute may not have it
            yield name, getattr(value, name)


def contents(value, name="result"):
    """All that a user can read off a value, by its path. An array is summed up in three numbers."""
    if hasattr(value, "to_csv"):
        return {name: value.round(4).to_csv()}
    if sparse.issparse(value):
        value = value.toarray()
    if isinstance(value, np.ndarray | float):
        numbers = np.nan_to_num(np.ravel(value) * 1.0, nan=-1, posinf=1e99, neginf=-1e99)
        numbers = numbers.real + numbers.imag
        moment = np.abs(numbers) @ np.arange(len(numbers))
        return {name: [len(numbers), float(numbers.sum()), float(moment)]}
    if value is None or isinstance(value, int | str | slice | Path | datetime):
        return {name: str(value)}
    if isinstance(value, dict):
        parts = value.items()
    elif hasattr(value, "_asdict"):
        parts = value._asdict().items()
    elif isinstance(value, list | tuple):
        parts = enumerate(value)
    else:
        parts = list(readable(value))
    if isinstance(value, rv.LineRisk):
        parts.append(("return_period", value.return_period([1.0, 1.1])))
    found = {}
    for key, part in parts:
        if not callable(part):
            found |= contents(part, f"{name}.{key}")
    return found


def parameters(function):
    """The name, kind and default of each."""
    given = inspect.signature(function).parameters.values()
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in given
        if not each.name.startswith("_")
    ]


def interface():
    """The parameters of each public name, and None for a name that is not called."""
    named = {name: getattr(rv, name) for name in rv.__all__}
    named |= {f"plot.{name}": getattr(rv.plot, name) for name in rv.plot.__all__}
    made = [calls.RATED, calls.PULSES, calls.BRAZIL, rv.Store(""), rv.Hamiltonian(calls.BRAZIL)]
    examples = {type(each): each for each in made}  # only an instance shows their attributes
    found = {}
    for name, each in named.items():
        if inspect.isclass(each) and issubclass(each, Warning):
            found |= {f"{name} is a {base.__name__}": None for base in each.__mro__}
            continue
        found[name] = parameters(each)
        if not inspect.isclass(each):
            continue
        if issubclass(each, tuple):  # a further field would break a program that unpacks it
            found[f"{name} has {len(each._fields)} fields"] = None
        for member in public_members(examples.get(each, each)):
            value = getattr(each, member, None)
            is_method = inspect.isfunction(value) or inspect.ismethod(value)
            found[f"{name}.{member}"] = parameters(value) if is_method else None
    found["Store.__call__"] = parameters(rv.Store.__call__)
    commands = re.findall(r"(?m)^(\w+):.*##", (RELEASED.parents[1] / "Makefile").read_text())
    return found | {f"make {command}": None for command in commands}


def stored_runs(folder):
    """Store each of the calls, and return the name and the contents of its file."""
    found = {}
    for name, call in calls.CALLS.items():
        store = rv.Store(folder)
        with warnings.catch_warnings(action="ignore"), contextlib.chdir(RELEASED):
            function, arguments, options = call()
            store(function, *arguments, **options)
        (path,) = store.used
        found[name] = {"file": path.name} | contents(rv.read_run(path).result)
    return found


def write(path, entries):
    """JSON with an entry to a line."""
    lines = [f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder = RELEASED / rv.__version__
    if folder.exists():
        sys.exit(f"{folder} exists, and a release is frozen only once")
    write(folder / "runs.json", stored_runs(folder))
    write(folder / "interface.json", interface())
