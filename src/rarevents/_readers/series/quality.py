"""Codes for missing values in a measured series, and signs that its cumulants would be wrong."""

import re
from collections.abc import Iterator

import numpy as np

from rarevents._base.checks import Floats, Ints

_FEWEST_INCREMENTS = 1000  # with fewer, the cumulants are too uncertain

# A number that looks like a code can be a real value too, so it must lie far from all the others.
_EXTREMES = 8  # so many of the lowest and of the highest values are looked at
_FAR_BY_OWN_SIZE = 0.2  # its distance from the others must exceed this share of its own size,
_FAR_BY_RANGE = 0.5  # and this share of their range
_FAR_BELOW = 3  # or it is negative, and this many times lower than all others
_SMALLEST_LONE_CODE = 999  # if there are no other values to compare with

# An energy counter rises at nearly every change. A few changes could do that by chance.
_FEWEST_COUNTER_CHANGES = 10
_COUNTER_RISING_SHARE = 0.97

# A spike is compared with a large change, but not the very largest, which may be spikes too.
_FEWEST_CHANGES_FOR_SPIKE = 20
_SPIKE_FACTOR = 5
_LEAST_REFERENCE_RANK = 7  # the reference is the seventh largest change,
_CHANGES_PER_RANK = 1000  # or in a long series the largest but for one in a thousand

# A log that writes only on a change has many short gaps, and hardly a repeated value.
_LONGEST_SHORT_GAP = 10  # intervals
_FEWEST_SHORT_GAPS = 5
_LEAST_SHORT_GAP_SHARE = 0.01  # of all steps
_MOST_REPEATS_PER_GAP = 0.1
_CALM_GAP = 0.85  # over its gaps, the value changes by less than this share of a random walk's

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
        return [float(code) for code in codes if abs(code) >= _SMALLEST_LONE_CODE]
    return [float(code) for code in codes if _far_outside(code, others[0], others[-1])]


def _looks_like_code(value: float) -> bool:
    # Seven digits, since a code may have passed through single precision.
    digits = 7 if abs(value) < 1e6 else 14
    return bool(_CODE.fullmatch(f"{abs(value):.{digits}g}"))


def _far_outside(code: float, low: float, high: float) -> bool:
    distance = max(low - code, code - high)
    needed = max(_FAR_BY_OWN_SIZE * abs(code), _FAR_BY_RANGE * (high - low))
    return distance > needed or code < _FAR_BELOW * min(low, 0)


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
    if len(steps) < _FEWEST_INCREMENTS:
        yield f"{len(steps):,} increments are too few for cumulants, which need thousands"


def is_counter(steps: Floats) -> bool:
    """Whether these increments are those of an energy counter."""
    changes = steps[steps != 0]
    if len(changes) < _FEWEST_COUNTER_CHANGES:
        return False
    return bool(np.mean(changes > 0) > _COUNTER_RISING_SHARE)


def _lone_spike(changes: Floats) -> int | None:
    """The index of a value that jumps far away and straight back, if there is one."""
    sizes = np.sort(np.abs(changes[changes != 0]))
    if len(sizes) < _FEWEST_CHANGES_FOR_SPIKE:
        return None
    heights = np.minimum(np.abs(changes[:-1]), np.abs(changes[1:]))
    same_direction = changes[:-1] * changes[1:] >= 0
    heights[same_direction] = 0
    highest = int(np.argmax(heights))
    rank = max(_LEAST_REFERENCE_RANK, len(sizes) // _CHANGES_PER_RANK)
    if heights[highest] < _SPIKE_FACTOR * sizes[-rank]:
        return None
    return highest + 1


def doubts_of_gaps(values: Floats, slots: Ints) -> Iterator[str]:
    """A log that writes only on a change has many short and calm gaps, and hardly a repeat."""
    steps = np.diff(slots)
    changes = np.abs(np.diff(values))
    short_gap = (steps > 1) & (steps <= _LONGEST_SHORT_GAP)
    if short_gap.sum() < max(_FEWEST_SHORT_GAPS, _LEAST_SHORT_GAP_SHARE * len(steps)):
        return
    ordinary = changes[steps == 1]
    if np.sum(ordinary == 0) >= _MOST_REPEATS_PER_GAP * short_gap.sum():
        return
    # A random walk moves by the square root of the time.
    change_over_gaps = np.mean(changes[short_gap] / np.sqrt(steps[short_gap]))
    calm_change = _CALM_GAP * ordinary.sum() / max(len(ordinary), 1)
    if change_over_gaps < calm_change:
        yield (
            "rows seem to be written only when the value changes, so that the calm increments are "
            "lost; pass hold=True to hold each value until the next row, or hold=False for real "
            "gaps"
        )
