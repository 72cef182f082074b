"""From a logger's file, an array or a pandas Series to a `Series`."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rarevents import _checks as check
from rarevents._checks import Floats
from rarevents._data.series import Series
from rarevents._files.decoding import read_text
from rarevents._files.table_layout import Table
from rarevents._warnings import DataWarning

from . import timestamps as stamps
from .columns import Column, ColumnReader
from .quality import concerns, sentinels
from .timeline import Timeline, timed, untimed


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
        reader = ColumnReader(Table(text, decimal), column, time, where or {}, decimal)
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
    start = (
        stamps.moment(line.clock[0], line.interval)
        if line.dated and line.clock is not None
        else None
    )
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
