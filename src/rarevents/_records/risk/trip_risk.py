"""From a record of many sites to the mean time between trips, and its interval."""

import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

from rarevents._base import DAY, DataWarning, check, warn
from rarevents._base.runner import Runner
from rarevents._paper.model import Grid, System, limits, line_name
from rarevents._records.dispatch import dates
from rarevents._records.placement import Placement, Scale
from rarevents._records.record import Record, doubts_of_overlap, is_dated, zone_of
from rarevents._records.replay.events import Played, Replayer
from rarevents._trips.protection import grid_and_relays

from .overloads import OverloadCounter, line_risk
from .results import TripRisk, bounded, doubts_of_reach

_LISTED = 10  # lines


def trip_risk(
    grid: Grid | System,
    series: Placement,
    scale: Scale = None,
    trip_at: float | None = None,
    relay_time: float | None = None,
    *,
    dispatch: pd.DataFrame | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    progress: bool = True,
) -> TripRisk:
    """How often a line trips under the weather of a record, which one, and how sure that is.

    The record is played through the grid as by `replay`, which keeps all dependence between its
    sites. Each line's overloads are counted by its own flow. Where they are few, a Weibull tail
    extends the share of the headroom that its peaks use.
    See :doc:`/book/sites` for the method, and :doc:`/book/yours` for a whole example.

    Parameters
    ----------
    grid
        With ratings. If a `System` stands in its place, its grid and its relays are used.
    series, scale, dispatch
        As for `replay`, with at least seven days of simultaneous records. `series` are the
        deviations from the plan. Without a `dispatch`, they should be detrended.
    trip_at, relay_time
        As for a `System`, but `trip_at` is 1 unless given.
    seed
        For the resampling.
    time_limit, progress
        As for `sample`.

    Returns
    -------
    TripRisk
        With the mean seconds between trips as `mean`, its 90 % interval from `low` to `high`, and
        the lines at risk; and the tables `events`, `to_frame` and `return_levels`.

    Raises
    ------
    ValueError
        As for `replay`, and if the record is under seven days long or has too few peaks.
    TimeoutError
        At the `time_limit`.

    Warns
    -----
    DataWarning
        If the time is only a lower bound or over ten times the record's length, if a dated record
        lacks a season, if the grid may split before a line trips, and if the series' means or slow
        parts belong in a `dispatch`.

    Examples
    --------
    >>> import numpy as np
    >>> import rarevents as rv
    >>> grid = rv.Grid([0.6, -0.6], 0.05, 0.3, [[0, 40], [40, 0]], ratings=[[0, 1], [1, 0]])
    >>> wind = rv.read_series(np.random.default_rng(0).laplace(size=20_000), interval=120)
    >>> risk = rv.trip_risk(grid, {0: wind}, scale=0.35, relay_time=300)
    >>> risk.low < risk.mean < risk.high
    True
    >>> risk.lines.tolist()
    [[0, 1]]
    """
    began = time.perf_counter()
    seed = check.integer("seed", seed, 0)
    grid, trip_at, relay_time = grid_and_relays("grid", grid, trip_at, relay_time)
    with Runner(None, time_limit, progress) as runner:
        record = Record.of(grid, series, scale, dispatch)
        replayer = Replayer(grid, record, 1.0 if trip_at is None else trip_at, relay_time)
        _check_record(replayer.system, record)
        played = replayer.played(runner, readings=True)
        counter = OverloadCounter(replayer, played, seed)
        lines = counter.lines(runner)
    exposure = record.interval * float(played.at_risk.sum())
    mean, low, high = bounded(counter.periods_of_grid(lines), exposure)
    listed = [each for rank, each in enumerate(lines) if rank < _LISTED or each.reach > 1]
    first = record.sites[0]
    risk = TripRisk(
        mean=mean,
        low=low,
        high=high,
        count=len(played.failures),
        exposure=exposure,
        reach=max(each.reach for each in lines),
        by_line=[line_risk(grid, replayer, each) for each in listed if len(each.excursions.rise)],
        seconds=time.perf_counter() - began,
        _block=counter.block_name,
        _records=[each.record for each in lines],
        _zone=str(zone_of(first) or "naive") if is_dated(first) else None,
        _notes=[*_assumptions(grid, record), *replayer.notes()],
    )
    warn(DataWarning, *doubts_of_overlap(record), *_doubts_of_seasons(record))
    warn(DataWarning, *doubts_of_reach("the mean time", mean, exposure))
    warn(DataWarning, *_doubts_of_splits(grid, played, counter, risk.reach))
    if dispatch is None:
        warn(DataWarning, *_doubts_of_fixed_plan(replayer, lines[0].line))
    return risk


