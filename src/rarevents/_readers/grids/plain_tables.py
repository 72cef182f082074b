"""A table of nodes and a table of lines, as a case."""

import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from rarevents._base import Floats, check
from rarevents._readers.cell_values import decimal_mark, kind, numbers
from rarevents._readers.decoding import errors_about, read_text
from rarevents._readers.table_layout import Table, frame_as_text

from .case import PLACEHOLDER_RATING, Case

# The headings that a column may have. The first that is found counts.
_NODE = ("node", "bus", "label", "name", "id")
_FROM = ("from", "from_bus", "source")
_TO = ("to", "to_bus", "target")
_STATUS = ("status", "in_service", "active")
_COUPLING = ("coupling",)
_REACTANCE = ("reactance", "x", "x_pu", "x_ohm")
_CAPACITY = ("capacity",)
_RATING = ("rating", "rate_a", "limit")

# The cells of a column of statuses
_ON = {"1", "1.0", "true", "yes", "on", "closed"}
_OFF = {"0", "0.0", "false", "no", "off", "open"}

# As in "power (MW)" or "x_ohm"
_UNIT_IN_HEADING = re.compile(r"(?<![a-z])(ohms?|Ω|[km]w|[km]va|ka|amps?|siemens|%)(?![a-z])", re.I)
# "pu", "p.u." or "per unit"
_PER_UNIT = re.compile(r"(?<![a-z])(p\.?\s?u\.?|per.unit)(?![a-z])", re.I)
# Other headings of ratings, without their unit and punctuation: "thermallimit", "rate1", "snom"
_OTHER_RATING = re.compile(
    r"(thermal|line|flow|normal|cont)?(rating|limit)[a1]?|rate[a1]|s(nom|max)"
)
# Part of a heading that may be one of ratings, such as "Pmax" or "ampacity"
_LIKE_A_RATING = re.compile(r"rat(e|ing)|lim|max|nom|therm|ampac|mva|ntc", re.I)
# Words in headings of columns that would change the grid if they meant what they usually do
_IMPORTANT_HEADING = re.compile(
    r"(?<![a-z])(tap|ratio|shift|parallel|circuits|load|demand|generation|h|droop|inertia|damping"
    r"|status|coupling|reactance|susceptance)(?![a-z])",
    re.I,
)


