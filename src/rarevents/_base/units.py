"""Times as text, in seconds, minutes, hours, days or years."""

import math

DAY = 86400.0
YEAR = 365.25 * DAY
_POWERS_OF_TEN_FROM = 1e10 * YEAR  # longer times are written as powers of ten
_UNITS = [
    ("million years", 1e6 * YEAR),
    ("years", YEAR),
    ("days", DAY),
    ("hours", 3600.0),
    ("minutes", 60.0),
]


def format_time(seconds: float, stderr: float | None = None) -> str:
    """Write a time in the unit that suits it, such as "106 minutes" or "8,400 ± 250 years".

    The time gets three significant digits. Its standard error, also in seconds, gets two, and the
    time is then rounded to the same decimal place. See :doc:`/book/model`.

    Examples
    --------
    >>> import rarevents as rv
    >>> rv.format_time(6360)
    '106 minutes'
    >>> rv.format_time(2.65e11, stderr=7.9e9)
    '8,400 ± 250 years'
    """
    name, unit = _unit_of(seconds)
    if seconds == math.inf:
        return "inf years"
    if not seconds > 0:  # also NaN
        return f"{seconds:g} s"
    if seconds >= _POWERS_OF_TEN_FROM:
        text = _power_of_ten(math.log(seconds))
        if stderr and stderr < math.inf:
            text += f" ± {100 * stderr / seconds:.2g} %"
        return text
    if stderr is not None and 0 < stderr < math.inf:
        decimals = 1 - math.floor(math.log10(stderr / unit))
        return f"{_rounded(seconds / unit, decimals)} ± {_rounded(stderr / unit, decimals)} {name}"
    decimals = 2 - math.floor(math.log10(seconds / unit))
    return f"{_rounded(seconds / unit, decimals)} {name}"


def _rounded(value: float, decimals: int) -> str:
    """A negative number of decimals rounds to tens, hundreds and so on."""
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def format_rough_time(seconds: float, digits: int = 2) -> str:
    """A time with few significant digits, for an estimate with a wide confidence interval."""
    name, unit = _unit_of(seconds)
    rounded = float(f"{seconds / unit:.{digits}g}")
    return f"{rounded:,g} {name}"


def _unit_of(seconds: float) -> tuple[str, float]:
    """The name and length of the largest unit that fits at least twice into the time."""
    for name, unit in _UNITS:
        if seconds >= 2 * unit:
            return name, unit
    return "s", 1.0


def format_log_time(log_seconds: float) -> str:
    """`format_time` from the natural logarithm, for a time that may be too large for a float."""
    if math.log(_POWERS_OF_TEN_FROM) <= log_seconds < math.inf:
        return _power_of_ten(log_seconds)
    return format_time(exp_or_inf(log_seconds))


def _power_of_ten(log_seconds: float) -> str:
    exponent, rest = divmod((log_seconds - math.log(YEAR)) / math.log(10), 1)
    # Rounding can turn 9.96 into 1.0e+01, which carries 1 into the exponent.
    digits, _, carry = f"{10**rest:.1e}".partition("e")
    return f"{digits} × 10^{int(exponent) + int(carry)} years"


def exp_or_inf(log_seconds: float) -> float:
    return math.exp(log_seconds) if log_seconds < 709 else math.inf  # more would overflow
