"""Which columns of a table hold the times and the values, and what is in them."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from rarevents._base import Floats, check
from rarevents._readers.cell_values import decimal_mark, kind, numbers
from rarevents._readers.table_layout import Table

from . import timestamps as stamps
from .calendar_columns import calendar_columns, from_calendar
from .options import Column, Options
from .other_columns import (
    advice_on_devices,
    alternates,
    doubts_of_mixed_rows,
    doubts_of_unread_times,
    may_be_flag,
    names_devices,
)
from .table_rows import TableRows
from .timeline import RepeatedTimesError, Timeline, timed, untimed

# The end of a clock in a column of its own: "PM" or "+01:00"
_CLOCK_SUFFIX = re.compile(r"am|pm|[-+][01]\d:?(00|30|45)", re.I)
# A unit of power, with or without a number before it: "1.2 kW" or "MVAr"
_UNIT_IN_CELL = re.compile(r"(?P<number>[-+]?[\d.,]+)?\s*(?P<unit>[mkMG]?(W|VA)\S{0,4})")


class ColumnReader:
    """Picks the columns of times and values in the text of a table, and reads them.

    `columns` are those that the user has chosen for the values; there may be none.
    """

    def __init__(self, text: str, columns: list[Column], options: Options) -> None:
        table = Table(text, options.decimal)
        self.table = table
        self.options = options
        where = options.where or {}
        self.filters = {table.find("where", name): str(cell) for name, cell in where.items()}
        self.chosen = [table.find("column", each) for each in columns]
        self.ignores_times = options.time is False
        self.calendar = {} if "time" in table.kinds else calendar_columns(table)
        if options.time is None or isinstance(options.time, bool):
            self.time_columns = self._guessed_time_columns()
        else:
            self.time_columns = self._named_time_columns(options.time)
        for position in self.chosen:
            if table.kinds[position] == "time":
                raise ValueError(f"column {table.describe([position])} holds times, not values")
        others = [k for k in self.free_columns() if k not in self.chosen]
        flags = [k for k in others if may_be_flag(table, k)]
        self.flags = flags[:20]  # the limit saves time on a wide table

    # Choosing the columns

    def _named_time_columns(self, time: Any) -> list[int]:
        if isinstance(time, list | tuple):
            return [self.table.find("time", each) for each in time]
        position = self.table.find("time", time)
        if self.table.kinds[position] != "time":
            return [position]
        return self._parts_of_timestamp(position)

    def _guessed_time_columns(self) -> list[int]:
        if self.calendar:
            return list(self.calendar.values())
        with_times = [k for k in range(self.table.width) if self.table.kinds[k] == "time"]
        if not with_times:
            return self._numeric_time_column()
        running = [k for k in with_times if not self._is_stopped_clock(k)]
        first = running[0] if running else with_times[0]
        return self._parts_of_timestamp(first)

    def _numeric_time_column(self) -> list[int]:
        """The first column whose numbers look like times, or none."""
        table = self.table
        if table.width == 1:
            return []
        for k in range(table.width):
            if k in self.chosen:
                continue
            times = stamps.from_numbers(table.first_numbers(k), table.names(k), chosen=False)
            if times is not None:
                return [k]
        return []

    def _typical_cell(self, position: int) -> str:
        probe = self.table.probe
        return probe[len(probe) // 2, position]

    def _has_clock(self, position: int) -> bool:
        return ":" in self._typical_cell(position).removesuffix(stamps.WORKBOOK_MIDNIGHT)

    def _is_stopped_clock(self, position: int) -> bool:
        cells = self.table.probe[:, position]
        # A clock that changes less than once in 100 rows is the time of the export, not of the row.
        return self._has_clock(position) and len(set(cells)) < len(cells) / 100 + 1

    def _parts_of_timestamp(self, first: int) -> list[int]:
        """A column of times and those that belong to it, as date, clock and suffix."""
        table = self.table
        second = first + 1
        second_holds_times = second < table.width and table.kinds[second] == "time"
        if second_holds_times and not self._has_clock(first):
            parts = [first, second]
        elif second_holds_times and ":" not in self._typical_cell(second):
            parts = [second, first]
        else:
            parts = [first]
        following = max(parts) + 1
        if self._is_clock_suffix(following):
            parts.append(following)
        return parts

    def _is_clock_suffix(self, position: int) -> bool:
        if position >= self.table.width or position in self.chosen:
            return False
        follows_clock = ":" in self._typical_cell(position - 1)
        return follows_clock and all(map(_CLOCK_SUFFIX.fullmatch, self.table.probe[:, position]))

    def free_columns(self) -> list[int]:
        """The columns that are used neither for the times nor by `where`."""
        taken = [*self.time_columns, *self.filters]
        return [k for k in range(self.table.width) if k not in taken]

    def value_column(self, without: int | None = None) -> int:
        """The one column of values. Raises an error if there could be several."""
        found = self.value_columns(without)
        if len(found) > 1:
            raise ValueError(
                f"several columns could hold the values: {self.table.describe(found)}. "
                "Choose one with column="
            )
        return found[0]

    def value_columns(self, without: int | None = None) -> list[int]:
        """The chosen ones, or else all that may hold measurements."""
        if self.chosen:
            return self.chosen
        table = self.table
        free = [k for k in self.free_columns() if k != without]
        numeric = [k for k in free if table.kinds[k] == "number"]
        # A column that is empty at first may hold the day's values further down.
        numeric += [k for k in free if table.kinds[k] == "missing" and table.name(k)]
        if not numeric:
            _refuse_values_with_units(table.probe[:, free].ravel())
            raise ValueError(f"no column holds plain numbers; a row reads {list(table.probe[-1])}")
        measured = [k for k in numeric if not self._counts_rows(k)]
        if not measured:
            measured = numeric
        if len(measured) == 1 and (table.names(0) or table.name(measured[0])):
            table.check_alignment("column")
        return sorted(measured)

    def _counts_rows(self, position: int) -> bool:
        return bool(np.all(np.diff(self.table.first_numbers(position)) == 1))

    def _has_unit_column(self, position: int) -> bool:
        """Whether the next column gives the unit of this one."""
        following = position + 1
        if following not in self.free_columns():
            return False
        return bool(_UNIT_IN_CELL.fullmatch(self.table.probe[0, following]))

    # Reading the rows

    def rows(self, positions: list[int]) -> TableRows:
        """The rows that `where` keeps, with these columns and those needed to interpret them."""
        table = self.table
        clocks = [] if self.ignores_times else self.time_columns
        devices = [k for k in range(table.width) if names_devices(table, k)]
        units = [k + 1 for k in positions if self._has_unit_column(k)]
        cells = table.columns([*positions, *clocks, *self.filters, *devices, *units, *self.flags])
        row_count = len(cells[positions[0]])
        rows = TableRows(np.arange(row_count), cells, times=None)
        for position, wanted in self.filters.items():
            matching = [cell.strip() == wanted for cell in rows.cells[position]]
            rows = rows.only(np.flatnonzero(matching))
            if not len(rows.numbers):
                raise ValueError(f"where= leaves no rows: no cell of that column is {wanted!r}")
        return rows._replace(times=self._times(rows, clocks))

    def _times(self, rows: TableRows, clocks: list[int]) -> stamps.Times | None:
        """The times that the columns `clocks` give."""
        columns: list[Any] = [rows.cells[k] for k in clocks]
        if self.options.time_format is not None:
            if not columns:
                raise ValueError("time_format needs time=, the column or columns that it describes")
            return stamps.by_format(columns, self.options.time_format)
        if not columns:
            return None
        if set(clocks) == set(self.calendar.values()):
            return from_calendar({name: rows.cells[k] for name, k in self.calendar.items()})
        first = clocks[0]
        if self.table.kinds[first] == "number" and len(columns) == 1:
            cells = columns[0]
            mark = "," if "," in cells[len(cells) // 2] else "."
            values = numbers(cells, self.options.decimal or mark)
            return stamps.from_numbers(values, self.table.names(first), chosen=True)
        return stamps.from_text(columns)

    # Placing the values in time

    def timeline(self, position: int, rows: TableRows) -> Timeline:
        """One column's values in these rows, with the warnings about their cells and times."""
        values, doubts = self._values(position, rows)
        others = [k for k in self.free_columns() if k != position]
        unread_times = self._doubts_of_unread_times(others, rows)
        if rows.times is None:
            reason = "no column holds times in a known format"
            if unread_times:
                reason = f"{unread_times[0]}. Or else"
            line = untimed(values, self.options.interval, reason)
        else:
            lost = np.flatnonzero(np.isfinite(values) & ~np.isfinite(rows.times.seconds))
            problem = "rows have no readable time, and are left out"
            doubts += self._doubts_of_cells(self.time_columns[0], rows, lost, problem)
            if self._has_alternating_devices(others, rows, values):
                raise self._mixed_rows_error("the values alternate from row to row", others, rows)
            try:
                line = timed(values, rows.times, self.options.interval, self.options.hold)
            except RepeatedTimesError as error:
                raise self._mixed_rows_error(str(error), others, rows) from None

        # If the date and each row's own time are known, a further column of times adds nothing.
        if unread_times and (line.coarse or not line.dated):
            doubts.append(f"{unread_times[0]}, or pass time=False")
            line = line._replace(conflicts=0)  # the unread times explain them
        mixed_rows = doubts_of_mixed_rows(self.table, others, self.flags, rows, values, line)
        doubts += islice(mixed_rows, 1)  # the surest sign is enough
        return line._replace(doubts=tuple(doubts))

    def _values(self, position: int, rows: TableRows) -> tuple[Floats, list[str]]:
        """A column as numbers, and the warning about cells that hold something else."""
        cells = rows.cells[position]
        values = numbers(cells, self.options.decimal or decimal_mark(cells, self.table.delimiter))
        if self._has_unit_column(position):
            _refuse_mixed_units(rows.cells[position + 1])
        without_value = np.isnan(values)
        if rows.times is not None:
            without_value &= np.isfinite(rows.times.seconds)
        unreadable = [k for k in np.flatnonzero(without_value) if kind(cells[k]) != "missing"]
        if len(unreadable) > len(cells) / 10:  # so many may be values with units
            _refuse_values_with_units(cells[unreadable])
        problem = "cells are no numbers, and count as gaps"
        return values, list(self._doubts_of_cells(position, rows, unreadable, problem))

    def _doubts_of_cells(
        self, position: int, rows: TableRows, bad: Any, problem: str
    ) -> Iterator[str]:
        """One warning that counts the cells at the indices `bad`, and shows the first."""
        if len(bad):
            first = rows.cells[position][bad[0]]
            line = rows.numbers[bad[0]] + self.table.first_line
            yield f"{len(bad):,} {problem}; the first is {first[:40]!r} in line {line}"

    def _doubts_of_unread_times(self, others: list[int], rows: TableRows) -> list[str]:
        if self.ignores_times:
            return []
        unread = sorted(others + self.time_columns) if rows.times is None else others
        return list(doubts_of_unread_times(self.table, unread))

    def _has_alternating_devices(self, others: list[int], rows: TableRows, values: Floats) -> bool:
        # The labels come from the probe, which fits the values only if no row has been left out.
        has_all_rows = rows.numbers[-1] + 1 == len(rows.numbers) and not self.filters
        return has_all_rows and any(alternates(self.table.probe[:, k], values) for k in others)

    def _mixed_rows_error(self, symptom: str, others: list[int], rows: TableRows) -> ValueError:
        """The symptom, and its possible causes: several devices, or a part of the time unread."""
        sentences = [symptom]
        for advice in advice_on_devices(self.table, others, rows, least=1):
            sentences.append(f"If devices are interleaved or stacked, {advice}")
        sentences += doubts_of_unread_times(self.table, others)
        return ValueError(". ".join(sentences))


def _refuse_values_with_units(cells: Any) -> None:
    """Raises an error if there are cells such as "1.2 kW"."""
    units = {match["unit"] for match in _unit_matches(cells) if match["number"]}
    if units:
        raise _units_error(units)


def _refuse_mixed_units(cells: Any) -> None:
    """Raises an error if a column of units holds more than one."""
    units = {match["unit"] for match in _unit_matches(cells)}
    if len(units) > 1:
        raise _units_error(units)


def _unit_matches(cells: Any) -> list[re.Match[str]]:
    # A value with its unit is short, so the rest of a cell is not searched.
    matches = (_UNIT_IN_CELL.fullmatch(cell[:40]) for cell in set(cells))
    return [match for match in matches if match]


def _units_error(units: set[str]) -> ValueError:
    return ValueError(
        f"the values come with the units {check.listing(sorted(units))}; export numbers in one unit"
    )
