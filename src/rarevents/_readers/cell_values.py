"""What a cell of a table holds, and how cells are converted to numbers."""

import re
import unicodedata
from functools import lru_cache

import numpy as np

from rarevents._base import Floats

Cells = list[str] | np.ndarray

# A cell with more characters is text. This keeps the patterns below away from very long cells.
LONGEST_VALUE = 80

# Such as "", "--", "NaN", "n/a", "null" and a spreadsheet's "#DIV/0!"
_MISSING = re.compile(
    r"[-–—?*/.]*|[-+]?(nan|inf)|n[/.]?[ae]\.?|null|none|nil|missing|#[\w/]+[!?]?", re.I
)
# Such as "-12", ".5", "1,234.5", "1 234,5" and "1.2e-3"
_NUMBER = re.compile(r"[-+−]?(\d([\d.,'’]|\s(?=\d{3}))*|[.,]\d+)(e[-+−]?\d+)?", re.I)
# Such as "9:05", "09:05:30.5 PM", "09:05Z", "09:05+01:00 CET" and "09:00 - 09:15"
CLOCK = (
    r"(\d{1,5}):(\d\d)"  # hour and minute
    r"(?::(\d\d(?:[.,]\d+)?))?\s*"  # second
    r"(?:([ap])\.?m\.?)?\s*"  # half of the day
    r"(?:z|utc|gmt)?"
    r"(?:([-+])(\d\d?):?(\d\d)?)?"  # sign, hours and minutes of the offset from UTC
    r"(?: [a-z]{2,5})?"  # name of a time zone
    r"(?:\s*(?:[-–—/]|to|bis)[^;|]*\d:\d\d[^,;|]*"  # the end of a range,
    r"|\s*\([^()]*\))?\s*"  # or a time zone in brackets
)
_TIME = re.compile(
    r"\d{1,4}([-/.])\w{1,9}\1\d{2,4}"  # 14.05.2019 or 14-May-19
    r"|\d{4}([-/.])\d\d?\2\d\d?"  # 2019-5-4
    r"|(.*[\sT_,-])?" + CLOCK,  # a clock, perhaps after a date
    re.I,
)
# Numbers with groups of thousands, by their decimal mark
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,'’\s]\d{3})+(\.\d*)?"),  # 1,234,567.8
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.'’\s]\d{3})+(,\d*)?"),  # 1.234.567,8
}


@lru_cache(maxsize=4096)
def kind(cell: str) -> str:
    """One of "missing", "time", "number" and "text"."""
    cell = cell.strip()
    if len(cell) > LONGEST_VALUE:
        return "text"
    if _MISSING.fullmatch(cell):
        return "missing"
    if _TIME.fullmatch(cell):
        return "time"
    if _NUMBER.fullmatch(cell):
        return "number"
    return "text"


def numbers(cells: Cells, decimal: str) -> Floats:
    """The cells as numbers, with NaN for those that are not numbers."""
    other_mark = "," if decimal == "." else "."
    grouped = _GROUPED[decimal]
    # Such as "-12", "12.5", ".5" and "1.2e-3", with this decimal mark
    plain = re.compile(rf"[-+]?(\d+[{decimal}]?\d*|[{decimal}]\d+)(e[-+]?\d+)?", re.I)

    def number(cell: str) -> float:
        try:
            if other_mark not in cell:  # the usual case, which must be fast
                return float(cell.replace(",", "."))
        except ValueError:
            pass
        cell = unicodedata.normalize("NFKC", cell).strip().replace("−", "-")
        if grouped.fullmatch(cell):
            cell = re.sub(rf"[{other_mark}'’\s]", "", cell)
        if plain.fullmatch(cell):
            return float(cell.replace(",", "."))
        return np.nan

    return np.fromiter(map(number, cells), float, len(cells))


def decimal_mark(cells: Cells, delimiter: str) -> str:
    """The decimal mark of a column. Raises an error if 1,234 could be either of two numbers."""
    step = max(1, len(cells) // 20_000)  # about so many cells are enough to find the mark
    sample = [cell.strip() for cell in cells[::step] if kind(cell) == "number"]
    marked = [cell for cell in sample if "," in cell or "." in cell]
    readable_with_point = np.isfinite(numbers(marked, ".")).sum()
    readable_with_comma = np.isfinite(numbers(marked, ",")).sum()
    if readable_with_comma > readable_with_point:
        return ","
    if readable_with_point > readable_with_comma or not marked:
        return "."

    # Every mark is followed by three digits. Whole numbers beside them tell which size is meant.
    mark = "," if "," in marked[0] else "."
    unmarked = [cell for cell in sample if mark not in cell]
    whole = np.abs(numbers(unmarked, mark))
    largest_marked = np.abs(numbers(marked, mark)).max()
    # Beside whole numbers that are much larger than 1.234, the mark may group thousands.
    whole_are_larger = whole.max(initial=0) > 2 * largest_marked
    comma_without_evidence = mark == "," and delimiter != ";" and not whole.any()
    if whole_are_larger or comma_without_evidence:
        raise ValueError(
            f"the {mark!r} in {marked[0]!r} could mark decimals or thousands; "
            'settle it with decimal="." or decimal=","'
        )
    return mark
