"""Rows with times, placed on a regular sequence of slots."""

from typing import NamedTuple

import numpy as np

from rarevents._base import DAY, Floats, Ints

from .timestamps import HOUR, Times

_MOST_HELD = 50_000_000  # values; guards against hold=True filling the memory
_JITTER = 0.35  # of an interval: a step that is further off is a gap


_ADVICE_IF_COARSE = ". If the timestamps are only too coarse, give interval="


class RepeatedTimesError(ValueError):
    """Many rows share their times, as if they came from several devices."""


class TooFewValuesError(ValueError):
    """There are not enough values for one increment."""


class Timeline(NamedTuple):
    """Values in order of time. Two are neighbours if their slots differ by one."""

    values: Floats
    slots: Ints
    interval: float
    clock: Floats | None = None  # seconds on the file's own clock, if it tells the time of day
    dated: bool = False
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # notes that also warn
    coarse: bool = False  # the stamps do not tell each row's time
    origin: float | None = None  # the first row's time in seconds, in UTC if there is an offset
    conflicts: int = 0  # times whose rows disagree
    lag: Floats | None = None  # the seconds by which each stamp lies after its slot, if far

    def only(self, kept: np.ndarray) -> "Timeline":
        clock = None if self.clock is None else self.clock[kept]
        lag = None if self.lag is None else self.lag[kept]
        return self._replace(values=self.values[kept], slots=self.slots[kept], clock=clock, lag=lag)

    def adjacent(self) -> np.ndarray:
        """For each step from one value to the next, whether it spans no gap."""
        return np.diff(self.slots) == 1

    def increments(self) -> Floats:
        return np.diff(self.values)[self.adjacent()]


class _Readings(NamedTuple):
    """The rows that have a time, from the oldest to the newest."""

    rows: Ints  # where each stood before they were sorted
    values: Floats
    seconds: Floats  # from an arbitrary zero
    clock: Floats
    origin: float | None
    steps_back: int  # how often the time went back before the rows were sorted
    notes: tuple[str, ...]
    conflicts: int = 0


def untimed(values: Floats, interval: float | None, reason: str) -> Timeline:
    """Values without times, taken as consecutive. `reason` says why they have none."""
    if interval is None:
        raise ValueError(f"{reason}: give the seconds between values with interval=")
    return Timeline(values, np.arange(len(values)), interval)


def timed(values: Floats, times: Times, interval: float | None, hold: bool | None) -> Timeline:
    """Order the rows, and find the interval and the gaps. Rows without a time are left out."""
    readings = _in_order(values, times, interval)
    if hold:
        line = _held(readings, interval, times.unit_known)
    elif interval and times.unit_known and _too_coarse(readings.seconds, interval):
        line = _counted(readings, interval)
    else:
        line = _stamped(readings, interval, times.unit_known)
    clock = line.clock if times.of_day else None
    return line._replace(clock=clock, dated=times.dated, origin=readings.origin)


def _stamped(readings: _Readings, interval: float | None, unit_known: bool) -> Timeline:
    """The usual case: each row takes the slot that its timestamp gives."""
    readings = _without_repeats(readings)
    _refuse_overlapping_blocks(readings)
    step = _typical_step(readings.seconds)
    slots = np.append(0, np.cumsum(_whole_steps(np.diff(readings.seconds) / step)))
    interval = _checked_interval(step, interval, unit_known)
    line = Timeline(readings.values, slots, interval, readings.clock)
    # An uneven step counts as a gap, which moves all later slots away from their stamps.
    lag = ((readings.seconds - readings.seconds[0]) / step - slots) * interval
    if np.abs(lag).max() > _JITTER * interval:
        line = line._replace(lag=lag)
    return line._replace(notes=readings.notes, conflicts=readings.conflicts)


def _held(readings: _Readings, interval: float | None, unit_known: bool) -> Timeline:
    """Every slot up to the last row takes the value of the latest row."""
    if not unit_known:
        raise ValueError("hold=True needs times with a unit, such as a column 'time (s)'")
    interval = interval or _typical_step(readings.seconds)
    readings = _without_repeats(readings)
    _refuse_overlapping_blocks(readings)
    if readings.seconds[-1] > _MOST_HELD * interval:
        raise ValueError(f"hold=True would give over {_MOST_HELD:,} values; raise interval=")
    written = np.rint(readings.seconds / interval)
    slots = np.arange(int(written[-1]) + 1)
    latest = np.searchsorted(written, slots, "right") - 1
    clock = (readings.clock - readings.seconds)[latest] + slots * interval
    held_count = np.sum(written[latest] < slots)
    notes = (*readings.notes, f"{held_count:,} values are held from the row before")
    values = readings.values[latest]
    return Timeline(values, slots, interval, clock, notes=notes, conflicts=readings.conflicts)


