"""The table in a text: its delimiter, the headings above it, and its columns."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from rarevents._base import Floats, check

from .cell_values import LONGEST_VALUE, kind, numbers

# The layout is worked out from the first lines. If they are long, fewer are used, to save time.
_PROBE_LINES = 1000
_PROBE_CHARACTERS = 1_000_000
_FEWEST_PROBE_LINES = 20
# Limits against a file that would take very long to read
_LONGEST_LINE = 1_000_000  # characters
_MOST_COLUMNS = 16_384  # as in a spreadsheet

_SPACES = " "  # as a delimiter, it stands for any run of spaces and tabs
_DELIMITERS = ["\t", ";", "|", ",", _SPACES]  # of two that fit equally well, the earlier one counts
_NO_DELIMITER = ";"  # for a single column, where it splits nothing

# A quoted cell with a few line breaks, such as "Power\n(kW)"
_MULTILINE_CELL = re.compile(
    r'(?<![^,;\t|\n])"[^"\n]*'  # a quote at the start of a cell
    r'(?:\n(?![^"\n]*\d:\d\d)[^"\n]*){1,4}'  # more lines; a clock in one suggests a stray quote
    r'"(?![^,;\t|\n])'  # a quote at the end of a cell
)
# Two values with spaces between them, such as "10:00 12" or "5 13"
_TWO_VALUES = re.compile(
    r"([\d:]{4}|^\d+)\s+"
    r"(?![-+][01]\d(00|30|45)$|\+\d\d$)"  # an offset from UTC, such as +0100, is not a value
    r"[-+]?\d+$"
)
# Such as "12", "-12,5" and "1,5e-3"
_NUMBER_WITH_COMMA = re.compile(r"\s*[-+]?\d+(,\d+([eE][-+]?\d+)?)?\s*")
# The end of "Power (kW)" or "Power [kW]"
_UNIT_IN_BRACKETS = re.compile(r"[\[(][^\[(]*[\])]$")


class Table:
    """A table found in `text`.

    Attributes
    ----------
    delimiter
        The character between cells.
    width
        The number of columns.
    probe
        The first rows of data, as an array of text.
    kinds
        For each column, "time", "number", "text" or "missing".
    first_line
        The line number of the first row.
    """

    def __init__(self, text: str, decimal: str | None = None) -> None:
        if '"' in text:
            text = _MULTILINE_CELL.sub(lambda cell: cell[0].replace("\n", " "), text)
        lines = list(_first_lines(text))
        declared = _declared_delimiter(lines)
        self.delimiter = declared or _guessed_delimiter(lines, decimal)
        rows = [_split(line, self.delimiter) for line in lines]

        late_rows = _second_half_of_data(rows)
        self.width = max(map(len, late_rows))
        if self.width > _MOST_COLUMNS:
            raise ValueError(
                f"there are over {_MOST_COLUMNS:,} columns; write a row for each value"
            )
        self.kinds = [_column_kind(cells) for cells in self._padded(late_rows).T]

        start = self._start_of_data(rows)
        self.first_line = start + 1
        self.probe = self._padded([row for row in rows[start:] if _holds_data(row)])
        self._first_numbers: dict[int, Floats] = {}

        first_heading = 1 if declared else 0
        headings = [self._heading(line) for line in lines[first_heading:start]]
        self._headings = [cells for cells in headings if any(cells)]
        characters_above = sum(len(line) + 1 for line in lines[:start])
        self._body = text[characters_above:].rstrip().encode()

    def _padded(self, rows: list[list[str]]) -> np.ndarray:
        """The rows as an array, each one filled up or cut to the width of the table."""
        padded = [(row + [""] * self.width)[: self.width] for row in rows]
        return np.array(padded, dtype=object).reshape(-1, self.width)

    def _kinds_of(self, row: list[str]) -> list[str]:
        return [kind(cell) for cell in self._padded([row])[0]]

    def _start_of_data(self, rows: list[list[str]]) -> int:
        """The index of the first row below the headings."""
        start = next((k for k, row in enumerate(rows) if self._looks_like_data(row)), 0)
        if "time" not in self.kinds and _starts_with_codes(self._padded(rows[start:])):
            return start + 1
        return self._including_rows_without_values(rows, start)

    def _looks_like_data(self, row: list[str]) -> bool:
        found = self._kinds_of(row)
        pairs = list(zip(self.kinds, found, strict=True))
        if "time" in self.kinds:
            has_times = all(actual == "time" for expected, actual in pairs if expected == "time")
            # A title may hold a date too, but then beside text and without numbers.
            is_title = "text" in found and "number" not in found
            return has_times and not is_title and len(row) > 1
        is_filled = len(row) > self.width / 2 and any(cell.strip() for cell in row)
        has_text_for_number = ("number", "text") in pairs
        return is_filled and not has_text_for_number and ("number" in found or self.width == 1)

    def _including_rows_without_values(self, rows: list[list[str]], start: int) -> int:
        """A row such as "10:00:00, Error" is one of data, if it starts like the row below it."""
        time_columns = [k for k in range(self.width) if self.kinds[k] == "time"]
        while start > 0 and self.width > 1 and _shape(rows[start - 1]) == _shape(rows[start]):
            kinds = self._kinds_of(rows[start - 1])
            if time_columns:
                is_data = all(kinds[k] == "time" for k in time_columns)
            else:  # the very first row stays a heading
                is_data = kinds[0] == "number" and start > 1
            if not is_data:
                break
            start -= 1
        return start

    def _heading(self, line: str) -> list[str]:
        """The cells of a line above the data."""
        line = re.sub(r"^\s*[#%]+ *", "", line)  # it may be written as a comment
        if self.delimiter != _SPACES:
            return [cell.strip() for cell in _split(line, self.delimiter)]
        # Names may hold spaces and a timestamp may be two fields, so accept only a split that fits.
        dates = [k for k in range(self.width - 1) if self.kinds[k : k + 2] == ["time", "time"]]
        at_wide_spaces = re.split(r"\s{2,}", line.strip())
        at_all_spaces = _split(line, _SPACES)
        for cells in (at_wide_spaces, at_all_spaces):
            if len(cells) == self.width:
                return cells
            if dates and len(cells) == self.width - 1:
                date = dates[0]  # its name is repeated for the clock beside it
                return cells[: date + 1] + cells[date:]
        return []

    def first_numbers(self, position: int) -> Floats:
        """The numbers in a column of the probe, whatever their decimal mark."""
        if position not in self._first_numbers:
            readings = [numbers(self.probe[:, position], mark) for mark in ".,"]
            best = max(readings, key=lambda values: np.isfinite(values).sum())
            self._first_numbers[position] = best
        return self._first_numbers[position]

    def names(self, position: int) -> list[str]:
        """All that stands above a column: its name, unit and so on."""
        return [row[position] for row in self._headings if position < len(row) and row[position]]

    def name(self, position: int) -> str:
        """The column's cell in the row of headings that has the most different names."""
        row = max(self._headings, key=lambda row: len(set(row) - {""}), default=[])
        return row[position] if position < len(row) else ""

    def describe(self, positions: list[int]) -> str:
        """Columns for a message, such as "1 'power', 2 'wind'"."""
        descriptions = []
        for position in positions:
            name = self.name(position)
            if name:
                descriptions.append(f"{position} {name[:40]!r}")
            else:
                descriptions.append(str(position))
        return check.listing(descriptions, most=20)

    def find(self, argument: str, column: str | int) -> int:
        """The position of a column given by position or by name, whatever its case and spacing."""
        if not isinstance(column, str):
            position = check.integer(argument, column, -self.width)
            if position >= self.width:
                raise ValueError(f"{argument}={column}, but positions end at {self.width - 1}")
            return position % self.width
        found = self.matches(column)
        if not found:
            raise ValueError(
                f"{argument}={column!r} is none of the columns "
                f"{self.describe(list(range(self.width)))}; give one of these names or positions"
            )
        if len(found) > 1:
            raise ValueError(
                f"{argument}={column!r} fits the columns {self.describe(found)}; "
                "give the position of one"
            )
        self.check_alignment(argument)
        return found[0]

    def matches(self, name: str) -> list[int]:
        """The columns that have this name, by the strictest comparison that finds any."""
        comparisons: list[tuple[str, Callable[[str], str]]] = [
            (str(name), str),
            (_simplified(name), _simplified),
            (_simplified(name), _without_unit),
        ]
        for wanted, convert in comparisons:
            found = [k for k in range(self.width) if wanted in map(convert, self.names(k))]
            if wanted and found:
                return found
        return []

    def check_alignment(self, argument: str) -> None:
        """Raises an error if the names may not stand above their own columns."""
        widest = max(map(len, self._headings), default=0)
        if widest == self.width - 1 and self.kinds[-1] != "missing":
            raise ValueError(
                f"the rows have {self.width} fields and the header one fewer, so the names may be "
                f"shifted, or a decimal comma may have split a number; give {argument}= a position"
            )

    def columns(self, positions: list[int]) -> dict[int, np.ndarray]:
        """Whole columns, as arrays of text with one cell per line."""
        import pandas as pd

        delimiter = r"\s+" if self.delimiter == _SPACES else self.delimiter
        # A first row of the full width keeps pandas from judging the width by a short one.
        header = self.delimiter.join(map(str, range(self.width))).encode() + b"\n"
        try:
            frame = pd.read_csv(
                io.BytesIO(header + self._body),
                sep=delimiter,
                usecols=sorted(set(positions)),
                index_col=False,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            )
        except pd.errors.ParserError as error:
            raise ValueError(f"the table is malformed, perhaps by a stray quote: {error}") from None
        if len(frame) != self._body.count(b"\n") + 1:
            raise ValueError("a quoted cell runs over several lines; remove the stray quotes")
        return {int(name): frame[name].to_numpy() for name in frame}


