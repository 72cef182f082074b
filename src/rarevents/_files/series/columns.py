"""Which columns of a table hold the times and the values, and what they read."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rarevents._checks import Floats
from rarevents._files.cell_values import decimal_mark, kind, numbers
from rarevents._files.table_layout import Table

from . import timestamps as stamps
from .timeline import RepeatedTimesError, Timeline, timed, untimed

Column = str | int


class ColumnReader:
    """Picks the columns of times and values in a table, and reads them."""

    def __init__(
        self,
        table: Table,
        column: Column | None,
        time: Column | bool | None,
        where: Mapping[Column, Any],
        decimal: str | None,
    ) -> None:
        self.table, self.decimal = table, decimal
        self.doubts: list[str] = []
        self.filters = {table.find("where", name): str(cell) for name, cell in where.items()}
        chosen = None if column is None else table.find("column", column)
        self.time_chosen = time is not None and not isinstance(time, bool)
        self.time_columns = self._time_columns(chosen, time if self.time_chosen else None)
        self.column = self._value_column() if chosen is None else chosen
        if table.kinds[self.column] == "time":
            raise ValueError(f"column {table.describe([self.column])} holds times, not values")
        if time is False:
            self.time_columns = []
        self.name = column if isinstance(column, str) else table.name(self.column)

    def _numbers(self, cells: Any) -> Floats:
        return numbers(cells, self.decimal or decimal_mark(cells, self.table.delimiter))

    def _probed(self, position: int) -> Floats:
        cells = self.table.probe[:, position]
        return max((numbers(cells, mark) for mark in ".,"), key=lambda x: np.isfinite(x).sum())

    def _time_columns(self, chosen: int | None, time: Column | None) -> list[int]:
        table = self.table
        dated = [k for k in range(table.width) if table.kinds[k] == "time"]
        if time is not None and (first := table.find("time", time)) not in dated:
            return [first]
        if not dated:
            numeric = (k for k in range(table.width) if table.width > 1 and k != chosen)
            found = (
                k for k in numeric if stamps.from_numbers(self._probed(k), table.names(k), False)
            )
            return [*found][:1]
        first = dated[0] if time is None else first
        cells = table.probe[len(table.probe) // 2]
        if first + 1 in dated and ":" not in cells[first].removesuffix("T00:00:00"):
            parts = [first, first + 1]  # a date, and then a clock
        elif first + 1 in dated and ":" not in cells[first + 1]:
            parts = [first + 1, first]
        else:
            parts = [first]
        after = max(parts) + 1
        return parts + [after] * (after < table.width and cells[after].upper() in ("AM", "PM"))

    def _value_column(self) -> int:
        table, taken = self.table, [*self.time_columns, *self.filters]
        free = [k for k in range(table.width) if k not in taken]
        numeric = [k for k in free if table.kinds[k] == "number"]
        # A column that is empty at first may hold the day's values further down.
        numeric += [k for k in free if table.kinds[k] == "missing" and table.name(k)]
        measured = [k for k in numeric if not np.all(np.diff(self._probed(k)) == 1)] or numeric
        if len(measured) > 1:
            raise ValueError(
                f"several columns could hold the values: {table.describe(sorted(measured))}. "
                "Choose one with column="
            )
        if not measured:
            raise ValueError(f"no column holds plain numbers; a row reads {list(table.probe[-1])}")
        if table.names(0) or table.name(measured[0]):
            table.check_alignment("column")
        return measured[0]

    def timeline(self, interval: float | None) -> Timeline:
        cells = self.table.columns([self.column, *self.time_columns, *self.filters])
        rows = np.arange(len(cells[self.column]))
        for position, wanted in self.filters.items():
            rows = rows[[cell.strip() == wanted for cell in cells[position][rows]]]
            if not len(rows):
                raise ValueError(f"where= leaves no rows: no cell of that column is {wanted!r}")
        texts = cells[self.column][rows]
        values = self._numbers(texts)
        times = self._times([cells[k][rows] for k in self.time_columns])

        unread = np.isnan(values) & (times is None or np.isfinite(times.seconds))
        odd = [k for k in np.flatnonzero(unread) if kind(texts[k]) != "missing"]
        self._doubt(rows[odd], texts[odd], "cells are no numbers, and count as gaps")
        if times is None:
            return untimed(values, interval, "no column holds times in a known format")
        lost = np.flatnonzero(np.isfinite(values) & np.isnan(times.seconds))
        stamp = cells[self.time_columns[0]]
        self._doubt(rows[lost], stamp[rows[lost]], "rows have no readable time, and are left out")

        device = self._device_column()
        if device is not None and _alternates(values, len(set(self.table.probe[:, device]))):
            raise self._interleaved("the values alternate from row to row", device)
        try:
            return timed(values, times, interval)
        except RepeatedTimesError as error:
            raise self._interleaved(str(error), device) from None

    def _times(self, columns: list[Any]) -> stamps.Times | None:
        if not columns:
            return None
        first = self.time_columns[0]
        if self.table.kinds[first] == "number":
            mark = "," if "," in columns[0][len(columns[0]) // 2] else "."
            values = numbers(columns[0], self.decimal or mark)
            return stamps.from_numbers(values, self.table.names(first), chosen=True)
        return stamps.from_text(columns)

    def _doubt(self, rows: Any, cells: Any, what: str) -> None:
        if len(rows):
            line = rows[0] + self.table.first_line
            self.doubts.append(
                f"{len(rows):,} {what}; the first is {cells[0][:40]!r} in line {line}"
            )

    def _device_column(self) -> int | None:
        """A column that cycles through a few labels, as the devices of one logger do."""
        for position in range(0 if self.filters else self.table.width):
            cells = self.table.probe[:, position]
            period = len(set(cells))
            if position != self.column and 1 < period <= len(cells) / 2:
                cyclic = np.mean(cells[period:] == cells[:-period]) > 0.8
                if cyclic and np.mean(cells[1:] != cells[:-1]) > 0.8:
                    return position
        return None

    def _interleaved(self, cause: str, device: int | None) -> ValueError:
        example = "{column: value}"
        if device is not None:
            example = repr({self.table.name(device) or device: self.table.probe[0, device]})
        return ValueError(
            f"{cause}, as if several devices were interleaved; keep one with where={example}. "
            "If the timestamps are only too coarse, give interval="
        )


def _alternates(values: Floats, period: int) -> bool:
    """Whether values are much closer to those `period` rows on than to their neighbours."""
    neighbours, own = np.abs(np.diff(values)), np.abs(values[period:] - values[:-period])
    return bool(np.nansum(own) * len(neighbours) < 0.7 * np.nansum(neighbours) * len(own))
