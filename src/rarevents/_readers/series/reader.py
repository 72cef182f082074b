"""From a logger's file, an array or a pandas Series to a `Series`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rarevents._base import DataWarning, Floats, check, warn
from rarevents._readers.decoding import errors_about, read_text
from rarevents._readers.table_layout import frame_as_text
from rarevents._records.series import Series

from . import timestamps as stamps
from .columns import ColumnReader
from .faults import screened, thinned
from .options import Column, Options
from .quality import doubts_of_gaps, doubts_of_increments, sentinels
from .timeline import Timeline, TooFewValuesError, timed, untimed


def read_series(
    path: Any,
    column: Column | None = None,
    interval: float | None = None,
    *,
    time: Column | Sequence[Column] | bool | None = None,
    time_format: str | None = None,
    hold: bool | None = None,
    where: Mapping[Column, Any] | None = None,
    decimal: str | None = None,
    missing: ArrayLike = (),
    sheet: str | None = None,
    drop_suspect: bool | None = None,
) -> Series:
    """Read one column of measurements from a file, an array or a pandas object.

    The reader finds the delimiter, the headings, the times and the gaps. Where a file can be read
    in two ways, it raises an error that names the argument to pass.
    See :doc:`/book/files` for the formats, and :doc:`/book/data` for what to do with a series.

    Parameters
    ----------
    path
        A text table (plain, gzipped or zipped), an .xlsx workbook, a Parquet file, an array, or a
        pandas Series or DataFrame.
    column
        The column of values: a name, in any case and spacing, or a position from 0. Needed if
        several columns hold numbers.
    interval
        Seconds between rows. Needed if there are no times.
    time
        The column of times, or a list of those that hold their parts; False ignores all times.
    time_format
        The form of those parts, joined by spaces, as for ``strptime``: ``"%Y %j %H%M"``.
    hold
        True for a log that writes only on a change or an event: each value then holds until the
        next row. False says that missing rows are gaps.
    where
        Keeps only the rows with these cells, as in ``{"inverter": 2}``.
    decimal
        The decimal mark, ``"."`` or ``","``. Needed if the file does not show which it is.
    missing
        Values that stand for "no value", beyond the usual codes such as -9999.
    sheet
        The sheet of a workbook, or the file in a zip archive, if several have numbers.
    drop_suspect
        What to do with values that look like a logger's faults: drop-outs logged as zero, a
        register that wraps around, frozen or interpolated stretches, and repeats between the
        readings of a slow sensor. By default they are kept, with a warning if they change the fit.
        True makes them gaps, or thins out the repeats. False keeps them with no warning.

    Returns
    -------
    Series
        The valid values in order of time, in the file's unit, with their interval in seconds.
        Printing it shows what the reader found.

    Raises
    ------
    ValueError
        If the file is damaged, too large or ambiguous, if its times are irregular, if it has fewer
        than two valid values, or if an argument does not fit it.
    OSError
        If the file cannot be opened.

    Warns
    -----
    DataWarning
        If the values may spoil a fit: suspect values, a lone spike, an energy counter, flagged
        rows, unreadable cells or times, or fewer than 1,000 increments.

    Examples
    --------
    >>> import rarevents as rv
    >>> import numpy as np
    >>> power = np.random.default_rng(0).normal(500, 20, size=2000)
    >>> table = np.column_stack([2 * np.arange(2000), power])
    >>> np.savetxt("wind.csv", table, fmt="%g", delimiter=",", header="time (s),power (kW)")
    >>> series = rv.read_series("wind.csv")
    >>> series.name, series.interval, len(series.values)
    ('power (kW)', 2.0, 2000)
    """
    options = Options(
        interval, time, time_format, hold, where, decimal, missing, sheet, drop_suspect
    ).checked()
    if isinstance(path, str | os.PathLike):
        source = path
        data = text_of(path, options, column)
    else:
        source = "the table"
        data = _series_or_text(path)

    if isinstance(data, str):
        with errors_about(source):
            reader = ColumnReader(data, [] if column is None else [column], options)
            del data  # the text and the cells take most of the memory, so neither is kept
            position = reader.value_column()
            name = column if isinstance(column, str) else reader.table.name(position)
            line = reader.timeline(position, reader.rows([position]))
            series, doubts = series_of(line, name, options)
    else:
        name = "" if data.name is None else str(data.name)
        series, doubts = series_of(_timeline_of(data, options), name, options)
    warn(DataWarning, *doubts)
    return series


def text_of(path: str | os.PathLike[str], options: Options, *columns: Any) -> str:
    """The table in a file. The names in `columns` and in the options help to tell its encoding."""
    names = [*columns, options.time, options.where]
    return read_text(path, options.sheet, "name the one to read with sheet=", names)


def _series_or_text(data: Any) -> Any:
    """A pandas Series of floats whose index is one of times or numbers, or else a table as text."""
    if isinstance(getattr(data, "index", None), pd.PeriodIndex):
        data = data.to_timestamp()
    if isinstance(data, pd.DataFrame):
        if data.shape[1] > 1:
            return frame_as_text(data)
        data = data.squeeze("columns")
    try:
        if not isinstance(data, pd.Series):
            data = pd.Series(np.squeeze(np.ma.array(data)))
        values = data.to_numpy(float, na_value=np.nan)
        series = pd.Series(values, data.index, name=data.name)
    except (TypeError, ValueError) as error:
        raise ValueError(f"path must be a file or one column of numbers: {error}") from None
    if series.index.dtype.kind in "iufmM":  # numbers, durations or dates
        return series
    return frame_as_text(series.to_frame("value"))


def _timeline_of(data: pd.Series, options: Options) -> Timeline:
    times = None if options.time is False else _times_of_index(data.index)
    if times is None:
        return untimed(data.to_numpy(), options.interval, "the values come without times")
    return timed(data.to_numpy(), times, options.interval, options.hold)


def _times_of_index(index: Any) -> stamps.Times | None:
    """The times that the index of a pandas Series gives; None if it only counts the rows."""
    if index.dtype.kind == "M":  # dates
        local = stamps.seconds_of(index.tz_localize(None))
        utc = stamps.seconds_of(index)
        return stamps.Times(local, np.nan_to_num(local - utc))
    if index.dtype.kind == "m":  # durations
        return stamps.Times(np.asarray(index.total_seconds()), dated=False, of_day=False)
    if len(index) > 1 and np.ptp(np.diff(index)) != 0:  # numbers with holes, as after dropna()
        return stamps.Times(index.to_numpy(float), dated=False, of_day=False, unit_known=False)
    return None


def series_of(line: Timeline, name: str, options: Options) -> tuple[Series, list[str]]:
    """The valid values, and all warnings for the user."""
    valid, notes = _valid_values(line, options.missing)
    if valid.sum() < 2:
        reasons = ["there are fewer than two valid values", *line.doubts, *notes]
        raise TooFewValuesError(". ".join(reasons))

    drop = options.drop_suspect
    all_valid = line.only(valid)
    screening = screened(all_valid, drop)
    notes += screening.notes
    doubts = [*line.doubts, *screening.doubts]
    kept = screening.line if drop else all_valid
    missing = len(line.values) - len(kept.values)
    if not options.hold:  # held values repeat by design
        thinning = thinned(kept, drop)
        kept = thinning.line
        notes += thinning.notes
        doubts += thinning.doubts

    # Leave out the faults that have been named, so that they are not found again as spikes.
    without_faults = kept if drop else screening.line
    doubts += doubts_of_increments(without_faults.values, without_faults.adjacent())
    if options.hold is None:
        finite = np.isfinite(line.values)
        doubts += doubts_of_gaps(line.values[finite], line.slots[finite])

    start = None
    if line.dated and line.clock is not None:
        shift_by_thinning = (kept.origin or 0) - (line.origin or 0)
        start = stamps.moment(line.clock[0] + shift_by_thinning, line.interval)
    series = Series(
        values=check.read_only(kept.values),
        interval=kept.interval,
        name=name,
        start=start,
        missing=missing,
        report=(*notes, *doubts),
        _slots=kept.slots,
        _clock=kept.clock,
        _origin=kept.origin,
        _lag=kept.lag,
    )
    return series, doubts


def _valid_values(line: Timeline, codes: Floats) -> tuple[np.ndarray, list[str]]:
    """Which values are neither missing nor codes; and the timeline's notes, with those on gaps."""
    notes = list(line.notes)
    finite = np.isfinite(line.values)
    empty = np.sum(~finite)
    if empty:
        notes.append(f"{empty:,} empty or unreadable cells are gaps")
    valid = finite & ~np.isin(line.values, codes)
    for code in [*codes, *sentinels(line.values[valid])]:
        is_code = line.values == code
        notes.append(f"{np.sum(is_code):,} cells with the sentinel {code:g} are gaps")
        valid &= ~is_code
    jumps = np.sum(np.diff(line.slots) > 1)
    if jumps:
        notes.append(f"{jumps:,} jumps in time are gaps")
    return valid, notes
