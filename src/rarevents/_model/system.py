"""A grid together with the fluctuations that drive it."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from rarevents import _checks as check

from .grid import Grid, headline
from .noise import GAUSSIAN, Noise


class System(check.WriteOnce):
    """A grid whose power P_i + p_i(t) fluctuates by dp_i/dt = −α p_i + σ_i ξ_i(t).

    Each parameter is also an attribute; there `sigma` and `noise` have an entry for each node.

    Parameters
    ----------
    grid
        It must have a stable operating point.
    sigma
        σ, per unit per √s: one number, or one per node with 0 where there is no noise.
    noise
        ξ: one `Noise`, or one per node. The nodes' noises are independent.
    correlation_time
        1/α, in seconds.
    """

    def __init__(
        self,
        grid: Grid,
        sigma: ArrayLike,
        noise: Noise | Iterable[Noise] = GAUSSIAN,
        correlation_time: float = 100.0,
    ) -> None:
        check.instance("grid", grid, Grid)
        size = len(grid.power)
        self.grid = grid
        self.sigma = check.non_negative("sigma", sigma, size)
        if not self.sigma.any():
            raise ValueError("sigma is zero at every node; at least one node must be noisy")
        self.noise = tuple(noise) if isinstance(noise, Iterable) else (noise,) * size
        for each in self.noise:
            check.instance("noise", each, Noise)
        if len(self.noise) != size:
            raise ValueError(
                f"noise must be one Noise or one per node ({size}), but lists {len(self.noise)}"
            )
        self.correlation_time = check.positive("correlation_time", correlation_time)
        grid.operating_point()  # refuses an overloaded grid

    def __repr__(self) -> str:
        noisy = np.flatnonzero(self.sigma)
        low, high = self.sigma[noisy].min(), self.sigma.max()
        strength = f"{high:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
        kinds = {repr(self.noise[node]) for node in noisy}
        return (
            f"System: {headline(self.grid)}\n"
            f"  {kinds.pop() if len(kinds) == 1 else f'{len(kinds)} kinds of noise'}\n"
            f"  at node{'s' * (len(noisy) > 1)} {check.listing(self.grid.labels[i] for i in noisy)}"
            f", sigma {strength} p.u./√s, correlation time {self.correlation_time:g} s"
        )
