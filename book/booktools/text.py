"""Computed numbers and tables for the text of a page."""

import re
from collections.abc import Iterable
from typing import Any

from IPython.display import Markdown, display

_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_UNITS = "ms|s|minutes|hours|days|years|MB"


class _Quoted(str):
    __repr__ = str.__str__  # {eval} shows the repr, which would escape a no-break space


def quote(**texts: str) -> None:
    """Hand computed numbers to the page's text, where {eval}`quote.name` shows them."""
    for name, text in texts.items():
        text = _spaced(text)
        setattr(quote, name, _Quoted(text))
        # The record of myst_nb.glue, which nbval compares and other pages can show.
        display(
            {"application/papermill.record/text/plain": text},
            raw=True,
            metadata={"scrapbook": {"name": name, "mime_prefix": "application/papermill.record/"}},
        )


def _spaced(text: str) -> str:
    """Keep a number on one line with its unit, and write 10^17 with a raised exponent."""
    text = re.sub(r"(?<=10)\^(\d+)", lambda power: power[1].translate(_RAISED), text)
    text = re.sub(rf"(?<=\d) (?=({_UNITS})\b)", "\N{NO-BREAK SPACE}", text)
    return re.sub(r"(?<=\d) ?%", "\N{NO-BREAK SPACE}%", text)


def rounded(value: float, digits: int) -> str:
    """So many significant digits, written out: 12,000 and not 1.2e+04."""
    shortened = float(f"{value:.{digits}g}")
    return f"{shortened:,.10g}"


def plain(text: Any) -> str:
    """Text that Markdown will show as it is."""
    one_line = " ".join(str(text).split())
    return re.sub(r"([\\`*_{}\[\]<>|$&!#])", r"\\\1", _spaced(one_line))


def table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Show a table. The header is Markdown, and the cells are plain text."""
    header = list(header)
    lines = [header, ["---"] * len(header)]
    for row in rows:
        lines.append([plain(cell) for cell in row])
    display(Markdown("\n".join(f"| {' | '.join(line)} |" for line in lines)))
