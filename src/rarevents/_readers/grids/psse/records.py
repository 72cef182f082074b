"""From the text of a .raw or .rawx file to its records, section by section."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from .layout import REQUIRED, VERSIONS, Places, record_layout, section_named, sections

_HEADER = {"sbase": 1, "rev": 2, "basfrq": 5}

# A name may hold its own quote, as in 'L'ETANG'. So it ends only at one that a field could follow.
_QUOTED = (
    r"""(?P<quote>['"])(?P<quoted>.{0,200}?)(?P=quote)"""
    r"""(?=\s*+(?:[,/]|$)"""  # before a comma, a remark or the end of the line,
    r"""|\s++(?:['"]|[^\s,'"]++(?:[\s,]|$)))"""  # or before spaces and another field
)
# One field and the comma after it, if any: `'NORTH 1',` or `230.0`
_FIELD = re.compile(rf"\s*+(?:{_QUOTED}|(?P<bare>[^\s,/]*+))\s*+,?")
# A line that is empty or holds only a remark: "@! I, NAME" or "/ written by hand"
_REMARK = re.compile(r"\s*+(@!|/|$)")
# The start of a file, with a flag and the base in MVA: "0, 100.00, 33" or "0 100.0 / remark"
_FIRST_LINE = re.compile(r"\s*+[01][\s,]++[\d.]++\s*+([,/]|\d\d\b|$)")
# "0", or "0 / END OF BUS DATA"
_END_OF_SECTION = re.compile(r"\s*+0(?![^\s,/])")
# "Q", or "Q / END OF DATA"
_END_OF_FILE = re.compile(r"\s*+[Qq]\s*+(/|$)")


class RawRecord(NamedTuple):
    """One bus, load, line or other element, with its fields by their names."""

    place: str  # in the file, for messages
    fields: dict[str, Any]

    def number(self, name: str, default: float | None = None) -> float:
        cell = self.fields.get(name)
        if cell is None or cell == "":
            if default is None:
                raise ValueError(f"{self.place}: the field {name.upper()} is missing")
            return default
        try:
            value = float(str(cell).upper().replace("D", "E"))  # Fortran writes 1.0D-3
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise ValueError(f"{self.place}: {name.upper()} is {str(cell)[:40]!r}, and no number")
        return value

    def code(self, name: str, allowed: range, default: int = 1) -> int:
        """A field with few values. A wrong one often shows that the fields are shifted."""
        value = self.number(name, default)
        if value not in allowed:
            raise ValueError(
                f"{self.place}: {name.upper()} is {value:g}, but must be from {allowed[0]} to "
                f"{allowed[-1]}; does the first line give the right version?"
            )
        return int(value)

    def bus(self, name: str = "ibus", default: int | None = None) -> int:
        """A minus sign only marks the end of a branch that is metered."""
        return abs(int(self.number(name, default)))

    def text(self, name: str, default: str = "") -> str:
        return str(self.fields.get(name) or "").strip().upper() or default


# "caseid" holds the header. If a file stops early with no Q, "absent" names the next section.
Sections = defaultdict[str, list[RawRecord]]


def is_psse(head: str) -> bool:
    """From the start of a file: a flag and the base in MVA, or JSON with a network."""
    if head.lstrip().startswith("{"):
        return '"network"' in head and '"fields"' in head
    first = next((line for line in head.splitlines() if not _REMARK.match(line)), "")
    return bool(_FIRST_LINE.match(first))


def read_records(text: str) -> Sections:
    """The records of a .rawx or .raw file, by section."""
    if text.lstrip().startswith("{"):
        return _from_json(text)
    return _from_text(text)


def _from_json(text: str) -> Sections:
    found: Sections = defaultdict(list)
    try:
        for name, table in json.loads(text)["network"].items():
            names = [field.lower() for field in table["fields"]]
            rows = table["data"]
            if rows and not isinstance(rows[0], list):  # a table of one row, such as the header
                rows = [rows]
            for number, row in enumerate(rows, 1):
                fields = dict(zip(names, row, strict=False))
                found[name].append(RawRecord(f"row {number} of {name[:40]}", fields))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"the rawx file is damaged: {type(error).__name__}: {error}") from None
    if not found["caseid"]:
        raise ValueError("the rawx file has no table caseid, which gives the base in MVA")
    return found


