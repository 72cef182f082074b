"""Arguments and results as JSON plus plain arrays, and back."""

import inspect
import math
import os
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from rarevents._paper.fitting.from_increments import Fit
from rarevents._paper.model import Grid, Noise, System, symmetric
from rarevents._paper.model.grid import parallel_circuits
from rarevents._paper.reductions.splits import Split, SplitList
from rarevents._paper.wkb.hamiltonian import Hamiltonian
from rarevents._records.calibration.validated_range import ValidatedRange
from rarevents._trips.trips import Trip

from .stored_names import STORED

Arrays = dict[str, NDArray[Any]]

_NAME_OF_CLASS = {kind: name for name, (kind, _) in STORED.items()}
_SPARSE = {kind.__name__: kind for kind in (sparse.csr_array, sparse.csc_array, sparse.coo_array)}


def encode(value: Any, arrays: Arrays) -> Any:
    """`value` as JSON data, in which each array is the name under which it is added to `arrays`."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "text": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        name = f"array{len(arrays)}"
        arrays[name] = value
        return {"type": "array", "name": name}
    if isinstance(value, list | tuple | range) and type(value) not in _NAME_OF_CLASS:
        items = [encode(item, arrays) for item in value]
        if isinstance(value, tuple):
            return {"type": "tuple", "items": items}
        return items
    kind, fields = _fields(value)
    return {"type": kind, "fields": {name: encode(fields[name], arrays) for name in fields}}


def _fields(value: Any) -> tuple[str, dict[str, Any]]:
    """The name under which a value is stored, and its fields."""
    kind = type(value).__name__
    if type(value) is dict and all(isinstance(name, str) for name in value):
        return kind, value
    if type(value) is dict:  # such as series by bus number
        return "pairs", {"items": [list(pair) for pair in value.items()]}
    if type(value) in _NAME_OF_CLASS:
        return _NAME_OF_CLASS[type(value)], _fields_of_result(value)
    if type(value) in _FIELDS_OF:
        return kind, _FIELDS_OF[type(value)](value)
    if isinstance(value, os.PathLike):
        return "path", {"text": os.fspath(value)}
    if kind in ("DataFrame", "Series") and hasattr(value, "index"):
        return "table", _fields_of_table(value)
    if sparse.issparse(value):
        entries = sparse.csr_array(value).sorted_indices().tocoo()
        fields = {"values": entries.data, "rows": entries.row, "columns": entries.col}
        return "sparse", fields | {"shape": entries.shape, "form": kind}
    raise ValueError(
        f"a {kind} cannot be stored; use numbers, text, arrays, lists, dictionaries, or the "
        "library's own classes"
    )


def _without_none(fields: dict[str, Any]) -> dict[str, Any]:
    """A field that is None is left out, so that a new one does not rename older runs."""
    return {name: item for name, item in fields.items() if item is not None}


def _parameters(stored_class: str) -> dict[str, inspect.Parameter]:
    """The fields of one of the `STORED` classes, by their stored names."""
    kind, names = STORED[stored_class]
    return dict(zip(names.split(), inspect.signature(kind).parameters.values(), strict=True))


def _fields_of_result(result: Any) -> dict[str, Any]:
    fields = {}
    for name, parameter in _parameters(_NAME_OF_CLASS[type(result)]).items():
        value = getattr(result, parameter.name)
        # As in `_without_none`. But the names of released runs rest on an `_origin` of None.
        if value is not None or parameter.default is parameter.empty or name == "_origin":
            fields[name] = value.isoformat() if isinstance(value, datetime) else value
    return fields


def _fields_of_grid(grid: Grid) -> dict[str, Any]:
    network = grid._network
    parallel = parallel_circuits(grid)
    fields = {
        "power": grid.power,
        "inertia": grid.inertia,
        "damping": grid.damping,
        "lines": grid.lines,
        "capacity": network.capacity,
        "labels": [name if isinstance(name, int) else str(name) for name in grid.labels],
        "ratings": network.rating if network.rating.any() else None,
        "circuits": parallel if len(parallel.ends) else None,
        "positions": grid.positions,
        "notes": grid.notes or None,
        "base": grid.base,
        "dense": None if sparse.issparse(grid.coupling) else True,
    }
    return _without_none(fields)


def _fields_of_system(system: System) -> dict[str, Any]:
    keys = [noise.sizes.tobytes() + noise.rates.tobytes() for noise in system.noise]
    noises = dict(zip(keys, system.noise, strict=True))  # one that many nodes share is stored once
    number = {key: k for k, key in enumerate(noises)}
    fields = {
        "grid": system.grid,
        "sigma": system.sigma,
        "noises": list(noises.values()),
        "noise_of_node": np.array([number[key] for key in keys]),
        "correlation_time": system.correlation_time,
        "trip_at": system.trip_at,
        "relay_time": system.relay_time or None,
        "support": system._validated_range,
    }
    return _without_none(fields)


def _fields_of_table(table: Any) -> dict[str, Any]:
    """Of a pandas DataFrame or Series of numbers. Times become nanoseconds in UTC."""
    index = table.index
    fields = {"values": table.to_numpy()}
    if table.ndim == 2:
        fields["columns"] = table.columns.tolist()
    else:
        fields["name"] = table.name
    if index.dtype.kind == "M":
        zone = None if index.tz is None else str(index.tz)
        return fields | {"times": index.as_unit("ns").asi8, "zone": zone}
    return fields | {"index": index.tolist()}


def _fields_of_noise(noise: Noise) -> dict[str, Any]:
    return _without_none({"sizes": noise.sizes, "rates": noise.rates, "fit": noise.fit})


_FIELDS_OF: dict[type, Callable[[Any], dict[str, Any]]] = {
    Noise: _fields_of_noise,
    Grid: _fields_of_grid,
    System: _fields_of_system,
    Hamiltonian: lambda hamiltonian: {"system": hamiltonian._system},
}


def decode(data: Any, arrays: Arrays) -> Any:
    """The inverse of `encode`. Format 1 holds tuples as lists."""
    if isinstance(data, list):
        items = [decode(item, arrays) for item in data]
        if items and all(type(item) in (Split, Trip) for item in items):
            return SplitList(items)
        return items
    if not isinstance(data, dict):
        return data
    if data["type"] == "float":
        return float(data["text"])
    if data["type"] == "array":
        return arrays[data["name"]]
    if data["type"] == "tuple":
        return tuple(decode(item, arrays) for item in data["items"])
    fields = {name: decode(item, arrays) for name, item in data["fields"].items()}
    if data["type"] in STORED:
        return _result(data["type"], fields)
    return _MAKERS[data["type"]](**fields)


def _result(stored_class: str, fields: dict[str, Any]) -> Any:
    if stored_class == "Series":
        fields["start"] = fields["start"] and datetime.fromisoformat(fields["start"])
        fields["report"] = tuple(fields["report"])
    kind, _ = STORED[stored_class]
    parameters = _parameters(stored_class)
    return kind(**{parameters[name].name: value for name, value in fields.items()})


def _noise(sizes: Any, rates: Any, fit: Fit | None = None) -> Noise:
    noise = Noise(sizes, rates)
    if fit is not None:
        noise.fit = fit
    return noise


def _grid(lines: Any, capacity: Any, ratings: Any = None, dense: bool = False, **rest: Any) -> Grid:
    size = len(rest["power"])
    coupling = symmetric(lines, capacity, size)
    if dense:
        coupling = coupling.toarray()
    if ratings is not None:
        ratings = symmetric(lines, ratings, size)
    return Grid(coupling=coupling, ratings=ratings, **rest)


def _system(
    noises: list[Noise], noise_of_node: Any, support: ValidatedRange | None = None, **others: Any
) -> System:
    system = System(noise=[noises[k] for k in noise_of_node], **others)
    system._validated_range = support
    return system


def _table(values: Any, times: Any = None, zone: str | None = None, **labels: Any) -> Any:
    import pandas as pd  # only such runs need it

    if times is not None:
        labels["index"] = pd.to_datetime(times, utc=True).tz_convert(zone)
    return (pd.DataFrame if values.ndim == 2 else pd.Series)(values, **labels)


def _sparse(values: Any, rows: Any, columns: Any, shape: Any, form: str) -> Any:
    kind = _SPARSE.get(form, sparse.csr_array)
    return kind((values, (rows, columns)), shape=shape)


# Beside the `STORED` classes, the only things that a file can ask for
_MAKERS: dict[str, Callable[..., Any]] = {
    "dict": dict,
    "pairs": lambda items: dict(items),
    "path": lambda text: Path(text),
    "sparse": _sparse,
    "table": _table,
    "Noise": _noise,
    "Grid": _grid,
    "System": _system,
    "Hamiltonian": Hamiltonian,
}