def _check_record(system: System, record: Record) -> None:
    if record.copies is not None:
        raise ValueError(
            "series must be a DataFrame or a dictionary by bus label, or a list with one per node: "
            "copies of one series say nothing of how sites move together. replay plays such copies"
        )
    days = len(np.unique((record.seconds[record.joined] - record.zero) // DAY))
    if days < 7:
        raise ValueError(
            f"series is too short: all sites have data on {days} {check.plural('day', days)}, and "
            "an interval needs at least 7. replay counts the trips of any record"
        )
    if np.all(limits(system) == np.pi):
        raise ValueError(
            f"trip_at={system.trip_at:g} puts every line's limit above its capacity, so none can "
            "trip; lower it, or count the splits with replay"
        )


def _assumptions(grid: Grid, record: Record) -> Iterator[str]:
    """For the printed result."""
    unit, name = (grid.base, "MW") if grid.base else (1, "p.u.")
    notable = np.flatnonzero(np.abs(record.means) > 0.01 * record.values.std(axis=0))
    means = [f"{unit * record.means[k]:.3g} at {grid.labels[record.nodes[k]]}" for k in notable]
    if record.dispatch.moves:
        yield "the series are added to the dispatch as they are; no means are removed"
    elif means:
        yield f"means removed, as part of the grid's own power ({name}): {check.listing(means, 4)}"
    else:
        yield "the series' means are removed, and were next to nothing"
    shares = grid.damping / grid.damping.sum()
    largest = np.argsort(-shares, kind="stable")[: max(1, np.sum(shares >= 0.005))]
    buses = [f"{grid.labels[node]} ({100 * shares[node]:.0f} %)" for node in largest]
    yield f"the imbalance is shared as the damping is, by bus {check.listing(buses, 3)}"


def _doubts_of_fixed_plan(replayer: Replayer, line: int) -> Iterator[str]:
    """If the series hold what an operator would plan for. `line` is the riskiest."""
    system, record, factors = replayer.system, replayer.record, replayer.flows.factors
    # A mean that is the bus's own power is surely in the grid.
    is_known = np.isclose(record.means, system.grid.power[record.nodes], rtol=0.1, atol=0)
    shift = np.abs(factors @ np.where(is_known, 0, record.means))
    headroom = np.sin(limits(system)) - np.abs(np.sin(system.grid._across))
    parts = []
    if np.any((shift > 0.1 * headroom) & (headroom > 0)):  # a tenth can double a rate
        parts.append("means that matter, which are removed as if the grid's power held them")
    change = pd.Series(record.values @ factors[line])
    if change.groupby(record.seconds // (6 * 3600)).transform("mean").var() > change.var() / 2:
        parts.append("mostly changes that last for hours, which an operator would follow")
    if parts:
        yield (
            f"the series have {', and '.join(parts)}. Give the plan as dispatch=, and only the "
            "deviations from it as series"
        )


def _doubts_of_seasons(record: Record) -> Iterator[str]:
    if not is_dated(record.sites[0]):
        return
    months = np.unique(dates(np.unique(record.seconds // DAY) * DAY, None).month)
    lacking = int(np.diff(months, append=months[0] + 12).max()) - 1
    if lacking >= 3:  # a season
        yield (
            f"the record lacks {lacking} months of the year in a row, and the interval holds only "
            "for its own seasons; another can have several times as many trips"
        )


def _doubts_of_splits(
    grid: Grid, played: Played, counter: OverloadCounter, reach: float
) -> Iterator[str]:
    splits = sum(each.event < len(grid.lines) for each in played.failures)
    line = int(counter.way_to_capacity.argmax())
    share = counter.way_to_capacity[line]
    if splits:
        yield (
            f"{splits:,} of the record's events are splits, of which the relays' readings tell "
            "nothing, so the grid fails more often than this; count them with replay"
        )
    elif share > 0.8 * min(reach, 1):
        yield (
            f"the flow on line {line_name(grid.labels, grid.lines[line])} goes {100 * share:.2g} % "
            "of the way to its stability limit, so the grid may split first; only trips count here"
        )