def _counted(readings: _Readings, interval: float) -> Timeline:
    """The stamps are too coarse, so each row takes the next slot, even if it repeats a time.

    Between unbroken stretches, their mean stamps tell how many slots to skip.
    """
    _refuse_overlapping_blocks(readings)
    seconds = readings.seconds
    gaps = _gaps(np.diff(seconds), _typical_step(seconds), interval)
    stretch = np.append(0, np.cumsum(gaps))
    rows = np.arange(len(seconds))
    # For each stretch, by how many intervals its stamps are ahead of the count of rows
    lead = np.bincount(stretch, seconds / interval - rows) / np.bincount(stretch)
    skipped = np.diff(np.rint(lead - lead[0])).clip(min=1).astype(np.int64)
    skipped_before = np.append(0, np.cumsum(skipped))
    slots = rows + skipped_before[stretch]
    notes = (*readings.notes, "the timestamps are coarser than the interval")
    return Timeline(readings.values, slots, interval, readings.clock, notes=notes, coarse=True)


def _in_order(values: Floats, times: Times, interval: float | None) -> _Readings:
    rows = np.flatnonzero(np.isfinite(times.seconds))
    if len(rows) < 2:
        raise TooFewValuesError("there are fewer than two rows with a time")
    notes = []
    seconds = times.seconds - times.offset
    mostly_backward = np.sign(np.diff(seconds[rows])).sum() < 0
    if mostly_backward:
        rows = rows[::-1]
        notes.append("the newest row came first")
    origin = float(seconds[rows].min()) if times.unit_known else None
    seconds = seconds[rows] - seconds[rows[0]]

    if times.of_day and not np.any(times.offset):
        set_back = _clock_set_back(times.seconds[rows], interval)
        seconds += HOUR * np.cumsum(set_back)
        if set_back.any():
            notes.append("the doubled hour of daylight saving is kept in order")
    steps_back = int(np.sum(np.diff(seconds) < 0))
    if steps_back:
        order = np.argsort(seconds, kind="stable")
        rows = rows[order]
        seconds = seconds[order]
        notes.append("rows out of order were sorted")
    clock = times.seconds[rows]
    return _Readings(rows, values[rows], seconds, clock, origin, steps_back, tuple(notes))


def _at_night(clock: Floats) -> np.ndarray:
    return (clock + HOUR) % DAY <= 5 * HOUR  # clocks change between 23:00 and 04:00


def _clock_set_back(clock: Floats, interval: float | None) -> np.ndarray:
    """The rows at which the clock starts an hour for the second time."""
    steps = np.diff(clock, prepend=np.nan)
    step = interval or _typical_step(np.sort(clock))
    nowhere = np.zeros(len(clock), bool)
    if step > HOUR:
        return nowhere
    one_hour_back = np.abs(steps + HOUR - step) < _JITTER * step
    set_back = one_hour_back & _at_night(clock)
    # A clock is set back once a year. If the rows go back more often, the cause is something else.
    once_a_year = np.all(np.diff(clock[set_back]) > 300 * DAY)
    return set_back if once_a_year else nowhere


def _typical_step(seconds: Floats) -> float:
    """The shortest common step, free of jitter, and round if the jitter allows that."""
    steps = np.diff(seconds)
    steps = steps[steps > 0]
    if not len(steps):
        raise RepeatedTimesError(f"all rows have the same time{_ADVICE_IF_COARSE}")
    # The typical step is the median, unless so many rows are missing that the median spans a gap.
    # That shows in a low quantile that is only about half as long.
    median, short = np.quantile(steps, [0.5, 0.1], method="lower")
    estimate = short if short < 0.55 * median else median
    near = steps[np.abs(steps / estimate - 1) < 0.55]  # their average is free of jitter
    mean = near.mean()
    # Even without jitter, the average may be rounded a little.
    error = max(np.ptp(near) / np.sqrt(len(near)), 1e-4 * estimate)
    # Take the fewest digits that stay within the error. Six are always enough.
    roundings = (float(f"{mean:.{digits}g}") for digits in range(2, 7))
    return next(step for step in roundings if abs(step - mean) <= error)


