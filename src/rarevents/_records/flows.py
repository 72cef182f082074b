"""Each line's own flow over a record, as the plan plus the linear response to the deviations."""

from typing import NamedTuple

import numpy as np

from rarevents._base import Floats, Ints
from rarevents._paper.model import System, limits
from rarevents._paper.reductions.sensitivity import Sensitivity

from .record import Record
from .series import as_read


class Flows:
    """Flows are sin θ, which is the flow over the capacity, at the start of each row.

    They tell when a line is calm, and between which rows. How high it gets comes from the kernel.
    """

    def __init__(self, system: System, record: Record) -> None:
        self.record = record
        self._relay_time = system.relay_time or 0
        self._limit = np.where(limits(system) < np.pi, np.sin(limits(system)), np.inf)
        self._before, share = record.dispatch.position(record.seconds)
        self._share = share.astype(np.float32)  # single precision will do, and is twice as fast
        self._values = np.ascontiguousarray(record.values.T, np.float32)
        self._calm: dict[int, np.ndarray] = {}
        grid = system.grid
        unit = np.zeros((len(grid.power), len(record.nodes)))
        unit[record.nodes, np.arange(len(record.nodes))] = 1
        # The power transfer distribution factors over each capacity, as (line, node with a series)
        self.factors = np.cos(grid._across)[:, None] * Sensitivity(grid).response(unit)

    def interpolated(self, planned: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """From the rows of the dispatch, along the last axis, to these of the record."""
        before = self._before[rows]
        first = planned.take(before, axis=-1)
        return first + self._share[rows] * (planned.take(before + 1, axis=-1) - first)

    def of_line(self, line: int) -> "LineFlow":
        planned = self.interpolated(self.record.dispatch.sines[line])
        change = self.factors[line].astype(np.float32) @ self._values
        flow = np.abs(planned + change)
        planned = np.abs(planned)
        reading = flow[0] + as_read(flow - flow[0], self.record.interval, self._relay_time)
        reading = reading.astype(np.float32)

        # A line is calm when its flow has been back at the plan, and its relay has followed: to
        # below the limit, and to within its usual range, which is one standard deviation.
        back = flow <= planned
        back[1:] |= change[1:] * change[:-1] < 0
        usual = max(float(np.quantile((reading - planned)[:: 1 + len(flow) // 5000], 0.84)), 1e-7)
        followed = reading <= np.minimum(planned + usual, 0.999 * float(self._limit[line]))
        return LineFlow(planned, flow, reading, back & followed, usual)

    def next_calm_row(self, line: int, row: int) -> int:
        """From `row` on; the number of rows if there is none."""
        if line not in self._calm:
            self._calm[line] = np.append(self.of_line(line).calm, True)
        return row + int(self._calm[line][row:].argmax())


class LineFlow(NamedTuple):
    """Magnitudes, for each row."""

    planned: Floats
    flow: Floats
    reading: Floats
    calm: np.ndarray
    usual: float  # the rise of the reading above the plan, beyond which it is a peak

    def scaled(self, factor: float) -> "LineFlow":
        planned, flow, reading = (factor * each for each in self[:3])
        return LineFlow(planned, flow, reading, self.calm, factor * self.usual)
