"""What every chapter needs: stored runs, sample sizes, and numbers and tables for the text.

The variable RAREVENTS_BOOK selects how the chapters run:

- unset: at full size, from the stored runs; a reader's new runs go to my-runs/.
- "quick": at reduced sizes, computed live, as the tests do.
- "artifacts": at full size, with new runs going to artifacts/, as `make artifacts` does.
"""

import inspect
import math
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from IPython.display import Markdown, display

import rarevents as rv

MODE = os.environ.get("RAREVENTS_BOOK", "")
QUICK = MODE == "quick"
BOOK = Path(__file__).resolve().parent
ARTIFACTS = BOOK / "artifacts"
STORE = rv.Store(ARTIFACTS) if MODE == "artifacts" else rv.Store(BOOK / "my-runs", ARTIFACTS)
EXECUTOR: Any = None  # any concurrent.futures.Executor, for the runs that are computed

DAY = 86400.0
YEAR = 365.25 * DAY


def stored(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """`function(*args, **kwargs)`, from a stored run if one has these arguments."""
    parameters = inspect.signature(function).parameters
    if QUICK and "progress" in parameters:
        kwargs["progress"] = False
    if EXECUTOR is not None and "executor" in parameters:
        kwargs["executor"] = EXECUTOR
    return function(*args, **kwargs) if QUICK else STORE(function, *args, **kwargs)


def size(full: Any, quick: Any) -> Any:
    """The book's value, or the reduced one under test."""
    return quick if QUICK else full


class _Quoted(str):
    __repr__ = str.__str__  # {eval} shows the repr, which would escape a no-break space


def quote(**texts: str) -> None:
    """Hand computed numbers to the page's text, where {eval}`quote.name` shows them."""
    for name, text in texts.items():
        setattr(quote, name, _Quoted(text := _spaced(text)))
        # The record of myst_nb.glue, which nbval compares and other pages can show.
        display(
            {"application/papermill.record/text/plain": text},
            raw=True,
            metadata={"scrapbook": {"name": name, "mime_prefix": "application/papermill.record/"}},
        )


def _spaced(text: str) -> str:
    """Python's 5% as the book's 5 %, which no line break parts."""
    return re.sub(r"(?<=\d) ?%", "\N{NO-BREAK SPACE}%", text)


def rounded(value: float, digits: int) -> str:
    """So many significant digits, written out: 12,000 and not 1.2e+04."""
    return f"{float(f'{value:.{digits}g}'):,.10g}"


def plain(text: Any) -> str:
    """Text that Markdown will show as it is."""
    return re.sub(r"([\\`*_{}\[\]<>|$&!#])", r"\\\1", _spaced(" ".join(str(text).split())))


def table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    """Show a table. The header is Markdown, and the cells are plain text."""
    header = list(header)
    lines = [header, ["---"] * len(header), *(map(plain, row) for row in rows)]
    display(Markdown("\n".join(f"| {' | '.join(line)} |" for line in lines)))


def moments_over_cumulants(cumulants: Iterable[float]) -> np.ndarray:
    """μ_n / k_n of a standardized variable, from its cumulants k3, k4, ..."""
    k, moments = [0, 0, 1, *cumulants], [1.0]
    for n in range(1, len(k)):
        moments.append(
            sum(math.comb(n - 1, j - 1) * k[j] * moments[n - j] for j in range(1, n + 1))
        )
    return np.divide(moments[3:], k[3:])


def keep(figure: Any, name: str) -> None:
    """Under `make artifacts`, save a figure for the README and the opening page."""
    if MODE == "artifacts":
        figure.savefig(BOOK / "figures" / f"{name}.png")
