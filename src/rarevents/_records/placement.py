"""Which measured series feed which nodes of a grid."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rarevents._base import Floats, check
from rarevents._paper.model import Grid

from .series import Series

Placement = Series | Sequence[Series | None] | Mapping[Any, Series | Sequence[Series]]
Scale = ArrayLike | Mapping[Any, float]


class Site(NamedTuple):
    """One series at one node."""

    series: Series
    node: int
    scale: float  # the per-unit power for one unit of the data
    name: str  # for messages


def placed(grid: Grid, series: Placement, scale: Scale) -> list[Site]:
    """The sites that fluctuate, in the order of their nodes."""
    if isinstance(series, Mapping):
        at_nodes = _by_label(grid, series)
    elif isinstance(series, Series):
        at_nodes = {node: [series] for node in range(len(grid.power))}
    else:
        at_nodes = _by_position(grid, series)
    need_a_scale = [] if isinstance(series, Series) else list(at_nodes)
    scales = _scales(grid, scale, need_a_scale)
    # One scale for all nodes is fine with None in the list. Separate scales must agree with it.
    if isinstance(series, list | tuple) and np.ptp(scales) > 0:
        for node in np.flatnonzero(scales).tolist():
            if node not in at_nodes:
                raise ValueError(f"series[{node}] is None, but its scale is not 0")

    sites = []
    for node in sorted(at_nodes):
        if scales[node] == 0:
            continue
        bus = f"bus {grid.labels[node]}"
        for each in at_nodes[node]:
            name = f"{each.name!r} at {bus}" if each.name else f"the series at {bus}"
            sites.append(Site(each, node, scales[node], name))
    if not sites:
        raise ValueError("scale is zero at every node with a series; at least one must be noisy")
    fluctuating = [site for site in sites if np.ptp(site.series.values) > 0]
    if not fluctuating:
        raise ValueError("series never changes, so there is no fluctuation to replay")
    return fluctuating


def _by_position(grid: Grid, series: Any) -> dict[int, list[Series]]:
    """The series at each node, from a list with an entry for every node."""
    size = len(grid.power)
    if not isinstance(series, list | tuple) or len(series) != size:
        raise ValueError(
            f"series must come from read_series, or be a list of such with an entry for each of "
            f"the {size} nodes (None: no noise), or a dictionary of such by bus label"
        )
    given = {node: entry for node, entry in enumerate(series) if entry is not None}
    return {node: _listed(node, entry) for node, entry in given.items()}


def _by_label(grid: Grid, series: Mapping[Any, Any]) -> dict[int, list[Series]]:
    """The series at each node, from a dictionary by bus label."""
    at_nodes: dict[int, list[Series]] = {}
    for label, entry in series.items():
        node = _node_of("series", grid, label)
        if entry is not None:
            at_nodes.setdefault(node, []).extend(_listed(label, entry))
    if not any(at_nodes.values()):
        raise ValueError("series holds no series; give one for at least one bus label")
    return at_nodes


def _listed(key: Any, entry: Any) -> list[Series]:
    """One series or several, as a checked list."""
    entries = list(entry) if isinstance(entry, list | tuple) else [entry]
    for each in entries:
        if not isinstance(each, Series):
            raise ValueError(
                f"series[{key!r}] must come from read_series or read_sites, or be a list of such, "
                f"but has type {type(each).__name__}"
            )
    return entries


def _scales(grid: Grid, scale: Scale, needed: list[int]) -> Floats:
    """A scale for each node. A dictionary must have an entry for each of the `needed` nodes."""
    if not isinstance(scale, Mapping):
        return check.vector("scale", scale, len(grid.power))
    given = {}
    for label, value in scale.items():
        node = _node_of("scale", grid, label)
        given[node] = check.number(f"scale[{label!r}]", value)
    lacking = [grid.labels[node] for node in needed if node not in given]
    if lacking:
        raise ValueError(f"scale has no entry for bus {check.listing(lacking)}, which has a series")
    return np.array([given.get(node, 0.0) for node in range(len(grid.power))])


def _node_of(argument: str, grid: Grid, label: Any) -> int:
    """The position of a bus. Labels are also compared as text, so that "317" finds bus 317."""
    names = [str(each) for each in grid.labels]
    if label in grid.labels:
        return grid.labels.index(label)
    if str(label) in names:
        return names.index(str(label))
    raise ValueError(
        f"{argument} has the key {label!r}, which is no bus of the grid; its keys must be among "
        f"grid.labels: {check.listing(names)}"
    )
