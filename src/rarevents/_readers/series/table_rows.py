"""Rows that have been read from a table, before they are placed in time."""

from typing import NamedTuple

import numpy as np

from rarevents._base import Ints

from .timestamps import Times


class TableRows(NamedTuple):
    """Rows of a table, with their cells in some of its columns."""

    numbers: Ints  # counted from the table's first row
    cells: dict[int, np.ndarray]
    times: Times | None

    def only(self, which: Ints) -> "TableRows":
        cells = {position: column[which] for position, column in self.cells.items()}
        times = self.times
        if times is not None:
            offset = np.broadcast_to(times.offset, times.seconds.shape)
            times = times._replace(seconds=times.seconds[which], offset=offset[which])
        return TableRows(self.numbers[which], cells, times)
