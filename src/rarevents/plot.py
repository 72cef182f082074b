"""Drawings of grids, and a time axis that a person can read."""

from collections.abc import Iterable

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import FuncFormatter, Locator, NullLocator
from numpy.typing import ArrayLike

from . import _checks as check
from ._system import System
from ._units import YEAR

__all__ = ["draw_grid", "time_axis"]

_TICKS = {1.0: "1 s", 10.0: "10 s", 60.0: "1 min", 600.0: "10 min", 3600.0: "1 hour"}
_TICKS |= {21600.0: "6 hours", 86400.0: "1 day", 604800.0: "1 week", YEAR / 12: "1 month"}
_TICKS |= {YEAR: "1 year"} | {YEAR * 10**k: f"{10**k:,} years" for k in range(1, 6)}
_TICKS |= {YEAR * 10**k: f"$10^{{{k}}}$ years" for k in range(6, 60)}


class _TimeLocator(Locator):
    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        ticks: list[float] = []
        for time in _TICKS:  # leave out those that would crowd the one before
            if low <= time <= high and (not ticks or time / ticks[-1] > (high / low) ** 0.07):
                ticks.append(time)
        return ticks if len(ticks) > 1 else [float(f"{t:.2g}") for t in np.geomspace(low, high, 4)]


def time_axis(ax: Axes, label: str = "mean time to a split") -> None:
    """Make the y axis, which holds seconds, logarithmic and labelled in minutes, days and years."""
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(_TimeLocator())
    ax.yaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter(FuncFormatter(lambda time, _: _TICKS.get(time, f"{time:g} s")))
    ax.set_ylabel(label)


def draw_grid(
    system: System, area: Iterable[int] = (), *, positions: ArrayLike, ax: Axes | None = None
) -> Axes:
    """Draw the nodes at `positions` (node, 2), with those of `area` orange and its cut dashed.

    Lines are as wide as their capacity, and noisy nodes have a heavy rim.
    """
    ax = ax or plt.gca()
    grid, network = system.grid, system.grid._network
    points = check.finite_array("positions", positions)
    if points.shape != (network.size, 2):
        raise ValueError(f"positions must have shape ({network.size}, 2), not {points.shape}")
    inside = np.isin(np.arange(network.size), list(area))
    cut = inside[network.ends[:, 0]] != inside[network.ends[:, 1]]
    widths = 0.8 + 3 * network.capacity / network.capacity.max()
    for chosen, color, style in [(~cut, "0.6", "-"), (cut, "#D55E00", "--")]:
        segments = list(points[network.ends[chosen]])
        lines = LineCollection(segments, color=color, ls=style, lw=widths[chosen], zorder=1)
        ax.add_collection(lines)
    ax.scatter(
        points[:, 0],
        points[:, 1],
        s=380,
        c=np.where(inside, "#F5C570", "#A8D5F0").tolist(),
        edgecolors="black",
        linewidths=np.where(system.sigma > 0, 2.5, 0.0).tolist(),
        clip_on=False,
    )
    for (x, y), label in zip(points, grid.labels, strict=True):
        ax.text(x, y, str(label), ha="center", va="center_baseline", parse_math=False)
    ax.set_aspect("equal")
    ax.margins(0.15)
    ax.set_axis_off()
    return ax