class _TextLine(NamedTuple):
    number: int
    text: str

    def cells(self) -> list[str]:
        """Commas or spaces separate them, and a slash starts a remark."""
        text = self.text.rstrip()
        cells: list[str] = []
        start = 0
        # No field that we read stands further right than the 32nd.
        while start < len(text) and text[start] != "/" and len(cells) < 32:
            field = _FIELD.match(text, start)
            assert field is not None
            cells.append(field["quoted"] if field["quote"] else field["bare"])
            start = field.end()
        return cells

    def fields(self, places: Places) -> dict[str, str]:
        cells = self.cells() if places else []
        return {name: cells[place] for name, place in places.items() if place < len(cells)}

    def ends_section(self) -> bool:
        return bool(_END_OF_SECTION.match(self.text))

    def ends_file(self) -> bool:
        return bool(_END_OF_FILE.match(self.text))


def _from_text(text: str) -> Sections:
    lines = [_TextLine(number, line) for number, line in enumerate(text.split("\n"), 1)]
    first = next(k for k, line in enumerate(lines) if not _REMARK.match(line.text))
    header = RawRecord(f"line {first + 1}", lines[first].fields(_HEADER))
    # Two lines of title follow the header, and may hold anything.
    body = [line for line in lines[first + 3 :] if not _REMARK.match(line.text)]
    if not body:
        raise ValueError("the file ends after its title")
    found = _sections(body, _version(header, body[0]))
    found["caseid"] = [header]
    return found


def _has_settings(first: _TextLine) -> bool:
    """Whether the system-wide section comes before the buses."""
    return first.ends_section() or first.text.lstrip()[0].isalpha()


def _version(header: RawRecord, first: _TextLine) -> int:
    version = int(header.number("rev", 0))
    if not version and not _has_settings(first):
        # Up to version 30, a bus has its shunt among 10 or 11 fields. Later it has 9 or 13.
        return 30 if len(first.cells()) in (10, 11) else 33
    if version not in VERSIONS:
        raise ValueError(
            f"PSS/E versions {VERSIONS[0]} to {VERSIONS[-1]} are read, but the first line gives "
            f"{version or 'none'}; save the case as one of those"
        )
    return version


def _sections(body: list[_TextLine], version: int) -> Sections:
    """Sections are told by their order. The remarks at their ends, if any, must agree with it."""
    found: Sections = defaultdict(list)
    to_come = sections(version)
    if "system" in to_come and not _has_settings(body[0]):
        to_come.remove("system")
    rest = iter(body)
    while to_come:
        block, end = _block(rest, to_come[0], version)
        name = to_come[0] if end is None else _checked_name(to_come, end, version)
        found[name] = list(_records(block, name, version))
        if end is None:  # the file stops without a line Q
            lacks_required = any(each in REQUIRED for each in to_come)
            if lacks_required and block:
                raise ValueError(
                    f"the file ends within its {name} data, so it may be cut short; if it is "
                    "whole, end it with a line Q"
                )
            if lacks_required:
                found["absent"] = [RawRecord(name, {})]
            break
        if end.ends_file():
            break
        to_come = to_come[to_come.index(name) + 1 :]
    return found


def _block(
    rest: Iterator[_TextLine], section: str, version: int
) -> tuple[list[_TextLine], _TextLine | None]:
    """The lines up to the next end of a section, and that end."""
    block: list[_TextLine] = []
    for line in rest:
        if line.ends_section() or line.ends_file():
            return block, line
        block.append(line)
        # The later lines of a record may start with 0.
        further_lines = len(_layout(line, section, version)) - 1
        for _ in range(further_lines):
            following = next(rest, None)
            if following is None or following.ends_file() or section_named(following.text):
                raise ValueError(f"line {line.number}: this {section} record is incomplete")
            block.append(following)
    return block, None


def _checked_name(to_come: list[str], end: _TextLine, version: int) -> str:
    """The section that `end` closes. Its remark may show that optional ones were left out."""
    expected = to_come[0]
    named = section_named(end.text)
    if named is None:
        return expected
    if named in to_come:
        name = named
        skipped = to_come[: to_come.index(named)]
    else:
        name = expected
        skipped = [expected]
    if any(each in REQUIRED for each in skipped):
        raise ValueError(
            f"line {end.number} ends the {named} data, but in version {version} the {expected} "
            "data end there. Does the first line give the right version, or is a line 0 missing?"
        )
    return name


def _layout(first: _TextLine, section: str, version: int) -> list[Places]:
    """Of the record that starts with this line. A transformer with a third bus has a line more."""
    windings = 2
    if section == "transformer":
        third_bus = first.fields({"kbus": 2}).get("kbus")
        if third_bus not in (None, "", "0"):
            windings = 3
    return record_layout(section, version, windings)


def _records(block: list[_TextLine], section: str, version: int) -> Iterator[RawRecord]:
    start = 0
    while start < len(block):
        layout = _layout(block[start], section, version)
        fields: dict[str, Any] = {}
        for line, places in zip(block[start : start + len(layout)], layout, strict=False):
            fields |= line.fields(places)
        yield RawRecord(f"line {block[start].number}", fields)
        start += len(layout)
