"""A measured record, played through the swing equations with no model of the noise."""

import math
import time
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rarevents._base import DataWarning, Floats, Ints, check, format_time, warn
from rarevents._base.runner import Runner
from rarevents._paper.model import Grid, System
from rarevents._records.excursions import relative_error, relative_error_of_copies
from rarevents._records.flows import Flows
from rarevents._records.placement import Placement, Scale
from rarevents._records.record import Record
from rarevents._trips.protection import (
    describe_step,
    grid_and_relays,
    line_of,
    share_of_trips,
)

from .events import Replayer


@dataclass(frozen=True, eq=False)
class Replay:
    """The result of `replay`: the splits or trips that a record brings about.

    See :doc:`/book/data`.

    Attributes
    ----------
    mean, stderr
        The time at risk per split, in seconds. The error comes from the scatter between long parts
        of the record, so it allows for gusty periods, and for gusts that are played at several
        nodes. With no split, `mean` is the lower bound at 95 % confidence and `stderr` is infinite.
    times, lines
        When each split came, in seconds since the series' first row, and the positions of the two
        ends of the line that failed.
    tripped
        With `trip_at`, whether that line tripped, or else lost synchronism in a split.
    exposure
        The seconds at risk: the record without its gaps, and without the wait after each split.
    dt, scheme, seconds
        The step; "implicit" or "balanced", as `sample` describes them; and the wall-clock time
        that the run took.
    """

    mean: float
    stderr: float
    times: Floats
    lines: Ints
    exposure: float
    dt: float
    seconds: float
    tripped: np.ndarray | None = None
    scheme: str | None = None
    _notes: list[str] | None = None

    @property
    def count(self) -> int:
        """The number of splits."""
        return len(self.times)

    def __repr__(self) -> str:
        mean = format_time(self.mean, self.stderr)
        if not self.count:
            mean = f"at least {mean}"
        kind = check.plural("split" if self.tripped is None else "event", self.count)
        step = f", {describe_step(self.scheme, self.dt)}" if self.scheme == "balanced" else ""
        record = f"{self.count:,} {kind} in {format_time(self.exposure)}{step}"
        head = f"Mean time {mean} ({record}){share_of_trips(self.tripped)}"
        return "\n  ".join([head, *(self._notes or [])])


def replay(
    grid: Grid | System,
    series: Placement,
    scale: Scale = None,
    *,
    dispatch: pd.DataFrame | None = None,
    trip_at: float | None = None,
    relay_time: float | None = None,
    dt: float | None = None,
    time_limit: float | None = None,
    progress: bool = True,
) -> Replay:
    """The mean time to a split or a trip if p is the record itself, times `scale`.

    p is interpolated linearly between two values, and never across a gap. After an event, the run
    waits until the flow on that line has been back at its plan, and its relay has followed. Relays
    remember across a gap of up to a quarter of `relay_time`; after a longer one, three relay times
    are not counted. See :doc:`/book/data`.

    Parameters
    ----------
    grid
        A `Grid`, or a `System` whose grid and relays are used.
    series
        A DataFrame with a time index and a column for each bus label; a dictionary with one series
        or several for each label; or a list with one per node (None: no noise). These are aligned
        by their time stamps, and played where all have data. A single `Series` is played at each
        noisy node with another offset, so that they are independent.
    scale
        The per-unit power for one unit of the data. By default they are MW, on `grid.base`. It is
        one number, or one for each node or bus label, with 0 where there is no noise. A negative
        one mirrors the record.
    dispatch
        The planned net injection, as such a DataFrame. It takes the place of `grid.power`, and is
        linear between its rows. It is in MW, unless `scale` is one number. The series are added to
        it as they are. Without it, each series' mean is taken to be part of `grid.power`.
    trip_at, relay_time
        As for a `System`.
    dt
        The longest step, in seconds. By default the grid is kept in balance where the record or
        the relays are much slower than its swings and it nears no fold. Elsewhere, and with a `dt`
        that is short enough, the swings are followed.
    time_limit, progress
        As for `sample`.

    Returns
    -------
    Replay
        With the mean time and its standard error in seconds, and the `count` of events.

    Raises
    ------
    ValueError
        If a label is no bus; if a table has no times; if the data share no times, or the series no
        interval; if they are too short for the relays; or if the dispatch is far out of balance
        or has no operating point.
    TimeoutError
        At the `time_limit`.

    Warns
    -----
    DataWarning
        If the record holds no event, is too coarse to show the peaks, or is mostly lost to gaps.
    CoarseStepWarning, LongRunWarning
        As for `sample`.

    Examples
    --------
    >>> import numpy as np
    >>> import rarevents as rv
    >>> grid = rv.Grid([0.6, -0.6], 0.05, 0.3, [[0, 40], [40, 0]], ratings=[[0, 1], [1, 0]])
    >>> ten_waves = rv.read_series(np.sin(np.linspace(0, 20 * np.pi, 2000)), interval=1)
    >>> rv.replay(grid, {0: ten_waves}, scale=1.0, trip_at=1).count
    10
    """
    began = time.perf_counter()
    dt = None if dt is None else check.positive("dt", dt)
    grid, trip_at, relay_time = grid_and_relays("grid", grid, trip_at, relay_time)
    with Runner(None, time_limit, progress) as runner:
        record = Record.of(grid, series, scale, dispatch)
        replayer = Replayer(grid, record, trip_at, relay_time)
        played = replayer.played(runner, dt)
    events = np.array([each.event for each in played.failures], int)
    lines = line_of(replayer.system, events)
    rows = np.array([each.row for each in played.failures])
    exposure = record.interval * played.at_risk.sum()
    if len(rows):
        mean = exposure / len(rows)
        error = relative_error(rows.astype(int), played.at_risk)
        stderr = mean * max(error, _error_of_copies(replayer.flows, rows, lines))
    else:
        # One gust that the series lacks could have brought an event at each node that plays it.
        copies = 1 if record.copies is None else record.copies.shape[1]
        mean = exposure / (3 * copies)  # with no event, the rate is below 3 / exposure at 95 %
        stderr = math.inf
        kind = "trip" if trip_at else "split"
        message = f"no {kind} in {format_time(exposure)}, so the mean time is only a lower bound"
        message += ". Use a longer record, or extend it with trip_risk or calibrate"
        warn(DataWarning, message)
    times = np.interp(rows, np.arange(len(record.gap)), record.seconds - record.zero)
    if played.scheme == "balanced":  # the middle of the step, since these steps are long
        times = np.maximum(times - played.dt / 2, record.seconds[0] - record.zero)
    return Replay(
        mean=float(mean),
        stderr=float(stderr),
        times=times,
        lines=grid.lines[lines],
        exposure=float(exposure),
        dt=played.dt,
        seconds=time.perf_counter() - began,
        tripped=events >= len(grid.lines) if trip_at else None,
        scheme=played.scheme,
        _notes=list(replayer.notes()) or None,
    )


def _error_of_copies(flows: Flows, rows: Floats, lines: Ints) -> float:
    """The relative error if one series is played at several nodes, and else 0."""
    record = flows.record
    if record.copies is None:
        return 0.0
    ends = np.ceil(rows).astype(int)
    causes = flows.factors[lines] * record.values[ends]
    causes *= np.sign(causes.sum(axis=1, keepdims=True))
    return relative_error_of_copies(record.copies[ends], causes, len(record.gap))
