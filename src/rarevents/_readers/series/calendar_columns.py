"""Times that are spread over columns of numbers: year, month, day, and a clock or a period."""

import numpy as np
import pandas as pd

from rarevents._base import DAY, Floats
from rarevents._readers.cell_values import numbers
from rarevents._readers.table_layout import Table

from .timestamps import HOUR, Times, seconds_of

_DATE_PARTS = ("year", "month", "day")
_SECONDS_IN = {"hour": HOUR, "minute": 60.0, "second": 1.0}
_ALL_PARTS = (*_DATE_PARTS, *_SECONDS_IN, "period")


def calendar_columns(table: Table) -> dict[str, int]:
    """The column of each part, by its heading. It is empty unless the time of day is among them."""
    found = {}
    for position in range(table.width):
        heading = table.name(position).strip().lower()
        singular = heading.removesuffix("s")
        if table.kinds[position] == "number" and singular in _ALL_PARTS:
            found[singular] = position
    if "hour" in found:
        found.pop("period", None)
    has_date = all(part in found for part in _DATE_PARTS)
    has_time_of_day = "hour" in found or "period" in found
    return found if has_date and has_time_of_day else {}


def from_calendar(cells: dict[str, np.ndarray]) -> Times:
    """Times from the cells of the columns that `calendar_columns` has found."""
    parts = {name: numbers(column, ".") for name, column in cells.items()}
    dates = pd.DataFrame({name: parts[name] for name in _DATE_PARTS})
    midnight = seconds_of(pd.to_datetime(dates, errors="coerce"))
    if "period" in parts:
        return Times(midnight + _start_of_period(parts["period"], midnight))
    time_of_day = sum(unit * parts.get(name, 0) for name, unit in _SECONDS_IN.items())
    return Times(midnight + time_of_day)


def _start_of_period(period: Floats, midnight: Floats) -> Floats:
    """In seconds after midnight. Periods divide a day evenly, and count from 0 or 1."""
    first = 0 if np.nanmin(period) == 0 else 1
    last_of_each_day = pd.Series(period).groupby(midnight).max().to_numpy()
    last_of_whole_days = last_of_each_day[:-1]  # the final day may be cut short
    if len(last_of_whole_days):
        per_day = np.median(last_of_whole_days) - first + 1
        divides_day = per_day > 0 and (DAY / per_day).is_integer()
        if divides_day and np.nanmax(period) - first < per_day:
            return (period - first) * DAY / per_day
    raise ValueError(
        "the length of a period of the day is not clear, since the days are incomplete or "
        "unequal; pass time=False and interval="
    )
