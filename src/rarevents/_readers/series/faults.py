"""Values that a logger wrote although it measured nothing.

We fit tails, so a few false values can decide the answer. But a real plant also trips to zero or is
held at one output. So a suspect value only causes a warning, unless the user asks to drop it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rarevents._base import DAY, Floats, Ints, check

from .quality import is_counter
from .timeline import Timeline
from .timestamps import moment

_MOST_TIMES_LISTED = 3  # in a message
_LARGE_STEP_QUANTILE = 0.99  # of the changes; it sets the scale of a jump
_ROUNDING_OF_BEND = 2.01  # times the resolution: rounding alone can give this second difference
_SHORTEST_LINE = 10  # steps, of a stretch that counts as interpolated

# A register that wraps around has 16 or 32 bits, and counts in some power of ten.
_REGISTER_RANGES = [2**bits * 10.0**power for bits in (16, 32) for power in range(-4, 3)]


_ADVICE = "If so, pass drop_suspect=True; drop_suspect=False keeps them without this warning"

Mask = np.ndarray


class Screened(NamedTuple):
    """What a search for faults leaves, and what it has to tell."""

    line: Timeline
    notes: list[str]
    doubts: list[str]


class _Fault(NamedTuple):
    rows: Mask
    cause: str


class _SlowSensor(NamedTuple):
    period: int  # rows for each reading
    phase: int  # the slot within a period at which a reading mostly comes
    filling: str  # what the logger does in the other rows


def screened(line: Timeline, drop: bool | None) -> Screened:
    """From a timeline of valid values, those that are not suspect."""
    notes: list[str] = []
    doubts: list[str] = []
    if is_counter(line.increments()):  # which stands still or rises evenly with good reason
        return Screened(line, notes, doubts)
    for find in (_wrapped, _drop_outs, _frozen, _interpolated):
        if len(line.values) <= 20:  # so few do not show what is usual
            break
        fault = find(line.values, line.adjacent())
        if fault is None or not fault.rows.any():
            continue
        rest = line.only(~fault.rows)
        found = f"{fault.rows.sum():,} values {fault.cause} ({_when(line, fault.rows)})"
        effects = list(noticeable_effect(line.increments(), rest.increments()))
        if drop:
            notes.append(f"{found}, and are gaps")
        elif effects and drop is None:
            doubts.append(f"{found}. Without them, {effects[0]}. {_ADVICE}")
        else:
            notes.append(f"{found}, and are kept")
        line = rest
    return Screened(line, notes, doubts)


def thinned(line: Timeline, drop: bool | None) -> Screened:
    """The values to keep if the logger is faster than its sensor."""
    sensor = _slow_sensor(line)
    if sensor is None:
        return Screened(line, notes=[], doubts=[])
    kept = line.only(line.slots % sensor.period == sensor.phase)
    kept = kept._replace(slots=kept.slots // sensor.period, interval=sensor.period * line.interval)
    if kept.origin is not None:
        kept = kept._replace(origin=kept.origin + sensor.phase * line.interval)
    cause = f"the logger seems faster than its sensor, and {sensor.filling} between its readings"
    if drop:
        note = f"{cause}; one value every {kept.interval:g} s is kept"
        return Screened(kept, notes=[note], doubts=[])
    if drop is False:
        return Screened(line, notes=[cause], doubts=[])
    doubt = (
        f"{cause}. With one value every {kept.interval:g} s, the increments' standard deviation "
        f"is {kept.increments().std():.3g}, not {line.increments().std():.3g}. {_ADVICE}"
    )
    return Screened(line, notes=[], doubts=[doubt])


def noticeable_effect(before: Floats, after: Floats) -> Iterator[str]:
    """What leaving out some increments does to a fit, in words, unless that is little."""
    if len(after) < 2 or not before.any() or not after.any():
        return
    unit = np.abs(before).max()  # keeps the fourth powers from overflowing
    second_before = np.mean((before / unit) ** 2)
    fourth_before = np.mean((before / unit) ** 4)
    second_after = np.mean((after / unit) ** 2)
    fourth_after = np.mean((after / unit) ** 4)
    # A fault is worth a warning only if it changes a moment of the increments by these factors.
    same_variance = _within_factor(second_before / second_after, 1.1)
    if same_variance and _within_factor(fourth_before / fourth_after, 1.5):
        return
    kurtosis_after = fourth_after / second_after**2
    kurtosis_before = fourth_before / second_before**2
    yield (
        f"the increments' standard deviation is {after.std():.3g}, not {before.std():.3g}, and "
        f"their kurtosis {kurtosis_after:.3g}, not {kurtosis_before:.3g}"
    )


def _within_factor(ratio: float, factor: float) -> bool:
    return 1 / factor < ratio < factor


def _when(line: Timeline, rows: Mask) -> str:
    """The times at which the first stretches of these rows begin, for a message."""

    def time_of(row: int) -> str:
        if line.clock is None:
            return f"value {line.slots[row]:,}"
        if line.dated:
            return str(moment(line.clock[row], line.interval))
        return moment(line.clock[row] % DAY, line.interval).time().isoformat()

    starts, _ = _stretches(rows)
    listed = check.listing(map(time_of, starts[:_MOST_TIMES_LISTED]))
    if len(starts) > _MOST_TIMES_LISTED:
        return f"at {listed} and {len(starts) - _MOST_TIMES_LISTED:,} more"
    return f"at {listed}"


def _stretches(mask: Mask) -> tuple[Ints, Ints]:
    """The first row of each stretch of True, and the row after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _mask_of_stretches(starts: Ints, stops: Ints, size: int) -> Mask:
    change = np.bincount(starts, minlength=size + 1) - np.bincount(stops, minlength=size + 1)
    return np.cumsum(change[:size]) > 0


