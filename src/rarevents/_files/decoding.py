"""From a file on disk to text: compression, spreadsheets and encodings."""

import codecs
import csv
import datetime
import gzip
import io
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from rarevents import _checks as check

MOST_BYTES = 500_000_000  # after unpacking
_WORKBOOK_COST = 5  # a workbook's XML is so many times dearer to read than text

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of a file, unpacked if it is gzipped."""
    check_size(path, Path(path).stat().st_size)
    content = Path(path).read_bytes()
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        # The size that gzip records can be wrong, so count before keeping anything.
        with gzip.open(io.BytesIO(content)) as file:
            while file.read(1 << 24):
                check_size(path, file.tell())
        return gzip.decompress(content)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"{path} is a damaged or incomplete gzip file: {error}") from None


def check_size(path: str | os.PathLike[str], size: int, cost: int = 1) -> None:
    if size * cost > MOST_BYTES:
        raise ValueError(
            f"{path} is too large: unpacked, it exceeds the limit of "
            f"{MOST_BYTES / cost / 1e6:g} MB. Split it, or keep only the columns that you need"
        )


def read_text(path: str | os.PathLike[str], sheet: str | None = None) -> str:
    """A text file, or a sheet of a workbook as tab-separated text, with "\\n" ending each line."""
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return _sheet_as_text(path, content, sheet)
    text = decoded(content)
    if re.search("[\x01-\x08\x0e-\x19]", text[:2000]):
        raise ValueError(f"{path} is neither text nor an .xlsx workbook; save it as CSV or .xlsx")
    return text


def decoded(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    even, odd = content[0:2000:2].count(0), content[1:2000:2].count(0)
    if encoding is None and abs(even - odd) > len(content[:2000]) / 4:  # UTF-16 without its mark
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode(encoding or _code_page(content), errors="replace")
    # Loggers leave NULs after a power cut, and DOS ends a file with Ctrl-Z.
    for old, new in [("\0", ""), ("\x1a", ""), ("\r\r\n", "\n"), ("\r\n", "\n"), ("\r", "\n")]:
        text = text.replace(old, new)
    return text


def _code_page(content: bytes) -> str:
    """A guess from the lines that are not ASCII. It affects names, never numbers."""
    from charset_normalizer import from_bytes

    words = b"\n".join(line for line in content[:100_000].splitlines() if not line.isascii())
    guesses = from_bytes(words, cp_exclusion=["utf_16", "utf_16_le", "utf_16_be", "utf_7"])
    best = guesses.best()
    # A few accents fit many code pages; then the Western one is the likeliest.
    if best is None or not re.search(rb"[\x80-\xff]{4}", words):
        return "cp1252"
    return best.encoding


def _sheet_as_text(path: str | os.PathLike[str], content: bytes, sheet: str | None) -> str:
    import openpyxl

    try:
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
        check_size(path, size, _WORKBOOK_COST)
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        tables = {}
        for page in book.worksheets:
            if sheet in (None, page.title):
                page.reset_dimensions()  # some programs record them wrongly
                tables[page.title] = list(page.values)
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError) as error:
        raise ValueError(f"{path} is a zip file but no sound .xlsx workbook: {error}") from None
    filled = [
        rows
        for rows in tables.values()
        if sum(isinstance(cell, int | float) for row in rows for cell in row) > 1
    ] or list(tables.values())
    if len(filled) != 1:
        sheets = check.listing(map(repr, book.sheetnames))
        raise ValueError(f"{path} has the sheets {sheets}; name the one to read with sheet=")
    text = io.StringIO()
    text.write("sep=\t\n")
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows([_cell_text(cell) for cell in row] for row in filled[0])
    return text.getvalue()


def _cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.datetime | datetime.time):
        return cell.isoformat()
    return "" if cell is None else " ".join(str(cell).split())
