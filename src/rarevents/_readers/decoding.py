"""From a file on disk to text: compression, containers and encodings."""

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rarevents._base import check

MOST_BYTES = 500_000_000  # after unpacking; guards against a file that would fill the memory
CHUNK_BYTES = 1 << 24  # unpacked at a time while the size is counted


# The first bytes of each kind of file
ZIP_SIGNATURE = b"PK\x03\x04"
_GZIP_SIGNATURE = b"\x1f\x8b"
_PARQUET_SIGNATURE = b"PAR1"
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253"]

# A number that fills a cell, such as the 1.5 in "a;1.5;b"
_NUMBER = re.compile(rb"(?<![^\t\n,;\0])[-+]?[\d.]+(?![^\t\r\n,;\0])")
# Folders, hidden files and documents in an archive: "data/", "data/.DS_Store", "README.md"
_NOT_A_TABLE = re.compile(r"/$|(^|/)\.|\.(pdf|md)$")
_CONTROL_CHARACTER = re.compile("[\x01-\x08\x0e-\x19]")
# Three bytes outside ASCII with at most one other byte between them, as in a Cyrillic word
_NON_LATIN_WORD = re.compile(rb"([\x80-\xff].?){3}")


@contextmanager
def errors_about(source: object) -> Iterator[None]:
    """Puts the name of a file or table before the message of any `ValueError`."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of a file, unpacked if it is gzipped."""
    check_size(path, Path(path).stat().st_size)
    content = Path(path).read_bytes()
    if not content.startswith(_GZIP_SIGNATURE):
        return content
    try:
        # The size that gzip records can be wrong, so count before keeping anything.
        with gzip.open(io.BytesIO(content)) as file:
            while file.read(CHUNK_BYTES):
                check_size(path, file.tell())
        return gzip.decompress(content)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"{path} is a damaged or incomplete gzip file: {error}") from None


def check_size(path: str | os.PathLike[str], size: int, cost: int = 1) -> None:
    """`cost` is how many times more expensive than text the content is to read."""
    if size * cost > MOST_BYTES:
        raise ValueError(
            f"{path} is too large: unpacked, it exceeds the limit of "
            f"{MOST_BYTES / cost / 1e6:g} MB. Split it, or keep only the columns that you need"
        )


def read_text(
    path: str | os.PathLike[str], sheet: str | None, advice: str, names: Iterable[object] = ()
) -> str:
    """The table in a file, with "\\n" ending each line. `names` are expected in it.

    `advice` ends the error message if it is unclear which table of a workbook or archive is meant.
    """
    content = read_bytes(path)
    if content.startswith(_PARQUET_SIGNATURE):
        return _parquet_as_text(path, content)
    if content.startswith(ZIP_SIGNATURE):
        content = _table_in_archive(path, content, sheet, advice)
    text = decoded(content, names)
    if _CONTROL_CHARACTER.search(text[:2000]):  # the start is enough
        raise ValueError(f"{path} is neither text nor an .xlsx workbook; save it as CSV or .xlsx")
    return text


def _table_in_archive(
    path: str | os.PathLike[str], content: bytes, sheet: str | None, advice: str
) -> bytes:
    """The table that `sheet` names, or else the only one that holds numbers."""
    try:
        tables = _unzipped(path, zipfile.ZipFile(io.BytesIO(content)))
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, SyntaxError, RuntimeError) as error:
        raise ValueError(f"{path} is not a valid .xlsx workbook or zip archive: {error}") from None
    if sheet:
        candidates = [name for name in tables if name.casefold() == str(sheet).casefold()]
    else:
        with_numbers = [name for name in tables if _holds_numbers(tables[name])]
        candidates = with_numbers or list(tables)
    if len(candidates) != 1:
        raise ValueError(f"{path} has the tables {check.listing(map(repr, tables))}; {advice}")
    return tables[candidates[0]]


def _holds_numbers(table: bytes) -> bool:
    return len(_NUMBER.findall(table[:50_000])) > 1  # the start is enough


def _unzipped(path: str | os.PathLike[str], archive: zipfile.ZipFile) -> dict[str, bytes]:
    """The sheets of a workbook, or the files in an archive, by their names."""
    size = sum(member.file_size for member in archive.infolist())
    is_workbook = "[Content_Types].xml" in archive.namelist()
    if is_workbook:
        from .workbook import sheets_as_text

        check_size(path, size, cost=5)  # a workbook is slower to read than text
        return sheets_as_text(path, archive)
    check_size(path, size)
    names = [name for name in archive.namelist() if not _NOT_A_TABLE.search(name)]
    return {name: archive.read(name) for name in names}


def _parquet_as_text(path: str | os.PathLike[str], content: bytes) -> str:
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise ValueError(f"{path} is a Parquet file, which needs `pip install pyarrow`") from None
    file = ParquetFile(io.BytesIO(content))
    cell_count = file.metadata.num_rows * file.metadata.num_columns
    check_size(path, 10 * cell_count)  # bytes of text, estimated before any is read
    parts: list[str] = []
    size = 0
    for batch in file.iter_batches(1000):  # rows between two checks of the size
        size += batch.nbytes
        check_size(path, size)
        frame = batch.to_pandas(ignore_metadata=True)
        is_first = not parts
        parts.append(frame.to_csv(index=False, header=is_first))
    return "sep=,\n" + decoded("".join(parts).encode())


def decoded(content: bytes, names: Iterable[object] = ()) -> str:
    """Bytes as text, with "\\n" ending each line. `names` are expected in it."""
    encoding = _utf_16_or_32(content)
    try:
        text = content.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode(encoding or _code_page(content, names), errors="replace")
    text = text.replace("\0", "")  # loggers leave these after a power cut
    text = text.replace("\x1a", "")  # DOS ends a file with Ctrl-Z
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return text


def _utf_16_or_32(content: bytes) -> str | None:
    """The name of the encoding, if it is one of these."""
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if content.startswith(marks):
            return encoding
    sample = content[:2000]  # the start is enough
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    # In UTF-16, every second byte of Latin text is zero.
    if abs(even_zeros - odd_zeros) > 0.25 * len(sample):
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None


def _code_page(content: bytes, names: Iterable[object]) -> str:
    """The one in which the expected names appear, or a guess. It affects names, never numbers."""
    from charset_normalizer import from_bytes

    lines = content[:100_000].splitlines()  # the start is enough
    sample = b"\n".join(line for line in lines if not line.isascii())
    expected = " ".join(map(str, names)).casefold()
    non_ascii_parts = re.findall(r"[^\0-\x7f\s]+", expected)
    if non_ascii_parts:
        for page in _CODE_PAGES:
            text = sample.decode(page, "replace").casefold()
            if all(part in text for part in non_ascii_parts):
                return page
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best and _NON_LATIN_WORD.search(sample):
        return best.encoding
    # A few accents fit many code pages; then the Western one is the likeliest.
    return "cp1252"
