"""Codes for missing values in a measured series, and signs that its cumulants would be wrong."""

import re
from collections.abc import Iterator

import numpy as np

from rarevents._base import Floats, Ints

_EXTREMES = 8  # so many of the lowest and of the highest values are looked at


# Codes that loggers write for "no value", without their sign
_CODE = re.compile(
    r"[679]?99+(\.9+)?"  # rows of nines: 9999, 999.9, 6999
    r"|3276[78]|3276\.[78]|6553\.?5"  # the ends of 16-bit integers, also in tenths
    r"|214748364[78]|4294967295"  # the ends of 32-bit integers
    r"|.*e\+.*"  # huge numbers: 3.4e+38
)


def sentinels(values: Floats) -> list[float]:
    """The codes among finite `values` that lie far outside all the others."""
    different = np.unique(values)
    extremes = np.unique(np.concatenate([different[:_EXTREMES], different[-_EXTREMES:]]))
    codes = [value for value in extremes if _looks_like_code(value)]
    others = different[~np.isin(different, codes)]
    if not len(others):
        # With no other values to compare with, only its size tells a code.
        return [float(code) for code in codes if abs(code) >= 999]
    return [float(code) for code in codes if _far_outside(code, others[0], others[-1])]


def _looks_like_code(value: float) -> bool:
    # Seven digits, since a code may have passed through single precision.
    digits = 7 if abs(value) < 1e6 else 14
    return bool(_CODE.fullmatch(f"{abs(value):.{digits}g}"))


def _far_outside(code: float, low: float, high: float) -> bool:
    """A number that looks like a code may be a real value, unless it is far from all others."""
    distance = max(low - code, code - high)
    needed = max(0.2 * abs(code), 0.5 * (high - low))
    return distance > needed or code < 3 * min(low, 0)  # or negative, and far below them


def doubts_of_increments(values: Floats, adjacent: np.ndarray) -> Iterator[str]:
    """Reasons to distrust the increments; `adjacent` marks the steps that span no gap."""
    changes = np.diff(values)
    steps = changes[adjacent]
    spike = _lone_spike(np.where(adjacent, changes, 0.0))
    if spike is not None:
        yield (
            f"value {spike:,} is a lone spike, {values[spike]:g} after {values[spike - 1]:g}, and "
            "would rule the higher cumulants. Pass it as missing= if it is a fault"
        )
    if is_counter(steps):
        yield "the values only rise, like an energy counter; power is its rate of change"
    if len(steps) and not steps.any():
        yield "the values never change: the sensor may be frozen"
    if len(steps) < 1000:  # with fewer, the cumulants are too uncertain
        yield f"{len(steps):,} increments are too few for cumulants, which need thousands"


def is_counter(steps: Floats) -> bool:
    """Whether these increments are those of an energy counter."""
    changes = steps[steps != 0]
    if len(changes) < 10:  # a few could all rise by chance
        return False
    return bool(np.mean(changes > 0) > 0.97)  # a counter rises at nearly every change


def _lone_spike(changes: Floats) -> int | None:
    """The index of a value that jumps far away and straight back, if there is one."""
    sizes = np.sort(np.abs(changes[changes != 0]))
    if len(sizes) < 20:  # too few to compare with
        return None
    heights = np.minimum(np.abs(changes[:-1]), np.abs(changes[1:]))
    same_direction = changes[:-1] * changes[1:] >= 0
    heights[same_direction] = 0
    highest = int(np.argmax(heights))
    # A spike is compared with a large change, but not the very largest, which may be spikes too:
    # the seventh largest, or in a long series the largest but for one in a thousand.
    rank = max(7, len(sizes) // 1000)
    if heights[highest] < 5 * sizes[-rank]:
        return None
    return highest + 1


def doubts_of_gaps(values: Floats, slots: Ints) -> Iterator[str]:
    """A log that writes only on a change has many short and calm gaps, and hardly a repeat."""
    steps = np.diff(slots)
    changes = np.abs(np.diff(values))
    short_gap = (steps > 1) & (steps <= 10)
    # A few short gaps occur in any log.
    if short_gap.sum() < max(5, 0.01 * len(steps)):
        return
    ordinary = changes[steps == 1]
    if np.sum(ordinary == 0) >= 0.1 * short_gap.sum():  # repeated values are written too
        return
    # A random walk moves by the square root of the time. Over calm gaps, the value moves by less.
    change_over_gaps = np.mean(changes[short_gap] / np.sqrt(steps[short_gap]))
    calm_change = 0.85 * ordinary.sum() / max(len(ordinary), 1)
    if change_over_gaps < calm_change:
        yield (
            "rows seem to be written only when the value changes, so that the calm increments are "
            "lost; pass hold=True to hold each value until the next row, or hold=False for real "
            "gaps"
        )
