"""Columns of timestamps as seconds since 1970, on the file's own clock."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from rarevents._checks import Floats

DAY = 86400.0
_EPOCH = date(1970, 1, 1)
_CLOCK = re.compile(
    r"[\sT_,-]?(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*"
    r"(?:z|utc|gmt)?(?:([-+])(\d\d?):?(\d\d)?)?(?: [a-z]{2,5})?\s*",
    re.I,
)
_DATE = re.compile(r"(\d{1,4})([-/.])(\d\d?)\2(\d{1,4})|(\d{4})()(\d\d)(\d\d)")
# The range of each kind of number between 1955 or 1985 and about 2100, its unit, and its zero.
_NUMBERED = [
    (4.7e8, 4.2e9, 1.0, 0.0),  # epoch seconds
    (4.7e11, 4.2e12, 1e-3, 0.0),  # epoch milliseconds
    (714_000, 768_000, DAY, 719_529.0),  # MATLAB days
    (20_000, 74_000, DAY, 25_569.0),  # Excel days
]
_ELAPSED = {
    r"ms|milliseconds?": 1e-3,
    r"s|secs?|seconds?": 1.0,
    r"min|minutes?": 60.0,
    r"h|hours?": 3600.0,
}
_TIME_NAME = re.compile(r"time|date|stamp|epoch|elapsed|^t\b|^t_|^sec(ond)?s?$", re.I)


class Times(NamedTuple):
    """Seconds for each row, NaN where there is no time."""

    seconds: Floats
    offset: Floats | float = 0.0  # of the clock from UTC
    dated: bool = True  # or else they count from an unknown day
    of_day: bool = True  # or else they count from an unknown moment
    unit_known: bool = True


def _each(cells: Sequence[str], parse: Callable[[str], Any]) -> Floats:
    """`parse` of every cell, called once per different cell: a month has few dates and clocks."""
    import pandas as pd

    codes, different = pd.factorize(np.asarray(cells, dtype=object))
    return np.array([parse(cell) for cell in different], dtype=float)[codes]


def _clock(text: str) -> tuple[float, float]:
    if not (match := _CLOCK.fullmatch(text)):
        return np.nan, 0.0
    hour, minute, second, half, sign, offset_hours, offset_minutes = match.groups()
    hours = int(hour) % 12 + 12 * (half in "pP") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
    offset = 3600 * int(offset_hours or 0) + 60 * int(offset_minutes or 0)
    valid = seconds <= DAY and int(minute) < 60
    return seconds if valid else np.nan, -offset if sign == "-" else offset


def _midnights(text: str) -> list[float]:
    """The date read as day first, as month first and as year first."""
    # A workbook's dates have a clock.
    text = re.sub(r"(?<=\d)T?(00:00:00)?$", "", text.strip(" ,_-"))
    if match := _DATE.fullmatch(text):
        a, b, c = (int(part) for part in match.groups() if part and part.isdigit())
        readings = [(a, b, c)] * 3 if a > 99 else [(c, b, a), (c, a, b), (a, b, c)]
    elif re.search("[a-z]{3}", text, re.I) and len(re.findall(r"\d+", text)) == 2:
        from dateutil.parser import parse

        try:
            readings = [parse(text, dayfirst=True).timetuple()[:3]] * 3
        except (ValueError, OverflowError):
            return [np.nan] * 3
    else:
        return [np.nan] * 3

    def midnight(year: int, month: int, day: int) -> float:
        try:
            year += 0 if year > 99 else 2000 if year < 70 else 1900
            return (date(year, month, day) - _EPOCH).days * DAY
        except ValueError:
            return np.nan

    return [midnight(*reading) for reading in readings]


def from_text(columns: list[Sequence[str]]) -> Times | None:
    """Times from one column, or from a date and a clock in several. None for an unknown format."""
    cells = columns[0] if len(columns) == 1 else list(map(" ".join, zip(*columns, strict=True)))
    if len(columns) > 1:  # a workbook's date column carries a clock of its own
        cells = [cell.replace("T00:00:00 ", " ") for cell in cells]
    cuts = [max(cell.find(":") - 2, 0) if ":" in cell else len(cell) for cell in cells]
    dates = [cell[:cut] for cell, cut in zip(cells, cuts, strict=True)]
    clocks = [cell[cut:] for cell, cut in zip(cells, cuts, strict=True)]
    clock, offset = _each(clocks, _clock).T
    midnights = _each(dates, _midnights).T
    if np.isfinite(midnights).any():
        # Where other rows have a clock, a bare date is how spreadsheets write midnight.
        clock[_each(clocks, len) == 0] = 0.0
        return Times(min(midnights + clock, key=_disorder), offset)
    if np.isfinite(clock).any() and not any(re.search(r"\d", day) for day in set(dates)):
        return Times(_over_midnight(clock), offset, dated=False)
    return None


def _disorder(seconds: Floats) -> tuple[int, float]:
    """The right order of day and month leaves no date invalid, and makes no leaps of a month."""
    valid = seconds[np.isfinite(seconds)]
    return -len(valid), float(np.abs(np.diff(valid)).sum())


def _over_midnight(clock: Floats) -> Floats:
    known = np.isfinite(clock)
    steps = np.diff(clock[known], prepend=clock[known][0])
    forward = 1 if np.median(steps) >= 0 else -1
    clock[known] += forward * DAY * np.cumsum(forward * steps < -3600)
    return clock


def names_time(names: list[str]) -> bool:
    return any(_TIME_NAME.search(name) for name in names)


def from_numbers(values: Floats, names: list[str], chosen: bool) -> Times | None:
    """Times from a column of numbers, if its size, steps or name show it to hold them."""
    known = values[np.isfinite(values)]
    steps = np.diff(known)
    if len(known) < 2 or not steps.any():
        return None
    named = chosen or names_time(names)
    typical = np.median(steps[steps != 0])
    steady = np.mean(np.abs(steps[steps != 0] / typical - 1) < 0.5) if typical else 0
    if steady < (0.5 if named else 0.8) or (not named and len(known) < 4):
        return None
    if (compact := _compact(values, known)) is not None:
        return compact
    for low, high, unit, zero in _NUMBERED:
        if low < np.median(known) < high:
            seconds = (values - zero) * unit
            # An energy counter or a row number can be as large as a day number, but then its
            # steps are whole days or no round number of seconds.
            step = abs(np.mean(steps[np.abs(steps / typical - 1) < 0.5])) * unit
            if unit != DAY or (step < DAY and (named or _is_round(step))):
                return Times(seconds)
    if not named:
        return None
    words = " ".join(re.findall("[a-z]+", " ".join(names).lower()))
    for pattern, unit in _ELAPSED.items():
        if re.search(rf"\b({pattern})\b", words):
            return Times(values * unit, dated=False, of_day=False)
    return Times(values, dated=False, of_day=False, unit_known=False)


def _is_round(step: float) -> bool:
    return abs(step / float(f"{step:.2g}") - 1) < 2e-3


def _compact(values: Floats, known: Floats) -> Times | None:
    """Numbers such as 201905141230, with or without their seconds or minutes."""
    import pandas as pd

    digits = len(str(int(abs(known[0]))))
    if digits not in (10, 12, 14) or not 1950 <= known[0] // 10 ** (digits - 4) <= 2100:
        return None
    texts = [f"{value:.0f}" for value in values]
    stamps = pd.to_datetime(texts, format="%Y%m%d%H%M%S"[: digits - 2], errors="coerce")
    if stamps.notna().sum() < len(known):
        return None
    return Times(np.asarray((stamps - pd.Timestamp(0)).total_seconds()))


def moment(seconds: float, interval: float) -> datetime:
    """Seconds since 1970 as a date and time, without the jitter of a day number."""
    return datetime(1970, 1, 1) + timedelta(seconds=round(seconds, 0 if interval >= 1 else 3))
