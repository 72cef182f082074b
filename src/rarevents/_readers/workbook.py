"""The sheets of an .xlsx workbook as tab-separated text."""

import csv
import datetime
import io
import os
import re
import zipfile
from typing import Any

import openpyxl

_MOST_CELLS = 20_000_000  # guards against a small file whose few cells lie far apart

# A cell that has a style and nothing else, such as <c r="XFD1" s="3"/>. It would pad its row,
# perhaps to 16,384 columns.
_EMPTY_CELL = re.compile(rb'<c r="[^<>]*(/>|></c>)')
# A formula without a result, such as <c r="B2"><f>A2*2</f><v/></c>
_UNCOMPUTED_CELL = re.compile(
    rb'<c (r="\w+")[^<>]*>'  # the address
    rb"<f[^<>]*(/>|>[^<]*</f>)"  # the formula
    rb"(<v ?/>|<v></v>)?</c>"  # an empty value, or none
)
_CELL_WITH_NOTICE = rb'<c \1 t="inlineStr"><is><t>formula without a stored result</t></is></c>'


def sheets_as_text(path: str | os.PathLike[str], archive: zipfile.ZipFile) -> dict[str, bytes]:
    """The text of each sheet, by its name."""
    workbook = openpyxl.load_workbook(_cleaned(archive), read_only=True, data_only=True)
    sheets = {}
    cell_count = 0
    for sheet in workbook.worksheets:
        sheet.reset_dimensions()  # some programs record them wrongly
        text = io.StringIO()
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        for row in sheet.values:
            cell_count += len(row) + 1  # an empty row counts too
            if cell_count > _MOST_CELLS:
                raise ValueError(f"{path} spans over {_MOST_CELLS:,} cells; save one sheet as CSV")
            writer.writerow([None if cell is None else _text(cell) for cell in row])
        sheets[sheet.title] = f"sep=\t\n{text.getvalue()}".encode()
    return sheets


def _cleaned(archive: zipfile.ZipFile) -> io.BytesIO:
    """A copy without empty cells, and with a notice in place of each formula without a result."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as copy:
        for name in archive.namelist():
            xml = _EMPTY_CELL.sub(b"", archive.read(name))
            xml = _UNCOMPUTED_CELL.sub(_with_notice, xml)
            copy.writestr(name, xml)
    return content


def _with_notice(cell: re.Match[bytes]) -> bytes:
    result_is_empty_text = b't="str"' in cell[0] and cell[3] is not None
    if result_is_empty_text:  # which is a stored result too
        return cell[0]
    return cell.expand(_CELL_WITH_NOTICE)


def _text(cell: Any) -> str:
    # A clock past 24:00 comes as a duration, or as a date in the calendar's first days.
    if isinstance(cell, datetime.datetime) and cell.year == 1900:
        day_zero = 31 if cell.month < 3 else 30  # Excel counts a 29 February 1900
        cell -= datetime.datetime(1899, 12, day_zero)
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        hours, minutes = divmod(minutes, 60)
        return f"{hours:02.0f}:{minutes:02.0f}:{seconds:06.3f}"
    if isinstance(cell, datetime.datetime | datetime.time):
        return cell.isoformat()
    return " ".join(str(cell).split())