def _gaps(steps: Floats, resolution: float, interval: float) -> np.ndarray:
    """The steps that neither the interval nor the rounding of the stamps explains."""
    return steps > 1.5 * max(resolution, interval)


def _too_coarse(seconds: Floats, interval: float) -> bool:
    """Whether the rows come at `interval` but their stamps are rounded, say to whole minutes."""
    steps = np.diff(seconds)
    if not steps.any():
        return True
    resolution = _typical_step(seconds)
    unbroken = steps[~_gaps(steps, resolution, interval)]
    uneven_share = np.mean(np.abs(unbroken / interval - 1) > _JITTER)
    duration = unbroken.sum()
    mismatch = abs(duration - len(unbroken) * interval)
    # The rows must add up to the time that the stamps span.
    adds_up = mismatch < resolution + 0.02 * duration
    # With fewer uneven steps, the timestamps are fine enough.
    return bool(uneven_share > 0.05 and adds_up)


def _without_repeats(readings: _Readings) -> _Readings:
    """One row per time. Where rows of one time disagree there is a gap."""
    rows, values, seconds, clock, *_ = readings
    repeat = np.diff(seconds, prepend=np.nan) == 0
    if not repeat.any():
        return readings
    before = np.roll(values, 1)
    both_missing = np.isnan(values) & np.isnan(before)
    conflict = repeat & (values != before) & ~both_missing
    most_conflicts = max(1, 0.05 * np.sum(~repeat))  # more suggest several devices
    if conflict.sum() > most_conflicts:
        in_one_night = np.ptp(clock[conflict]) < HOUR and _at_night(clock[conflict]).all()
        # Two devices would repeat half of the rows.
        is_doubled_hour = in_one_night and repeat.mean() < 0.45
        if not is_doubled_hour:
            raise RepeatedTimesError(
                f"{repeat.sum():,} rows repeat a time with other values{_ADVICE_IF_COARSE}"
            )
    values = np.where(np.isin(seconds, seconds[conflict]), np.nan, values)
    note = f"{repeat.sum():,} rows repeat a time; the {conflict.sum():,} that disagree are gaps"
    return readings._replace(
        rows=rows[~repeat],
        values=values[~repeat],
        seconds=seconds[~repeat],
        clock=clock[~repeat],
        notes=(*readings.notes, note),
        conflicts=int(conflict.sum()),
    )


def _refuse_overlapping_blocks(readings: _Readings) -> None:
    """Raises an error if sorting has interleaved whole blocks of rows, as of several devices."""
    if not readings.steps_back:
        return
    breaks = np.sum(np.abs(np.diff(readings.rows)) > 1)
    if breaks > 10 * readings.steps_back:  # a misplaced row causes only a few
        raise RepeatedTimesError("blocks of rows cover the same period")


def _whole_steps(steps: Floats) -> Ints:
    """Steps in intervals, rounded. An uneven one counts as at least two, which makes it a gap."""
    whole = np.rint(steps)
    uneven = (np.abs(steps - whole) > _JITTER) | (whole == 0)
    # Times are irregular if too many steps are short and uneven, or too few are one interval. A
    # step of three intervals or more is a gap in any case.
    many_uneven = np.mean(uneven & (steps < 3)) > 0.1
    few_single = np.mean(whole == 1) < 0.25
    # Two uneven steps never count, which protects a short file.
    if (many_uneven or few_single) and np.sum(uneven) > 2:
        raise ValueError(
            "the times are irregular, so increments would span different intervals. If a row is "
            "written on each change or event, pass hold=True and interval=; if only the stamps "
            "are rough, pass time=False and interval="
        )
    return np.where(uneven, np.maximum(whole, 2), whole).astype(np.int64)


def _checked_interval(step: float, interval: float | None, unit_known: bool) -> float:
    """The user's interval, which must agree with the step of the timestamps; else that step."""
    if interval is None:
        if not unit_known:
            raise ValueError(
                "the time column has no unit; give the seconds between rows with interval="
            )
        return step
    if unit_known and abs(step / interval - 1) > 0.01:
        raise ValueError(
            f"interval={interval:g}, but the timestamps are {step:g} s apart; leave interval out, "
            "or pass time=False if they are wrong"
        )
    return interval
