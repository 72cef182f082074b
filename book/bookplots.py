"""The book's look: one colour and mark for each method and noise, from Okabe and Ito's palette."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY = "#CC79A7", "#56B4E9", "#666666"

LOOK: dict[str, dict[str, Any]] = {
    "Gaussian": {"color": BLUE, "marker": "o"},
    "wind": {"color": RED, "marker": "s"},
    "turbine": {"color": GREEN, "marker": "^"},
    "irradiance": {"color": ORANGE, "marker": "D"},
    "Fourier": {"color": PURPLE, "ls": "-"},
    "compound Poisson": {"color": "black", "ls": "--"},
}
BRAZIL_POSITIONS = [(1, 1), (1, -1), (0, 0), (3, 1), (2, 0), (3, -1)]

plt.rcParams.update(
    {
        "axes.prop_cycle": plt.cycler(color=[BLUE, RED, GREEN, ORANGE, PURPLE, SKY, GREY]),
        "axes.spines.right": False,
        "axes.spines.top": False,
        "axes.titlesize": 10,
        "figure.constrained_layout.use": True,
        "figure.dpi": 130,
        "figure.figsize": (6.8, 3.2),
        "legend.fontsize": 9,
        "legend.frameon": False,
        "lines.markersize": 4.5,
    }
)


def points(ax: Axes, x: Sequence[float], runs: Sequence[Any], label: str, **look: Any) -> None:
    """Mean times with bars of one standard error."""
    means, errors = [run.mean for run in runs], [run.stderr for run in runs]
    ax.errorbar(x, means, errors, ls="none", capsize=2, label=label, **LOOK.get(label, {}) | look)


def density(ax: Axes, increments: Any, weights: Any = None, *, bins: Any, **look: Any) -> None:
    """A histogram as a probability density, on a logarithmic axis."""
    counts, edges = np.histogram(increments, bins, weights=weights)
    total = len(increments) if weights is None else weights.sum()
    ax.stairs(counts / total / np.diff(edges), edges, **look)
    ax.set_yscale("log")