class _NamedColumns:
    """A table whose columns are asked for by any of several names.

    Attributes
    ----------
    cells
        All cells, indexed by column and then by row.
    rows, rows_out_of_service
        The indices of the rows that are read, and of those that a status leaves out.
    used
        The positions of the columns that have been asked for.
    """

    def __init__(self, source: Any, role: str, sheet: str | None) -> None:
        if isinstance(source, str | os.PathLike):
            self.path = source
            advice = "name two of them nodes and lines, and pass that file alone"
            text = read_text(source, sheet, advice)
        else:
            self.path = f"the table of {role}"
            text = frame_as_text(source)
        with errors_about(self.path):
            self.table = Table(text)
            columns = self.table.columns(list(range(self.table.width)))
        strip_each = np.frompyfunc(str.strip, 1, 1)
        self.cells = strip_each(np.array(list(columns.values())))
        self.used: set[int] = set()
        self.rows = np.flatnonzero(np.any(self.cells != "", axis=0))
        in_service = self._in_service()
        self.rows_out_of_service = self.rows[~in_service]
        self.rows = self.rows[in_service]

    def _in_service(self) -> np.ndarray:
        if not self.has(*_STATUS):
            return np.ones(len(self.rows), bool)
        states = [cell.lower() for cell in self.text(*_STATUS)]
        is_on = np.array([state in _ON for state in states], bool)
        is_off = np.array([state in _OFF for state in states], bool)
        self._refuse(~is_on & ~is_off, _STATUS, "neither 1 nor 0")
        return is_on

    def has(self, *names: str) -> bool:
        return any(map(self.table.matches, names))

    def position(self, *names: str) -> int:
        """Of the column with the first of these names that is there. It then counts as used."""
        for name in names:
            if self.has(name):
                position = self.table.find(f"{self.path}: column", name)
                self.used.add(position)
                return position
        found = self.table.describe(list(range(self.table.width)))
        raise ValueError(f"{self.path} needs a column {' or '.join(names)}, but has {found}")

    def text(self, *names: str) -> Any:
        return self.cells[self.position(*names), self.rows]

    def labels(self, *names: str) -> Any:
        """A column of bus names. A first row without numbers must not be taken for a heading."""
        position = self.position(*names)
        last = self.table.names(position)[-1]
        if last != self.table.name(position) and not self._has_row_of_units():
            raise ValueError(f"{self.path}: the row of {last[:40]!r} lacks its numbers")
        labels = [re.sub(r"^(\d+)\.0+$", r"\1", cell) for cell in self.text(*names)]  # 7.0 is 7
        return np.array(labels, object)

    def _has_row_of_units(self) -> bool:
        headings = [self.table.names(k) for k in range(self.table.width)]
        below_names = [cells[-1].strip("[]() ") for cells in headings if len(cells) > 1]
        if any(
            _UNIT_IN_HEADING.fullmatch(cell) or _PER_UNIT.fullmatch(cell) for cell in below_names
        ):
            return True
        return all(cell == "-" for cell in below_names)

    def unit(self, *names: str) -> str:
        """As its heading tells, and "" for per unit."""
        headings = self.table.names(self.position(*names))
        found = _UNIT_IN_HEADING.search(" ".join(headings))
        return found[0] if found else ""

    def numbers(self, *names: str, blank: float = np.nan) -> Floats:
        """A column of numbers. Empty cells are an error, unless `blank` gives their value."""
        cells = self.text(*names)
        values = numbers(cells, decimal_mark(cells, self.table.delimiter))
        # A spreadsheet's error, such as #REF!, stands for a number that was lost.
        is_blank = [kind(cell) == "missing" and not cell.startswith("#") for cell in cells]
        values[is_blank] = blank
        self._refuse(~np.isfinite(values), names, "no number")
        return values

    def _refuse(self, wrong: np.ndarray, names: tuple[str, ...], fault: str) -> None:
        """Raises an error that shows the first wrong cell of a column, if there is one."""
        if not wrong.any():
            return
        first = wrong.argmax()
        line = self.rows[first] + self.table.first_line
        cell = self.text(*names)[first]
        raise ValueError(f"{self.path}, line {line}: {names[0]} is {cell[:40]!r}, and {fault}")

    def unused_numbers(self) -> list[int]:
        """The positions of the columns of numbers that have not been asked for."""
        unused = [k for k in range(self.table.width) if k not in self.used]
        return [k for k in unused if self.table.kinds[k] == "number"]


def from_tables(node_source: Any, line_source: Any) -> Case:
    """Without a `line_source`, both are sheets of one workbook."""
    if line_source is None:
        nodes = _NamedColumns(node_source, "nodes", sheet="nodes")
        lines = _NamedColumns(node_source, "lines", sheet="lines")
    else:
        nodes = _NamedColumns(node_source, "nodes", sheet=None)
        lines = _NamedColumns(line_source, "lines", sheet=None)
    names = nodes.labels(*_NODE)
    power = nodes.numbers("power")
    case = Case(names.tolist(), load=(-power).clip(min=0))
    case.generation = power.clip(min=0)
    _add_lines(case, nodes, lines)
    _add_ratings(case, lines, nodes.unit("power"))
    if all(map(_is_plain_integer, case.labels)):
        case.labels = [int(name) for name in case.labels]
    generating = power > 0
    case.inertia = _node_dynamics(case, nodes, "inertia", names, generating)
    case.damping = _node_dynamics(case, nodes, "damping", names, generating)
    case.doubts += _doubts_of_mixed_units(case, power)
    case.doubts += _doubts_of_unused_columns(nodes)
    case.doubts += _doubts_of_unused_columns(lines)
    return case


def _is_plain_integer(name: str) -> bool:
    """Such as "7", but not "007"."""
    # A longer number may not fit a 64-bit integer, and stays text.
    return name.isdecimal() and len(name) <= 18 and name == str(int(name))


def _add_lines(case: Case, nodes: _NamedColumns, lines: _NamedColumns) -> None:
    """Their ends and couplings. A line to a node that is out of service is dropped too."""
    ends = np.column_stack([lines.labels(*_FROM), lines.labels(*_TO)])
    dropped_nodes = set(nodes.cells[nodes.position(*_NODE), nodes.rows_out_of_service])
    kept = [dropped_nodes.isdisjoint(pair) for pair in ends.tolist()]
    lines.rows = lines.rows[kept]
    count = len(nodes.rows_out_of_service) + len(lines.rows_out_of_service)
    if count:
        case.notes.append(f"out of service and dropped: {count:,} of the nodes and lines")
    case.coupling = _coupling(case, nodes, lines)
    case.ends = case.positions_of(ends[kept], "line")


