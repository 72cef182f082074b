"""A table of many sites: a column for each, or a row for each site and time."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rarevents._base import DataWarning, check, warn
from rarevents._readers.decoding import errors_about
from rarevents._readers.table_layout import frame_as_text
from rarevents._records.series import Series

from .columns import ColumnReader
from .options import Column, Options
from .other_columns import names_devices
from .reader import series_of, text_of
from .table_rows import TableRows
from .timeline import TooFewValuesError


def read_sites(
    path: Any,
    column: Column | Sequence[Column] | None = None,
    interval: float | None = None,
    *,
    site: Column | None = None,
    time: Column | Sequence[Column] | bool | None = None,
    time_format: str | None = None,
    hold: bool | None = None,
    where: Mapping[Column, Any] | None = None,
    decimal: str | None = None,
    missing: ArrayLike = (),
    sheet: str | None = None,
    drop_suspect: bool | None = None,
) -> dict[str, Series]:
    """Read the series of many sites from one table, in one pass, and return them by name.

    A wide table has a column for each site, named by its heading. A long one has a row for each
    site and time, and a column that names the site.
    See :doc:`/book/files` for the formats, and :doc:`/book/sites` for a study of many wind farms.

    Parameters
    ----------
    path
        A file as for `read_series`, or a pandas DataFrame.
    column
        Of a wide table, the columns to read; by default all that hold numbers. Of a long one, the
        column of the values, if several could be.
    interval
        Seconds between the rows of one site. Needed if there are no times.
    site
        The column of a long table that names the sites. By default it is the one that tells rows of
        the same time apart.
    time, time_format, hold
        Where the times are, their form, and whether each value holds until the next row, as for
        `read_series`.
    where, sheet
        The rows to keep, and the sheet or file to read, as for `read_series`.
    decimal, missing, drop_suspect
        The decimal mark, the codes for "no value", and what to do with a logger's faults, as for
        `read_series`.

    Returns
    -------
    dict of str to Series
        The series of each site, by its name, in the order of the table.

    Raises
    ------
    ValueError
        For the same causes as `read_series`; if the sites cannot be told apart; or if no site has
        two valid values.
    OSError
        If the file cannot be opened.

    Warns
    -----
    DataWarning
        If a site is left out because it has fewer than two valid values, and for the same causes
        as `read_series`. Sites with the same problem share one warning.

    Examples
    --------
    >>> import rarevents as rv
    >>> import numpy as np
    >>> power = np.random.default_rng(0).normal(50, 2, size=(2000, 2))
    >>> np.savetxt("farms.csv", power, fmt="%.2f", delimiter=",", header="north,south")
    >>> sites = rv.read_sites("farms.csv", interval=300)
    >>> list(sites)
    ['north', 'south']
    >>> len(sites["north"].values)
    2000
    """
    options = Options(
        interval, time, time_format, hold, where, decimal, missing, sheet, drop_suspect
    ).checked()
    chosen = _as_list(column)
    if isinstance(path, str | os.PathLike):
        source = path
        text = text_of(path, options, chosen, site)
    elif isinstance(path, pd.DataFrame):
        source = "the table"
        text = frame_as_text(path)
    else:
        raise ValueError(f"path must be a file or a DataFrame, but has type {type(path).__name__}")
    found = {}
    doubts = []
    with errors_about(source):
        reader = ColumnReader(text, chosen, options)
        del text  # frees its memory
        for name, position, rows in _sites(reader, site):
            try:
                found[name], own_doubts = series_of(reader.timeline(position, rows), name, options)
                doubts += [(name, doubt) for doubt in own_doubts]
            except TooFewValuesError:
                doubts.append((name, "left out, since there are fewer than two valid values"))
            except ValueError as error:
                raise ValueError(f"site {name[:40]!r}: {error}") from None
        if not found:
            raise ValueError("no site has two valid values")
    warn(DataWarning, *_one_of_each_kind(doubts))
    return found


def _as_list(column: Column | Sequence[Column] | None) -> list[Column]:
    if isinstance(column, str | int | np.integer):
        return [column]
    return list(column or [])


def _sites(reader: ColumnReader, site: Column | None) -> Iterator[tuple[str, int, TableRows]]:
    """The name of each site, the column of its values, and its rows."""
    table = reader.table
    rows = reader.rows(list(range(table.width)))
    site_column = _guessed_site_column(reader, rows) if site is None else table.find("site", site)
    if site_column is None:
        yield from _of_wide_table(reader, rows)
    else:
        yield from _of_long_table(reader, rows, site_column)


def _of_long_table(
    reader: ColumnReader, rows: TableRows, site_column: int
) -> Iterator[tuple[str, int, TableRows]]:
    position = reader.value_column(without=site_column)
    site_of_row, names = pd.factorize(pd.Series(rows.cells[site_column]).str.strip())
    sorted_by_site = np.argsort(site_of_row, kind="stable")
    ends = np.cumsum(np.bincount(site_of_row))
    rows_of_sites = np.split(sorted_by_site, ends[:-1])
    for name, own in zip(names, rows_of_sites, strict=True):
        if name:
            yield name, position, rows.only(own)
        elif any(cell.strip() for cell in rows.cells[position][own]):
            line = rows.numbers[own[0]] + reader.table.first_line
            raise ValueError(f"{len(own):,} rows name no site; the first is line {line}")


def _of_wide_table(reader: ColumnReader, rows: TableRows) -> Iterator[tuple[str, int, TableRows]]:
    table = reader.table
    positions = reader.value_columns()
    reader.flags = [k for k in reader.flags if k not in positions]
    table.check_alignment("column")
    names = [table.name(k) or str(k) for k in positions]
    twice = [k for k, name in zip(positions, names, strict=True) if names.count(name) > 1]
    if twice:
        raise ValueError(
            f"the columns {table.describe(twice)} share a name; rename them, or choose with column="
        )
    if len(positions) == 1 and not reader.chosen:
        texts = [k for k in reader.free_columns() if table.kinds[k] == "text"]
        changing = [k for k in texts if len(set(rows.cells[k]) - {""}) > 1]
        if changing:
            raise ValueError(
                f"only one column holds numbers. If column {table.describe(changing)} names the "
                "sites, pass it as site=; if there is one site, use read_series"
            )
    for name, position in zip(names, positions, strict=True):
        yield name, position, rows


def _guessed_site_column(reader: ColumnReader, rows: TableRows) -> int | None:
    """The column that names the sites of a long table; None for a wide one."""
    free = [k for k in reader.free_columns() if k not in reader.chosen]
    name_count = {k: len(pd.unique(rows.cells[k])) for k in free}
    candidates = [k for k in free if 1 < name_count[k] <= len(rows.numbers) / 2]
    by_heading = [k for k in candidates if names_devices(reader.table, k)]
    first_by_heading = by_heading[0] if by_heading else None
    if rows.times is None:
        return first_by_heading
    seconds = rows.times.seconds - rows.times.offset
    known = np.isfinite(seconds)

    def repeated_share(*columns: np.ndarray) -> float:
        keys = pd.DataFrame({k: column[known] for k, column in enumerate(columns)})
        return float(keys.duplicated().mean())

    times_repeat = repeated_share(seconds) > 0.3  # as they do in a long table
    if not times_repeat:
        return first_by_heading
    # Columns with a fitting heading come first, and then those with the fewest names.
    for k in sorted(candidates, key=lambda k: (k not in by_heading, name_count[k])):
        # A column of values tells rows apart too, but has far more different cells than one of
        # sites. So there may be at most 10 times the square root of the number of rows.
        has_few_names = name_count[k] ** 2 <= 10**2 * len(seconds)
        # Within one site, a few rows may still repeat a time.
        if has_few_names and repeated_share(seconds, rows.cells[k]) < 0.05:
            return k
    return None


def _one_of_each_kind(doubts: list[tuple[str, str]]) -> Iterator[str]:
    """One warning for each kind of problem, with the text of the first site that has it."""
    by_wording: dict[str, list[tuple[str, str]]] = {}
    for name, doubt in doubts:
        by_wording.setdefault(_wording(doubt), []).append((name, doubt))
    for group in by_wording.values():
        names = [repr(name[:40]) for name, _ in group]
        texts = [doubt for _, doubt in group]
        if len(set(texts)) == 1:
            yield f"{check.listing(names)}: {texts[0]}"
        else:
            yield (
                f"{names[0]}: {texts[0]}. The same problem occurs at {check.listing(names[1:])}; "
                "print a site's series for its own figures"
            )


def _wording(doubt: str) -> str:
    """The words of a warning, without its numbers and what stands in brackets."""
    without_brackets = re.sub(r"\(.*?\)", "", doubt)
    return " ".join(re.findall(r"[a-z]{2,}", without_brackets))
