"""What the columns beside the values show: unread times, several devices, and flags."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from rarevents._base import Floats, check
from rarevents._readers.table_layout import Table

from .faults import noticeable_effect
from .table_rows import TableRows
from .timeline import Timeline

_MOST_STATES = 50  # a column with more different cells is not a flag


# A word of a heading, such as "Date", "DOY" or "hours"
_CLOCK_WORD = re.compile(
    r"(time|date|stamp|zeit|datum|fecha|hora|year|month|day|doy|period|hour|minute)s?", re.I
)
# Part of the heading above names of devices, such as "entity_id" or "Wind farm"
_DEVICE_HEADING = re.compile(
    r"entity|sensor|device|inverter|turbine|station|serial|_field|\b(id|site|farm|plant|duid)\b",
    re.I,
)
# The whole heading above numbers of devices, without punctuation: "turbid", "wtgno", "serial"
_DEVICE_NUMBER_HEADING = re.compile(
    r"(turb|turbine|wtg?|wea|wec|unit|device|inverter|sensor|station|site|farm|plant|asset|meter)"
    r"(id|no|nr|num|number|code|name)?|id|serial(no|number)?"
)
# Part of a heading such as "Curtailed", "status" or "ghi_qc"
_FLAG_HEADING = re.compile(
    r"curtail|capped|derat|stat(us|e)|flag|quality|fault|alarm|error|avail|valid|mode(?!l)|zustand"
    r"|(?<![a-z])qc",
    re.I,
)


def doubts_of_unread_times(table: Table, unread: list[int]) -> Iterator[str]:
    """One warning if some of these columns look like a part of a clock."""
    found = [k for k in unread if _is_named_as_time(table, k) or _runs_like_a_clock(table, k)]
    if not found:
        return
    example = " ".join(table.probe[-1, found])
    yield (
        f"the times in column {table.describe(found)}, such as {example[:60]!r}, are not read, so "
        "missing rows go unseen; "
        'name their columns in time=[...] and their form in time_format=, such as "%Y %j %H%M"'
    )


def _is_named_as_time(table: Table, position: int) -> bool:
    words = re.split(r"[\W_]+", table.name(position))
    return any(map(_CLOCK_WORD.fullmatch, words))


def _runs_like_a_clock(table: Table, position: int) -> bool:
    if table.kinds[position] != "number":
        cells = table.probe[:, position]
        changing_times = table.kinds[position] == "time" and len(set(cells)) > 1
        uncomputed = "formula" in cells[-1]  # in a workbook, it could be a time
        return changing_times or uncomputed
    steps = np.diff(table.first_numbers(position))
    if np.all(steps == 1):  # a row number shows no gaps
        return False
    usual = np.median(steps)
    return bool(usual != 0 and np.mean(steps == usual) > 0.8)  # most steps of a clock are equal


def names_devices(table: Table, position: int) -> bool:
    """Whether a column holds the names or numbers of devices."""
    heading = table.name(position)
    if table.kinds[position] == "text":
        return bool(_DEVICE_HEADING.search(heading))
    if table.kinds[position] != "number":
        return False
    bare_heading = re.sub(r"[\W_]", "", heading.lower())
    if not _DEVICE_NUMBER_HEADING.fullmatch(bare_heading):
        return False
    cells = table.probe[:, position]
    are_whole = all(cell.strip().isdecimal() for cell in cells)
    # A turbine's output or a row's id would change more often.
    return are_whole and len(set(cells)) <= len(cells) / 4


def may_be_flag(table: Table, position: int) -> bool:
    """By its heading, or because it starts with only a few words, or with zeros and ones."""
    heading = table.name(position)
    if names_devices(table, position) or _CLOCK_WORD.fullmatch(heading):
        return False
    states = {cell.strip() for cell in table.probe[:, position]}
    if _FLAG_HEADING.search(heading) or table.kinds[position] == "text":
        return len(states) <= _MOST_STATES
    return states <= {"0", "1"}


def doubts_of_mixed_rows(
    table: Table,
    others: list[int],
    flags: list[int],
    rows: TableRows,
    values: Floats,
    line: Timeline,
) -> Iterator[str]:
    """The signs that the rows are not all of one kind, from the surest to the weakest."""
    for k in others:
        if names_devices(table, k):
            yield from _doubts_of_devices(table, k, rows.cells[k], values)
    if line.conflicts:
        for advice in advice_on_devices(table, others, rows, least=len(line.values) // 2):
            yield (
                f"{line.conflicts:,} times have rows that disagree, and are gaps. Another "
                f"column tells those rows apart; {advice}"
            )
    for k in flags:
        if k in others:
            yield from _doubts_of_flag(table, k, rows.cells[k], values)


def _doubts_of_devices(table: Table, position: int, cells: Any, values: Floats) -> Iterator[str]:
    """One warning if the values come from more than one of the devices that a column names."""
    different = set(cells[np.isfinite(values)])
    names = sorted({name.strip() for name in different} - {""})
    if len(names) > 1:
        listed = check.listing(repr(name[:40]) for name in names)
        yield f"rows of {listed} are joined; keep one with {_where(table, position, names[0])}"


def _doubts_of_flag(table: Table, position: int, cells: Any, values: Floats) -> Iterator[str]:
    """One warning if the rows in an unusual state change the increments."""
    # Each different cell is stripped only once, which is faster.
    codes, different = pd.factorize(cells)
    stripped = np.array([cell.strip() for cell in different], object)
    codes, states = pd.factorize(stripped[codes])
    steps = np.diff(values)
    known = np.isfinite(steps)
    if not 1 < len(states) <= _MOST_STATES or not known.any():
        return
    # The usual state is the one in which the value changes most often.
    changes_by_state = np.bincount(codes[1:][known], weights=steps[known] != 0)
    usual_code = changes_by_state.argmax()
    usual = codes == usual_code
    usual_state = states[usual_code]
    for effect in noticeable_effect(steps[known], steps[known & usual[1:] & usual[:-1]]):
        yield (
            f"column {table.describe([position])} marks {np.sum(~usual):,} rows as other than "
            f"{usual_state[:40]!r}. Without them, {effect}. If they are no normal operation, "
            f"leave them out with {_where(table, position, usual_state)}"
        )


def alternates(labels: np.ndarray, values: Floats) -> bool:
    """Whether the labels cycle, and values are much closer within a label than from row to row."""
    period = len(set(labels))
    if not 1 < period <= len(labels) / 2:
        return False
    repeating_share = np.mean(labels[period:] == labels[:-period])
    changing_share = np.mean(labels[1:] != labels[:-1])
    if min(repeating_share, changing_share) <= 0.8:  # most labels must follow the cycle
        return False
    neighbours = np.abs(np.diff(values))
    own = np.abs(values[period:] - values[:-period])
    # A device's own changes must be clearly smaller. This compares the two means, without dividing
    # by a length that could be 0.
    return bool(np.nansum(own) * len(neighbours) < 0.7 * np.nansum(neighbours) * len(own))


def advice_on_devices(table: Table, others: list[int], rows: TableRows, least: int) -> list[str]:
    """Advice on the `where` that keeps most rows and leaves their times in order.

    There is none if no such choice keeps over `least` of them.
    """
    if not others or rows.times is None:
        return []
    known = np.isfinite(rows.times.seconds)
    seconds = rows.times.seconds[known]
    most_ordered = least
    advice = []
    # Only the first columns are searched, which saves time on a wide table.
    for position, cells in table.columns(others[:50]).items():
        codes, states = pd.factorize(cells[rows.numbers[known]])
        commonest = np.bincount(codes).argmax()
        kept = codes == commonest
        ordered_steps = abs(np.sign(np.diff(seconds[kept])).sum())
        # Nearly all of one device's steps in time must go in one direction.
        in_order = ordered_steps > 0.98 * (kept.sum() - 2)
        if in_order and ordered_steps > most_ordered and not kept.all():
            most_ordered = ordered_steps
            advice = [f"keep one with {_where(table, position, states[commonest])}"]
    return advice


def _where(table: Table, position: int, cell: str) -> str:
    """The argument that keeps only the rows with this cell."""
    name = table.name(position)
    name_is_unique = table.matches(name) == [position]
    key = name if name_is_unique else position
    where = {key: cell.strip()[:100]}
    return f"where={where}"
