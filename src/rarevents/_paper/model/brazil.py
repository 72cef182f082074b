"""The six-node Brazilian grid of Ritmeester and Meyer-Ortmanns (2022), Appendix A."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rarevents._base import check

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
_LINES = {  # capacity (p.u.), by the labels of the two ends
    (1, 3): 26.316,
    (1, 5): 4.082,
    (2, 3): 13.158,
    (2, 5): 4.444,
    (4, 5): 13.624,
    (5, 6): 17.544,
}


class _Variant(NamedTuple):
    rows: tuple[int, ...]  # the row of _NODES, counted from 1, that each node takes
    exporting: tuple[int, ...]  # the labels of the nodes in the exporting area
    noisy: tuple[int, ...]  # the labels of the nodes with noise


_VARIANTS = {
    "a": _Variant(rows=(1, 2, 3, 4, 5, 6), exporting=(4,), noisy=(4, 6)),
    "b": _Variant(rows=(1, 2, 4, 3, 5, 6), exporting=(1, 2, 3), noisy=(3, 6)),
    "c": _Variant(rows=(1, 2, 4, 3, 5, 6), exporting=(1, 2, 3), noisy=(1, 2, 3, 4, 5, 6)),
}


def brazil(
    variant: str = "a",
    sigma: float = 0.09,
    noise: Noise | Iterable[Noise] = GAUSSIAN,
    correlation_time: float = 100.0,
    margin: float = 1 / 11,
) -> System:
    """Make one of the paper's three test systems, with nodes labelled 1 to 6.

    See :doc:`/book/model`.

    Parameters
    ----------
    variant
        "a": the weak cut is line 4–5, and the noise enters at nodes 4 and 6.
        "b": nodes 3 and 4 exchange their machines, so that the cut is lines 1–5 and 2–5; the noise
        enters at nodes 3 and 6. "c": the grid of "b", with noise at every node.
    sigma
        The strength of the noise at each noisy node, in per-unit power per √s.
    noise
        One `Noise`, or one per node. It is Gaussian by default.
    correlation_time
        The correlation time of the power fluctuations, in seconds.
    margin
        (K − P) / K, with K the capacity of the cut and P the power that crosses it. All power is
        scaled to give it, and the default is the paper's K = 1.1 P. `Grid.at_margin` measures
        from the stability limit instead, which a cut of two lines reaches slightly before K.

    Examples
    --------
    >>> import rarevents as rv
    >>> system = rv.brazil("a", sigma=0.05)
    >>> system.grid.labels
    (1, 2, 3, 4, 5, 6)
    >>> system.sigma.tolist()
    [0.0, 0.0, 0.0, 0.05, 0.0, 0.05]
    """
    if not isinstance(variant, str) or variant not in _VARIANTS:
        raise ValueError(f'variant must be "a", "b" or "c", but is {variant!r}')
    grid = _grid_at_margin(variant, check.fraction("margin", margin))
    noisy = np.isin(grid.labels, _VARIANTS[variant].noisy)
    strength = np.where(noisy, check.positive("sigma", sigma), 0.0)
    return System(grid, strength, noise, correlation_time)


@lru_cache(maxsize=256)  # so that a scan over the noise finds the operating point once
def _grid_at_margin(variant: str, margin: float) -> Grid:
    labels = np.arange(1, 7)
    power, inertia, damping = np.array([_NODES[row - 1] for row in _VARIANTS[variant].rows]).T
    coupling = np.zeros((6, 6))
    for (i, j), capacity in _LINES.items():
        coupling[i - 1, j - 1] = coupling[j - 1, i - 1] = capacity

    # The printed powers sum to -2e-5. A Grid removes that remainder.
    power = Grid(power, inertia, damping, coupling).power
    area = np.isin(labels, _VARIANTS[variant].exporting)
    flow = (1 - margin) * coupling[area][:, ~area].sum()
    return Grid(power * flow / power[area].sum(), inertia, damping, coupling, labels)
