"""Columns of timestamps as seconds since 1970, on the file's own clock."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rarevents._base import DAY, Floats
from rarevents._readers.cell_values import CLOCK

HOUR = 3600.0
# A workbook writes this clock after a date that has none.
WORKBOOK_MIDNIGHT = "T00:00:00"


_EPOCH = date(1970, 1, 1)
# A number outside Python's calendar is a logger's error code, and no time.
_FIRST_MOMENT = (date.min - _EPOCH).total_seconds()
_LAST_MOMENT = (date.max - _EPOCH).total_seconds()
_CLOCK = re.compile(r"[\sT_,-]?" + CLOCK, re.I)
_NUMERIC_DATE = re.compile(
    r"(\d{1,4})([-/. ])(\d\d?)\2(\d{1,4})"  # 14.05.2019 or 2019-5-14
    r"|(\d{4})()(\d\d)(\d\d)"  # 20190514
)
_MONTHS = "january february march april may june july august september october november december"
# Such as "Timestamp", "date", "t", "t_s" and "seconds"
_TIME_HEADING = re.compile(r"time|date|stamp|epoch|elapsed|^t\b|^t_|^sec(ond)?s?$", re.I)
# The words for a unit of elapsed time in a heading, and its seconds
_ELAPSED_UNITS = {
    r"ms|milliseconds?": 1e-3,
    r"s|secs?|seconds?": 1.0,
    r"min|minutes?": 60.0,
    r"h|hours?": HOUR,
}


class _Numbering(NamedTuple):
    """A way to write a moment as one number."""

    low: float  # its value in 1955 or 1985
    high: float  # its value in about 2100
    unit: float  # in seconds
    zero: float  # its value at the start of 1970


_NUMBERINGS = [
    _Numbering(4.7e8, 4.2e9, 1.0, 0.0),  # seconds since 1970
    _Numbering(4.7e11, 4.2e12, 1e-3, 0.0),  # milliseconds
    _Numbering(4.7e14, 4.2e15, 1e-6, 0.0),  # microseconds
    _Numbering(4.7e17, 4.2e18, 1e-9, 0.0),  # nanoseconds
    _Numbering(714_000, 768_000, DAY, 719_529.0),  # MATLAB days
    _Numbering(20_000, 74_000, DAY, 25_569.0),  # Excel days
]


class Times(NamedTuple):
    """Seconds for each row, NaN where there is no time."""

    seconds: Floats
    offset: Floats | float = 0.0  # of the clock from UTC
    dated: bool = True  # or else they count from an unknown day
    of_day: bool = True  # or else they count from an unknown moment
    unit_known: bool = True


def from_text(columns: list[Sequence[str]]) -> Times | None:
    """Times from one column, or from a date and a clock in several. None for an unknown format."""
    if len(columns) == 1:
        cells = columns[0]
    else:
        cells = [cell.replace(WORKBOOK_MIDNIGHT + " ", " ") for cell in _joined(columns)]
    cuts = list(map(_start_of_clock, cells))
    dates = [cell[:cut] for cell, cut in zip(cells, cuts, strict=True)]
    clocks = [cell[cut:] for cell, cut in zip(cells, cuts, strict=True)]

    clock, offset = _parse_each(clocks, _clock_and_offset).T
    # With so many different offsets from UTC, "10:00-10:15" is a range and not an offset.
    if len(np.unique(offset)) > 4:
        offset *= 0
    midnights = _parse_each(dates, _midnights).T  # a row for each order of day, month and year
    if np.isfinite(midnights).any():
        # Where other rows have a clock, a bare date is how spreadsheets write midnight.
        clock[_parse_each(clocks, len) == 0] = 0.0
        return Times(min(midnights + clock, key=_disorder), offset)
    if np.isfinite(clock).any() and not any(re.search(r"\d", day) for day in set(dates)):
        return Times(_continued_over_midnight(clock), offset, dated=False)
    return None


def _joined(columns: Sequence[Sequence[str]]) -> list[str]:
    """For each row, its cells with spaces between them."""
    return list(map(" ".join, zip(*columns, strict=True)))


def _start_of_clock(cell: str) -> int:
    colon = cell.find(":")
    if colon >= 6:  # after a date, the hour has two characters
        return colon - 2
    if colon >= 0:  # a clock alone may have up to five digits for the hour
        return 0
    return len(cell)


def _parse_each(cells: Sequence[str], parse: Callable[[str], Any]) -> Floats:
    """`parse` of every cell, called once per different cell: a month has few dates and clocks."""
    codes, different = pd.factorize(np.asarray(cells, dtype=object))
    return np.array([parse(cell) for cell in different], dtype=float)[codes]


def _clock_and_offset(text: str) -> tuple[float, float]:
    """Seconds after midnight, or NaN; and the offset from UTC in seconds."""
    match = _CLOCK.fullmatch(text)
    if not match:
        return np.nan, 0.0
    hour, minute, second = match.group(1, 2, 3)
    half_of_day = match[4]
    sign, offset_hours, offset_minutes = match.group(5, 6, 7)

    hours = int(hour)
    if half_of_day:
        hours %= 12
        if half_of_day in "pP":
            hours += 12
    seconds = HOUR * hours + 60 * int(minute)
    if second:
        seconds += float(second.replace(",", "."))
    may_be_minutes_and_seconds = seconds > DAY and not second  # such as 45:30
    if may_be_minutes_and_seconds or int(minute) >= 60:
        seconds = np.nan

    offset = 3600 * int(offset_hours or 0) + 60 * int(offset_minutes or 0)
    if sign == "-":
        offset = -offset
    return seconds, offset


def _month(text: str) -> int:
    """The month that is named in English, or 0."""
    words = tuple(re.findall(r"[^\W\d]{3,}", text.lower()))  # of three letters or more
    for number, name in enumerate(_MONTHS.split(), 1):
        if name.startswith(words):
            return number
    return 0


def _midnights(text: str) -> list[float]:
    """The date read as day first, as month first and as year first."""
    text = re.sub(r"(?<=\d)T?(00:00:00)?$", "", text.strip(" ,_-"))  # a workbook's clock
    match = _NUMERIC_DATE.fullmatch(text)
    if match:
        first, middle, last = (int(part) for part in match.groups() if part and part.isdigit())
        day_first = _midnight(year=last, month=middle, day=first)
        month_first = _midnight(year=last, month=first, day=middle)
        year_first = _midnight(year=first, month=middle, day=last)
    else:  # such as 14-May-2019
        parts = re.findall(r"\d+", text)
        month = _month(text) if len(parts) == 2 else 0
        if not month:
            return [np.nan] * 3
        first, last = map(int, parts)
        day_first = _midnight(year=last, month=month, day=first)
        month_first = day_first
        year_first = _midnight(year=first, month=month, day=last)
    if first > 99:  # it can only be a year
        return [year_first] * 3
    return [day_first, month_first, year_first]


def _midnight(year: int, month: int, day: int) -> float:
    """Seconds since 1970, or NaN if there is no such date."""
    if year < 70:  # a year of two digits lies between 1970 and 2069
        year += 2000
    elif year <= 99:
        year += 1900
    try:
        return (date(year, month, day) - _EPOCH).days * DAY
    except (ValueError, OverflowError):
        return np.nan


def _disorder(seconds: Floats) -> tuple[int, float]:
    """Least for the right order of day and month, which has no invalid dates and no large jumps."""
    valid = seconds[np.isfinite(seconds)]
    return -len(valid), float(np.abs(np.diff(valid)).sum())


def _continued_over_midnight(clock: Floats) -> Floats:
    """Adds a day wherever a clock without a date goes back by more than an hour."""
    known = np.isfinite(clock)
    steps = np.diff(clock[known], prepend=clock[known][0])
    direction = 1 if np.median(steps) >= 0 else -1
    starts_new_day = direction * steps < -HOUR
    clock[known] += direction * DAY * np.cumsum(starts_new_day)
    return clock


def by_format(columns: list[Sequence[str]], pattern: str) -> Times:
    """Times from columns that, joined by spaces, follow a pattern of `strptime`."""
    cells = pd.Series(_joined([_zero_padded(column) for column in columns]))

    def parsed(form: str) -> Floats:
        exact = form == pattern  # a shortened pattern leaves the offset unread
        return seconds_of(
            pd.to_datetime(cells, format=form, exact=exact, errors="coerce", utc=True)
        )

    local = parsed(pattern.replace("%z", "").strip())
    utc = parsed(pattern)
    if np.isnan(utc).all():
        raise ValueError(f"time_format={pattern!r} does not fit times such as {cells[0][:40]!r}")
    has_day = re.search("%[dj]", pattern)
    if not has_day:
        return Times(_continued_over_midnight(local % DAY), dated=False)
    return Times(local, np.nan_to_num(local - utc))


def _zero_padded(column: Sequence[str]) -> Any:
    """Whole numbers filled up to one length. Loggers write 00:05 as 5, and 130 is not 13:00."""
    cells = pd.Series(column, dtype=object).str.strip()
    padded = cells.str.zfill(cells.str.len().max())
    return cells.where(~cells.str.isdigit(), padded)


def seconds_of(moments: Any) -> Floats:
    """Pandas' timestamps as seconds since 1970: in UTC if they have a zone."""
    since_1970 = pd.DatetimeIndex(moments).values - np.datetime64(0, "s")
    return np.array(since_1970 / np.timedelta64(1, "s"))


