"""Europe's likeliest splits in the PanTaGruEl model, of which a table and a map are kept."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection

import rarevents as rv

from .measured import data_path
from .plots import RED, keep
from .runs import STORE, named_by_module

SETTINGS = {
    "file": "grids/pantagruel.h5.gz",
    "credit": "L. Pagnier and P. Jacquod, PanTaGruEl, CC BY 4.0",
    "margin": 0.1,
    "share": 0.002,
    "count": 10,
}


def system_of(file: str, margin: float, share: float, **_: Any) -> rv.System:
    """Noise at every producing generator, as a share of the power that its bus exports or takes."""
    grid = rv.read_grid(data_path(file)).at_margin(margin)
    return rv.System(grid, share * np.abs(grid.power) * (grid.inertia > 0))


@named_by_module
def likeliest_splits(file: str, credit: str, margin: float, share: float, count: int) -> dict:
    system = system_of(file, margin, share)
    found, size = rv.splits(system, count), len(system.sigma)
    rows = [
        [
            min(len(s.exporting), size - len(s.exporting)),
            len(s.lines),
            s.flow / s.capacity,
            s.action,
        ]
        for s in found
    ]
    return {"rows": rows, "nodes": size, "note": system.grid.notes[-1]}


def load() -> dict:
    return STORE(likeliest_splits, **SETTINGS)


def draw() -> None:
    system = system_of(**SETTINGS)
    points = system.grid.positions
    fig, ax = plt.subplots(figsize=(6.8, 5.6))
    ax.add_collection(LineCollection(points[system.grid.lines], color="0.65", lw=0.4))
    places: dict[tuple, list[int]] = {}
    for rank, split in enumerate(rv.splits(system, SETTINGS["count"]), 1):
        ax.add_collection(LineCollection(points[split.lines], color=RED, lw=3))
        centre = points[split.lines].mean(axis=(0, 1))
        ax.plot(*centre, "o", color=RED)  # a transformer has no length
        near = next((place for place in places if np.hypot(*(place - centre)) < 1), tuple(centre))
        places.setdefault(near, []).append(rank)
    for place, ranks in places.items():
        box = {"boxstyle": "round", "fc": "white", "ec": RED}
        arrow = {"arrowstyle": "->", "color": RED}
        ax.annotate(
            ", ".join(map(str, ranks)),
            place,
            (-26, 16) if ranks[0] % 2 == 0 else (16, -18),
            textcoords="offset points",
            bbox=box,
            arrowprops=arrow,
        )
    ax.set_aspect("equal")
    ax.autoscale()
    ax.set_axis_off()
    keep(fig, "europe")