def frame_as_text(frame: Any) -> str:
    """A pandas DataFrame, with its index unless that only counts the rows."""
    index_counts_rows = frame.index.name is None and frame.index.dtype.kind in "iu"
    return "sep=,\n" + frame.to_csv(index=not index_counts_rows, lineterminator="\n")


def _first_lines(text: str) -> Iterator[str]:
    """The lines from which the layout is worked out."""
    most_needed = _PROBE_CHARACTERS + _FEWEST_PROBE_LINES * _LONGEST_LINE
    characters = 0
    for number, line in enumerate(io.StringIO(text[:most_needed], newline="\n"), 1):
        if len(line) > _LONGEST_LINE:
            raise ValueError(f"line {number} has over {_LONGEST_LINE:,} characters; shorten it")
        yield line.rstrip("\n")
        characters += len(line)
        if number == _PROBE_LINES:
            return
        if characters > _PROBE_CHARACTERS and number >= _FEWEST_PROBE_LINES:
            return


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == _SPACES:
        line = line.replace("\t", " ").strip()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        raise ValueError(f"a cell has over {csv.field_size_limit():,} characters") from None


def _holds_data(row: list[str]) -> bool:
    return any(kind(cell) in ("number", "time") for cell in row)


def _second_half_of_data(rows: list[list[str]]) -> list[list[str]]:
    """Headings may hold numbers too, so the later rows show best what the columns are."""
    with_data = [row for row in rows if _holds_data(row)]
    if not with_data:
        raise ValueError(f"there are no rows of numbers in the first {_PROBE_LINES:,} lines")
    return with_data[len(with_data) // 2 :]


def _column_kind(cells: np.ndarray) -> str:
    """The most common kind among the cells that are not missing."""
    counts = Counter(map(kind, cells))
    del counts["missing"]
    if not counts:
        return "missing"
    most_common, _ = counts.most_common(1)[0]
    return most_common


def _shape(row: list[str]) -> tuple[int, str]:
    """The length of a row, and its first cell with 0 in place of each number."""
    first_cell = row[0].strip() if row else ""
    return len(row), re.sub(r"\d+", "0", first_cell)


def _declared_delimiter(lines: list[str]) -> str | None:
    """The delimiter that a first line such as "sep=;" gives."""
    if not lines:
        return None
    declaration = re.match(r'"?sep=(.)', lines[0], re.I)
    return declaration[1] if declaration else None


def _guessed_delimiter(lines: list[str], decimal: str | None) -> str:
    """Of the usual delimiters that split most rows, the one that leaves most numbers and times."""
    with_digits = [line for line in lines if re.search(r"\d", line)]
    second_half = with_digits[len(with_digits) // 2 :]
    late_lines = second_half[-200:]  # each delimiter is tried on these
    if not late_lines:
        return _NO_DELIMITER
    each_line_is_a_value = all(kind(line) != "text" for line in late_lines)
    if each_line_is_a_value and _is_one_column(lines, late_lines, decimal):
        return _NO_DELIMITER
    best = max(_DELIMITERS, key=lambda delimiter: _score(delimiter, late_lines))
    splits_most_rows, _ = _score(best, late_lines)
    return best if splits_most_rows else _NO_DELIMITER


def _score(delimiter: str, lines: list[str]) -> tuple[bool, int]:
    """Whether a delimiter splits most lines, and how many characters it leaves in values.

    Spaces get -1 in place of that count, so that any other delimiter that splits the lines wins.
    """
    lines_with_it = sum(delimiter in line for line in lines)
    if lines_with_it <= len(lines) / 2:
        return False, 0
    rows = [_split(line, delimiter) for line in lines]
    # The cells of the first few rows are enough for the score.
    cells = [cell.strip() for row in rows[:20] for cell in row]
    if delimiter == "," and any(_TWO_VALUES.search(cell[:LONGEST_VALUE]) for cell in cells):
        return True, -2  # the commas are decimal marks, so even spaces are better
    splits_most_rows = sum(len(row) > 1 for row in rows) > len(rows) / 2
    if delimiter == _SPACES:
        return splits_most_rows, -1
    single_cells = [cell for cell in cells if not re.search(r"[;|\t]", cell)]
    values = [cell for cell in single_cells if kind(cell) in ("number", "time")]
    return splits_most_rows, sum(map(len, values))


def _is_one_column(lines: list[str], late_lines: list[str], decimal: str | None) -> bool:
    """Whether lines such as 12,5 are single numbers with a decimal comma."""
    if not all(_NUMBER_WITH_COMMA.fullmatch(line) for line in late_lines):
        return False
    if decimal is not None:
        return decimal == ","
    headings = [line for line in lines if kind(line) == "text"]
    if headings:
        return "," not in headings[-1]
    if not all("," in line for line in late_lines):
        return True
    before_comma = [int(line.partition(",")[0]) for line in late_lines]
    steps = np.diff(before_comma)
    if len(steps) > 2 and (steps.min() > 0 or steps.max() < 0):  # a column of times
        return False
    if any(re.search(r",0\d", line) for line in late_lines):  # as in 12,05
        return True
    raise ValueError(
        f'{late_lines[0].strip()!r} could be one number or two; pass decimal="," for one, '
        'or decimal="." for two columns'
    )


def _starts_with_codes(rows: np.ndarray) -> bool:
    """Whether a first row of numbers is a heading of codes: most lie far outside their columns."""
    # In a smaller table, a first row of ordinary values could look like such a heading.
    if len(rows) < 20 or rows.shape[1] < 4:
        return False
    table = np.ma.masked_invalid([numbers(row, ".") for row in rows])
    low = table[1:].min(axis=0)
    high = table[1:].max(axis=0)
    # Outside the range of the column by more than the width of that range
    far_outside = (table[0] < 2 * low - high) | (table[0] > 2 * high - low)
    return bool(far_outside.filled(False).mean() > 0.5)


def _simplified(name: str) -> str:
    return re.sub(r"[\s_]+", "", name.casefold())


def _without_unit(name: str) -> str:
    return _simplified(_UNIT_IN_BRACKETS.sub("", name))
