"""Which measured values feed which nodes of a grid, and when each was measured."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rarevents._base import Floats, check
from rarevents._paper.model import Grid

from .series import Series

Placement: TypeAlias = Series | Sequence[Any] | Mapping[Any, Any] | pd.DataFrame
Scale: TypeAlias = ArrayLike | Mapping[Any, float] | pd.Series | None


class Site(NamedTuple):
    """One series at one node."""

    node: int
    name: str  # for messages
    values: Floats  # per unit
    seconds: Floats  # the time stamp of each; since 1970 in UTC, if it has a date
    interval: float
    source: Series | pd.Series


def placed(grid: Grid, series: Placement, scale: Scale) -> list[Site]:
    """The sites with a scale other than 0, in the order of their nodes."""
    entries = list(_entries(grid, series))
    if not entries:
        raise ValueError("series holds no series; give one for at least one bus label")
    scales = _scales(grid, scale, series, {node for node, _ in entries})
    sites = []
    for node, entry in sorted(entries, key=lambda pair: pair[0]):
        if not scales[node]:
            continue
        name = f"the series at bus {grid.labels[node]}"
        if isinstance(entry, Series):
            name = f"{entry.name!r} at bus {grid.labels[node]}" if entry.name else name
            values, seconds = entry.values, (entry._origin or 0) + entry.time
            interval = entry.interval
        else:
            rows, seconds, interval = timed_rows("series", entry.to_frame())
            values = rows[:, 0]
        sites.append(Site(node, name, scales[node] * values, seconds, interval, entry))
    if not sites:
        raise ValueError("scale is zero at every node with a series; at least one must be noisy")
    return sites


def timed_rows(argument: str, table: pd.DataFrame) -> tuple[Floats, Floats, float]:
    """The complete rows of a table in order of time, their seconds, and its usual interval."""
    if not isinstance(table.index, pd.DatetimeIndex):
        raise ValueError(
            f"{argument} has no times: its index is a {type(table.index).__name__}. Make its times "
            'the index, as in table.set_index(pd.to_datetime(table.pop("time")))'
        )
    table = table[table.index.notna()].sort_index()
    if table.index.has_duplicates:
        raise ValueError(
            f"{argument} has two rows at {table.index[table.index.duplicated()][0]}; if the clocks "
            "were set back then, give the index its time zone"
        )
    try:
        rows = table.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{argument} must hold only numbers: {error}") from None
    complete = np.isfinite(rows).all(axis=1)
    if complete.sum() < 2:
        buses = check.listing(table.columns[~np.isfinite(rows).all(axis=0)]) or "any"
        raise ValueError(f"{argument} has fewer than two times with a value at bus {buses}")
    seconds = table.index.as_unit("us").asi8 / 1e6
    interval = round(float(np.quantile(np.diff(seconds), 0.5, method="lower")), 5)
    return rows[complete], seconds[complete], interval


def per_unit_of_mw(grid: Grid) -> float:
    if grid.base is None:
        raise ValueError(
            "the grid has no base, so MW cannot be converted; give one with "
            "grid.replace(base=100), or give scale as one number"
        )
    return 1 / grid.base


def _entries(grid: Grid, series: Any) -> Iterator[tuple[int, Series | pd.Series]]:
    """Each series, with its node."""
    size = len(grid.power)
    if isinstance(series, Mapping | pd.DataFrame):
        given = [(grid._node(key, "series has the key"), key, each) for key, each in series.items()]
    elif isinstance(series, Series):
        given = [(node, node, series) for node in range(size)]
    elif isinstance(series, list | tuple) and len(series) == size:
        given = [(node, node, each) for node, each in enumerate(series)]
    else:
        raise ValueError(
            "series must come from read_series, or be a DataFrame or a dictionary by bus label, or "
            f"a list with an entry for each of the {size} nodes (None: no noise)"
        )
    for node, key, entry in given:
        for each in entry if isinstance(entry, list | tuple) else [entry]:
            if isinstance(each, Series | pd.Series):
                yield node, each
            elif each is not None:
                raise ValueError(
                    f"series[{key!r}] must come from read_series or read_sites, or be a pandas "
                    f"Series or a list of such, but has type {type(each).__name__}"
                )


def _scales(grid: Grid, scale: Any, series: Placement, nodes: set[int]) -> Floats:
    """A scale for each node. Scales by label or by position must agree with the series' `nodes`."""
    if scale is None:
        scale = per_unit_of_mw(grid)
    scales = check.vector("scale", grid._in_order(scale), len(grid.power))
    if grid._is_by_label(scale) and not isinstance(series, Series):
        lacking = nodes - {grid._node(label, "scale has the key") for label in dict(scale)}
        if lacking:
            buses = check.listing(grid.labels[node] for node in sorted(lacking))
            raise ValueError(f"scale has no entry for bus {buses}, which has a series")
    stray = sorted(set(np.flatnonzero(scales).tolist()) - nodes)
    if isinstance(series, list | tuple) and np.ptp(scales) > 0 and stray:
        raise ValueError(f"series[{stray[0]}] is None, but its scale is not 0")
    return scales
