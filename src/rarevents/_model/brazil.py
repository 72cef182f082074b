"""The six-node Brazilian grid of Ritmeester and Meyer-Ortmanns (2022), Appendix A."""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from rarevents import _checks as check

from .grid import Grid
from .noise import GAUSSIAN, Noise
from .system import System

_NODES = [  # power (p.u.), inertia (s²), damping (s)
    (-1.38304, 0.06201, 0.35049373),
    (1.17679, 0.04950, 0.27670489),
    (1.56501, 0.05716, 0.31923646),
    (12.38545, 0.29119, 1.43640985),
    (-1.05426, 0.01, 0.11831416),
    (-12.68997, 0.14902, 0.75322515),
]
_LINES = {
    (1, 3): 26.316,
    (1, 5): 4.082,
    (2, 3): 13.158,
    (2, 5): 4.444,
    (4, 5): 13.624,
    (5, 6): 17.544,
}
_VARIANTS = {  # the rows of _NODES in their order, the exporting area, the noisy nodes
    "a": ((1, 2, 3, 4, 5, 6), (4,), (4, 6)),
    "b": ((1, 2, 4, 3, 5, 6), (1, 2, 3), (3, 6)),
    "c": ((1, 2, 4, 3, 5, 6), (1, 2, 3), (1, 2, 3, 4, 5, 6)),
}


def brazil(
    variant: str = "a",
    sigma: float = 0.09,
    noise: Noise | Iterable[Noise] = GAUSSIAN,
    correlation_time: float = 100.0,
    margin: float = 1 / 11,
) -> System:
    """One of the paper's three test systems, with nodes labelled 1 to 6.

    Parameters
    ----------
    variant
        "a": the weak cut is line 4–5, and the noise enters at nodes 4 and 6.
        "b": nodes 3 and 4 trade their machines, so that the cut is lines 1–5 and 2–5; the noise
        enters at nodes 3 and 6. "c": the grid of "b", with noise at every node.
    sigma
        The strength of the noise at each noisy node, per unit per √s.
    noise, correlation_time
        As for `System`.
    margin
        (K − P) / K, with K the capacity of the cut and P the power that crosses it.
    """
    if not isinstance(variant, str) or variant not in _VARIANTS:
        raise ValueError(f'variant must be "a", "b" or "c", but is {variant!r}')
    grid, noisy = _loaded(variant, check.fraction("margin", margin)), _VARIANTS[variant][2]
    strength = check.positive("sigma", sigma) * np.isin(grid.labels, noisy)
    return System(grid, strength, noise, correlation_time)


@lru_cache(maxsize=256)  # so that a scan over the noise finds the operating point once
def _loaded(variant: str, margin: float) -> Grid:
    order, exporting, _ = _VARIANTS[variant]
    labels = np.arange(1, 7)
    power, inertia, damping = np.array([_NODES[row - 1] for row in order]).T
    coupling = np.zeros((6, 6))
    for (i, j), capacity in _LINES.items():
        coupling[i - 1, j - 1] = coupling[j - 1, i - 1] = capacity

    power = Grid(power, inertia, damping, coupling).power  # the printed digits sum to -2e-5
    area = np.isin(labels, exporting)
    flow = (1 - margin) * coupling[area][:, ~area].sum()
    return Grid(power * flow / power[area].sum(), inertia, damping, coupling, labels)