def from_numbers(values: Floats, names: list[str], chosen: bool) -> Times | None:
    """Times from a column of numbers, if its size, steps or name show it to hold them.

    `names` are its headings, and `chosen` says that it is already taken as the column of times.
    """
    known = values[np.isfinite(values)]
    steps = np.diff(known)
    if len(known) < 2 or not steps.any():
        return None
    named = chosen or any(map(_TIME_HEADING.search, names))
    if not named and len(known) < 4:  # without a name, more evidence is needed
        return None
    steps = steps[steps != 0]
    typical = np.median(steps)
    if typical == 0:
        return None
    # Only regular steps count as times, which keeps measured values from passing for them.
    regular = np.abs(steps / typical - 1) < 0.5
    needed_share = 0.5 if named else 0.8
    if np.mean(regular) < needed_share:
        return None

    compact = _from_compact_dates(values, known)
    if compact is not None:
        return compact
    for numbering in _NUMBERINGS:
        if not numbering.low < np.median(known) < numbering.high:
            continue
        # An energy counter or a row number can be as large as a day number, but then its steps are
        # whole days or not a round number of seconds.
        step = abs(np.mean(steps[regular])) * numbering.unit
        if numbering.unit != DAY or (step < DAY and (named or _is_round(step))):
            seconds = (values - numbering.zero) * numbering.unit
            is_date = (seconds > _FIRST_MOMENT) & (seconds < _LAST_MOMENT)
            return Times(np.where(is_date, seconds, np.nan))
    if named:
        return _from_elapsed(values, names)
    return None


