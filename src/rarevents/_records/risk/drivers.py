"""What linear flows add to the readings: when an excursion ends, and which sites drive it."""

import numpy as np
from scipy.optimize import brentq

from rarevents._base import Floats, Ints
from rarevents._paper.model import System, limits
from rarevents._paper.reductions.sensitivity import Sensitivity, injected
from rarevents._records.forcing import Forcing
from rarevents._records.series import as_read

from .peaks import Peaks


class LinearFlows:
    """The flows over their capacities, sin θ, to first order in the record.

    `read` is the record's p as the relays see it through their lag.
    """

    def __init__(self, system: System, record: Forcing, read: Floats) -> None:
        self._system, self._record = system, record
        self._network, self._rest = system.grid._network, system.grid.operating_point()
        across = system.grid._across
        self._at_rest, self._limit = np.sin(across), np.sin(limits(system))
        forcings = np.zeros((self._network.size, len(record.nodes)))
        forcings[record.nodes, np.arange(len(record.nodes))] = 1
        # The power transfer distribution factors, as (line, noisy node), over each capacity
        self._factors = np.cos(across)[:, None] * Sensitivity(system.grid).response(forcings)
        self._read = read

    def rise(self, line: int) -> Floats:
        """The line's reading at the start of each row: 0 at rest, and 1 at its limit."""
        at_rest = self._at_rest[line]
        change = np.abs(at_rest + self._record.values @ self._factors[line]) - abs(at_rest)
        read = as_read(change, self._record.interval, self._system.relay_time or 0)
        return read / (self._limit[line] - abs(at_rest))

    def nearest_to_capacity(self) -> tuple[int, float]:
        """The line whose flow goes furthest on its way to sin θ = 1, and that share of the way."""
        values, furthest = self._record.values, np.zeros(len(self._at_rest))
        rows = max(2**21 // len(furthest), 1)  # bounds the memory
        for first in range(0, len(values), rows):
            flows = self._at_rest + values[first : first + rows] @ self._factors.T
            furthest = np.maximum(furthest, np.abs(flows).max(axis=0))
        at_rest = np.abs(self._at_rest)
        shares = (furthest - at_rest) / (1 - at_rest).clip(min=1e-9)
        return int(shares.argmax()), float(shares.max())

    def cause(self, line: int, peaks: Peaks) -> tuple[Floats, Ints, Floats]:
        """A typical p that takes the line to its limit; the noisy nodes by share; those shares."""
        factors = self._factors[line]
        at_peaks = []
        # The mean of the highest peaks stands for the line's trips.
        for start, stop in zip(peaks.start[:20], peaks.stop[:20], strict=True):
            course = self._read[start : stop + 1]
            at_peaks.append(course[np.abs(self._at_rest[line] + course @ factors).argmax()])
        # The flow may peak in either direction, and the mean of both would be nothing.
        sides = np.sign(np.array(at_peaks) @ factors)
        side = np.sign(sides.sum()) or sides[0]
        typical = np.array(at_peaks)[sides == side].mean(axis=0)

        forcings = side * factors * typical
        order = np.argsort(-forcings, kind="stable")
        p = np.zeros(self._network.size)
        p[self._record.nodes] = typical
        forcing = max(forcings.sum(), 1e-12)
        linear = (self._limit[line] - side * self._at_rest[line]) / forcing
        fluctuation = self._at_limit(line, side, linear * p)
        return fluctuation, self._record.nodes[order], forcings[order] / forcing

    def _at_limit(self, line: int, side: float, p: Floats) -> Floats:
        """p, scaled until the full balance has the line at its limit, or is about to fold."""
        network, grid = self._network, self._system.grid
        change = injected(grid, p)

        def excess(scale: float) -> float:
            _, angle = network.follow(grid.power, self._rest, change, scale, rtol=1e-3)
            return side * np.sin(network.across(angle)[line]) - self._limit[line]

        most = 0.99 * network.follow(grid.power, self._rest, change, 2.0, rtol=1e-3)[0]
        if excess(most) <= 0:
            return p * most
        return p * brentq(excess, 0, most, xtol=1e-7)
