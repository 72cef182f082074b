"""From a logger's file, an array or a pandas Series to a `Series`."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rarevents import _checks as check
from rarevents._checks import Floats
from rarevents._data.series import Series, moment
from rarevents._files.cell_values import decimal_mark, kind, numbers
from rarevents._files.decoding import read_text
from rarevents._files.table_layout import Table
from rarevents._warnings import DataWarning

from . import timestamps as stamps
from .quality import concerns, sentinels
from .timeline import RepeatedTimesError, Timeline, timed, untimed

Column = str | int


def read_series(
    path: Any,
    column: Column | None = None,
    interval: float | None = None,
    *,
    time: Column | bool | None = None,
    where: Mapping[Column, Any] | None = None,
    decimal: str | None = None,
    missing: ArrayLike = (),
    sheet: str | None = None,
) -> Series:
    """Read one column of measurements. What is ambiguous is refused, never guessed.

    Parameters
    ----------
    path
        A text table (gzipped or not), an .xlsx workbook, an array, or a pandas Series.
    column
        A name, in any case and spacing, or a position from 0. Needed if several hold numbers.
    interval
        Seconds between rows. Needed if there are no times, or none in a known format.
    time
        The column of times, if the wrong one is found; False ignores all times.
    where
        Keeps only the rows with these cells, as in {"inverter": 2}.
    decimal
        "." or ",", where the file leaves it open.
    missing
        Values that stand for "no value", beyond the usual codes such as -9999.
    sheet
        The sheet of a workbook that has several with numbers.
    """
    interval = None if interval is None else check.positive("interval", interval)
    codes = check.vector("missing", missing)
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", but is {decimal!r}')
    if not isinstance(path, str | os.PathLike):
        return _series(*_from_memory(path, interval, time is not False), codes, [])
    text = read_text(path, sheet)
    try:
        reader = _Reader(Table(text, decimal), column, time, where or {}, decimal)
        del text
        return _series(reader.timeline(interval), reader.name, codes, reader.doubts)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _from_memory(data: Any, interval: float | None, use_times: bool) -> tuple[Timeline, str]:
    import pandas as pd

    try:
        series = data if isinstance(data, pd.Series) else pd.Series(np.squeeze(np.ma.array(data)))
        values = series.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"path must be a file or one column of numbers: {error}") from None
    index, name = series.index, "" if series.name is None else str(series.name)
    if use_times and isinstance(index, pd.DatetimeIndex):
        local, utc = index.tz_localize(None), index.tz_convert(None) if index.tz else index
        seconds, offset = (local - pd.Timestamp(0)).total_seconds(), (local - utc).total_seconds()
        times = stamps.Times(np.asarray(seconds), np.nan_to_num(offset))
    elif use_times and isinstance(index, pd.TimedeltaIndex):
        times = stamps.Times(np.asarray(index.total_seconds()), dated=False, of_day=False)
    elif use_times and index.dtype.kind in "iuf" and len(index) > 1 and np.ptp(np.diff(index)):
        # An index with holes, as dropna() leaves it
        times = stamps.Times(index.to_numpy(float), dated=False, of_day=False, unit_known=False)
    else:
        return untimed(values, interval, "the values come without times"), name
    return timed(values, times, interval), name


class _Reader:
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


def _series(line: Timeline, name: str, codes: Floats, doubts: list[str]) -> Series:
    finite = np.isfinite(line.values)
    report = list(line.notes)
    if empty := np.sum(~finite):
        report.append(f"{empty:,} empty or unreadable cells are gaps")
    valid = finite & ~np.isin(line.values, codes)
    for code in [*codes, *sentinels(line.values[valid])]:
        report.append(f"{np.sum(line.values == code):,} cells with the sentinel {code:g} are gaps")
        valid &= line.values != code
    if jumps := np.sum(np.diff(line.slots) > 1):
        report.append(f"{jumps:,} jumps in time are gaps")
    if valid.sum() < 2:
        raise ValueError(". ".join(["there are fewer than two valid values", *doubts, *report]))

    values, slots = line.values[valid], line.slots[valid]
    doubts = doubts + concerns(values, np.diff(slots) == 1)
    for doubt in doubts:
        warnings.warn(doubt, DataWarning, stacklevel=3)
    start = moment(line.clock[0], line.interval) if line.dated and line.clock is not None else None
    return Series(
        values=check.read_only(values),
        interval=line.interval,
        name=name,
        start=start,
        missing=int(np.sum(~valid)),
        report=(*report, *doubts),
        _slots=slots,
        _clock=None if line.clock is None else line.clock[valid],
    )