def _coupling_headings(lines: _NamedColumns) -> tuple[str, ...]:
    for names in (_COUPLING, _REACTANCE, _CAPACITY):
        if lines.has(*names):
            return names
    return _REACTANCE + _COUPLING  # for the error that lists them


def _coupling(case: Case, nodes: _NamedColumns, lines: _NamedColumns) -> Floats:
    names = _coupling_headings(lines)
    power_unit = nodes.unit("power")
    line_unit = lines.unit(*names)
    units_differ = power_unit.lower() != line_unit.lower()
    if units_differ or (line_unit and names == _REACTANCE):
        raise ValueError(
            f"power is in {power_unit or 'per unit'} and {names[0]} in {line_unit or 'per unit'}, "
            "but both must be in per unit: divide MW by the base in MVA, and ohms by kV² / MVA"
        )
    if names == _CAPACITY:
        case.doubts.append(
            "capacity is taken as the coupling 1 / reactance, and not as a thermal rating; call it "
            "coupling if that is right, and give the reactance if not"
        )
    elif lines.has(*_CAPACITY) and not _rating_heading(lines):
        case.doubts.append("capacity is not used; if it is the rating, call it so, in per unit")
    values = lines.numbers(*names)
    if names == _REACTANCE:
        with np.errstate(divide="ignore"):
            return 1 / values
    return values


def _rating_heading(lines: _NamedColumns) -> str | None:
    for name in _RATING:
        if lines.has(name):
            return name
    for position in range(lines.table.width):
        name = lines.table.name(position)
        without_unit = _UNIT_IN_HEADING.sub("", _PER_UNIT.sub("", name))
        bare = re.sub(r"[\W_]", "", without_unit.lower())
        if _OTHER_RATING.fullmatch(bare):
            return name
    return None


def _add_ratings(case: Case, lines: _NamedColumns, power_unit: str) -> None:
    """A line without its rating can never trip, so whatever may be one is used or reported."""
    heading = _rating_heading(lines)
    if heading is None:
        _note_possible_ratings(case, lines)
        return
    rating_unit = lines.unit(heading).lower().replace("va", "w")  # MVA goes with MW
    if rating_unit != power_unit.lower():
        case.doubts.append(
            f"the ratings are not used, since they are not in per unit: column {heading[:40]!r}"
        )
        return
    case.rating = lines.numbers(heading, blank=0)
    given = case.rating[(case.rating > 0) & (case.rating < PLACEHOLDER_RATING)]
    # A median rating far above all generation is a sign of mixed units.
    if len(given) and np.median(given) > 10 * case.generation.sum():
        case.doubts.append(
            f"the ratings in column {heading[:40]!r} are over ten times all generation; are they "
            "in MVA, and the power in per unit?"
        )


def _note_possible_ratings(case: Case, lines: _NamedColumns) -> None:
    unused = lines.unused_numbers()
    if not unused:
        return
    likely = [k for k in unused if _LIKE_A_RATING.search(lines.table.name(k))]
    note = (
        f"no line has a rating. If column {lines.table.describe(likely or unused)} holds them, "
        "call it rating, and give it in the unit of the power"
    )
    case.tell(note, warns=bool(likely))


def _node_dynamics(
    case: Case, nodes: _NamedColumns, heading: str, names: np.ndarray, generating: np.ndarray
) -> Floats | None:
    """The column of inertia or of damping, if there is one."""
    if not nodes.has(heading):
        return None
    values = nodes.numbers(heading, blank=0)
    is_blank = np.array([kind(cell) == "missing" for cell in nodes.text(heading)], bool)
    lacking = names[is_blank & generating]
    if len(lacking):
        case.doubts.append(
            f"generating node {check.listing(lacking)} has a blank {heading}, taken as 0"
        )
    return values


def _doubts_of_mixed_units(case: Case, power: Floats) -> Iterator[str]:
    coupling_at_node = np.bincount(case.ends.ravel(), np.abs(case.coupling).repeat(2), len(power))
    overloaded = np.abs(power) > 3 * coupling_at_node  # too much for a mere overload
    if np.any(overloaded & (coupling_at_node > 0)):
        yield "the lines carry far less than the power; is all in per unit, not ohms or MW?"


def _doubts_of_unused_columns(columns: _NamedColumns) -> Iterator[str]:
    table = columns.table
    important = [k for k in columns.unused_numbers() if _IMPORTANT_HEADING.search(table.name(k))]
    if important:
        yield f"{columns.path}: column {table.describe(important)} is not used"
