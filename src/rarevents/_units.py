"""Times as a person would say them."""

import math

YEAR = 365.25 * 86400
_UNITS = [
    ("million years", 1e6 * YEAR),
    ("years", YEAR),
    ("days", 86400.0),
    ("hours", 3600.0),
    ("minutes", 60.0),
]


def format_time(seconds: float, stderr: float | None = None) -> str:
    """A time in the unit that suits it, such as "106 minutes" or "8,400 ± 250 years".

    The time has three significant digits or, with a standard error, as many as the error's two.
    """
    name, unit = next(((n, u) for n, u in _UNITS if seconds >= 2 * u), ("s", 1.0))
    if not 0 < seconds < 1e10 * YEAR:
        return f"{seconds / YEAR:.2g} years" if seconds > 0 else f"{seconds:g} s"
    if stderr is not None and 0 < stderr < math.inf:
        values, decimals = [seconds, stderr], 1 - math.floor(math.log10(stderr / unit))
    else:
        values, decimals = [seconds], 2 - math.floor(math.log10(seconds / unit))
    texts = [f"{round(value / unit, decimals):,.{max(decimals, 0)}f}" for value in values]
    return f"{' ± '.join(texts)} {name}"


def exp_or_inf(log_seconds: float) -> float:
    return math.exp(log_seconds) if log_seconds < 709 else math.inf