def _resolution(values: Floats) -> float:
    """The smallest step between different values, among those that a sample of them shows."""
    stride = len(values) // 50_000 + 1  # a sample saves time on a long series
    different = np.unique(values[::stride])
    smallest_step = float(np.diff(different).min()) if len(different) > 1 else 0.0
    # Single precision rounds each value by some parts in 10^8.
    return max(smallest_step, 2e-7 * np.abs(different).max())


def _at_a_limit(levels: Floats, values: Floats) -> Mask:
    """The levels at which a working sensor may show one value for a long time."""
    low, high = np.quantile(values, [0.001, 0.999])  # the bottom and the top, without outliers
    near = 0.02 * (high - low)
    at_zero = np.abs(levels) <= near  # such as solar power at night
    at_top = levels >= high - near
    at_negative_bottom = levels <= min(low + near, 0)
    return at_zero | at_top | at_negative_bottom


def _wrapped(values: Floats, adjacent: Mask) -> _Fault | None:
    """A register that overflows jumps by its whole range, plus or minus an ordinary step."""
    span = np.ptp(values)
    # Values that have wrapped around span nearly the whole register.
    fitting = [each for each in _REGISTER_RANGES if 0.9 * each < span < each]
    if not fitting:
        return None
    register = fitting[0]
    steps = np.diff(values)
    turns = np.rint(steps / register)
    remainders = np.abs(steps - register * turns)
    of_jumps = remainders[adjacent & (turns != 0)]
    ordinary = remainders[adjacent & (turns == 0)]
    if len(of_jumps) < 2 or not ordinary.any():
        return None
    large_step = np.quantile(ordinary[ordinary > 0], _LARGE_STEP_QUANTILE)
    # A jump must equal the range to within both of these, or it may be a real change.
    tolerance = min(3 * large_step, 0.05 * register)
    if np.median(of_jumps) > tolerance:
        return None
    level = np.append(0, np.cumsum(turns))
    upper = level == level.max()
    # The part beyond the register's end is the narrower one.
    rows = min([upper, ~upper], key=lambda side: np.ptp(values[side]))
    if not values[rows].any():  # a plant that is off
        return None
    return _Fault(rows, f"may have wrapped around, by jumps of {register:.10g}")