def _is_round(step: float) -> bool:
    """Whether two digits give it almost exactly."""
    rounded = float(f"{step:.2g}")
    return abs(step / rounded - 1) < 2e-3


def _from_compact_dates(values: Floats, known: Floats) -> Times | None:
    """Numbers such as 201905141230, with or without their seconds or minutes."""
    formats = {10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
    digits = len(str(int(abs(known[0]))))
    if digits not in formats:
        return None
    year = known[0] // 10 ** (digits - 4)
    # Outside these years, the number is not taken for a date.
    if not 1950 <= year <= 2100:
        return None
    texts = [f"{value:.0f}" for value in values]
    stamps = pd.to_datetime(texts, format=formats[digits], errors="coerce")
    if stamps.notna().sum() < len(known):
        return None
    return Times(seconds_of(stamps))


def _from_elapsed(values: Floats, names: list[str]) -> Times:
    """Times since an unknown moment, in the unit that the headings give, if they give one."""
    headings = " ".join(names).lower()
    words = " ".join(re.findall("[a-z]+", headings))
    for pattern, unit in _ELAPSED_UNITS.items():
        if re.search(rf"\b({pattern})\b", words):
            return Times(values * unit, dated=False, of_day=False)
    return Times(values, dated=False, of_day=False, unit_known=False)


def moment(seconds: float, interval: float) -> datetime:
    """Seconds since 1970 as a date and time, without the rounding error of a day number."""
    decimals = 0 if interval >= 1 else 3
    return datetime(1970, 1, 1) + timedelta(seconds=round(seconds, decimals))