def _drop_outs(values: Floats, adjacent: Mask) -> _Fault | None:
    """Zeros that begin and end with a jump, after which the output goes on as before."""
    zero = values == 0
    steps = np.abs(np.diff(values))[adjacent & ~zero[1:] & ~zero[:-1]]
    starts, stops = _stretches(zero)
    inner = (starts > 0) & (stops < len(values))
    if not inner.any() or not steps.any():
        return None
    starts = starts[inner]
    stops = stops[inner]
    before = values[starts - 1]
    after = values[stops]
    smaller = np.minimum(np.abs(before), np.abs(after))
    # Unlike a real fall to zero, a drop-out is far steeper than a large step.
    sudden = smaller > 2 * np.quantile(steps[steps > 0], _LARGE_STEP_QUANTILE)
    resumes = np.abs(after - before) < 0.5 * smaller
    short = stops - starts <= 100  # more rows are taken for an outage of the plant
    found = sudden & resumes & short
    rows = _mask_of_stretches(starts[found], stops[found], len(values))
    return _Fault(rows, "may be drop-outs that were logged as zero")


def _frozen(values: Floats, adjacent: Mask) -> _Fault | None:
    """Runs of one value that are far longer than the usual ones, and not at a limit."""
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(values))
    should_move = ~_at_a_limit(values[starts], values)
    starts = starts[should_move]
    lengths = lengths[should_move]
    if len(lengths) < 10:  # fewer runs do not show their usual length
        return None
    # A coarse sensor repeats itself often, so judge a run by the usual ones.
    long_run = np.quantile(lengths, 0.99, method="lower")
    found = lengths >= max(20, 15 * long_run)
    stops = starts + lengths
    rows = _mask_of_stretches(starts[found] + 1, stops[found], len(values))  # the first is real
    return _Fault(rows, "repeat the one before, so the sensor may be frozen")


def _interpolated(values: Floats, adjacent: Mask) -> _Fault | None:
    """Straight lines, up to rounding, between rough stretches. A clear sky is smooth throughout."""
    resolution = _resolution(values)
    bends = np.abs(np.diff(values, 2))
    straight = (bends < _ROUNDING_OF_BEND * resolution) & adjacent[1:] & adjacent[:-1]
    starts, stops = _stretches(straight)
    long = stops - starts >= _SHORTEST_LINE
    sloped = values[starts] != values[stops + 1]
    starts = starts[long & sloped]
    stops = stops[long & sloped]

    def is_smooth(side: Floats) -> bool:
        # A rough side has bends that are too large to come from rounding.
        return len(side) > 0 and bool(np.median(side) < 4 * resolution)

    rows = np.zeros(len(values), bool)
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        before = bends[max(start - _SHORTEST_LINE, 0) : start]
        after = bends[stop : stop + _SHORTEST_LINE]
        if is_smooth(before) or is_smooth(after):
            continue
        # By chance, the bends may stay small for a step or two beyond the line's ends.
        middle = values[start + 2 : stop]
        chord = np.linspace(middle[0], middle[-1], len(middle))
        on_chord = np.abs(middle - chord).max() < 1.5 * resolution  # up to rounding
        if on_chord and middle[0] != middle[-1]:
            rows[start + 1 : stop + 1] = True
    return _Fault(rows, "lie on straight lines, and may be interpolated")


def _slow_sensor(line: Timeline) -> _SlowSensor | None:
    """Between readings, repeats have no first difference, and interpolation has no second."""
    resolution = _resolution(line.values)
    fillings: list[tuple[int, float, str]] = [
        (1, 0.5 * resolution, "repeats a value"),  # a smaller step is a repeated value
        (2, _ROUNDING_OF_BEND * resolution, "interpolates"),
    ]
    for order, rounding, filling in fillings:
        changes = np.abs(np.diff(line.values, order))
        readings = np.flatnonzero(changes > rounding)
        if len(readings) < 50:  # fewer could be regular by chance
            continue
        # A coarse sensor repeats itself too, but moves by less.
        if np.median(changes[readings]) < 3 * rounding:
            continue
        slots = line.slots[readings + 1]
        spacings = np.diff(slots)
        # A logger that is faster than its sensor shows new readings at regular spacings.
        short = np.quantile(spacings, 0.05, method="lower")
        regular = spacings[spacings <= short + 1]
        if len(regular) < 0.7 * len(spacings):
            continue
        if regular.mean() < 1.4:  # nearly every row is a new reading
            continue
        # A mean spacing just above a whole number of rows is not rounded up.
        period = int(np.ceil(regular.mean() - 0.1))
        phase = int(np.bincount(slots % period).argmax())
        return _SlowSensor(period, phase, filling)
    return None
