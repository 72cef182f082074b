"""The measured data as one table on one clock, with a row for each time that all of them have."""

import math
from collections.abc import Iterator
from datetime import timedelta, timezone
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rarevents._base import DataWarning, Floats, Ints, check, warn
from rarevents._paper.model import Grid

from .dispatch import Dispatch, dates
from .placement import Placement, Scale, Site, placed
from .series import Series


class Record(NamedTuple):
    nodes: Ints  # those with a series
    values: Floats  # (row, such node): p, the deviation from the plan
    means: Floats  # that were taken off those columns
    seconds: Floats  # the time stamp of each row
    gap: Floats  # the seconds that are missing after each row
    interval: float
    dispatch: Dispatch
    sites: list[Site]
    copies: Ints | None  # (row, such node): the row of the one series that all nodes share

    @property
    def joined(self) -> np.ndarray:
        """Whether the next row follows without a gap."""
        return self.gap == 0

    @property
    def zero(self) -> float:
        """The time stamp of the first site's first row, from which results count their seconds."""
        first = self.sites[0]
        return (first.source._origin or 0) if isinstance(first.source, Series) else first.seconds[0]

    @classmethod
    def of(
        cls, grid: Grid, series: Placement, scale: Scale, table: pd.DataFrame | None
    ) -> "Record":
        """Without a `table` of the dispatch, each series' mean is taken to be in `grid.power`."""
        sites = placed(grid, series, scale)
        if table is None:
            sites = [site for site in sites if np.ptp(site.values) > 0]
            if not sites:
                raise ValueError("series never changes, so there is no fluctuation to replay")
        elif isinstance(series, Series) and len(sites) > 1:
            raise ValueError("with dispatch, series must be a DataFrame or a dictionary by bus")
        dispatch = Dispatch.of(grid, table, scale)
        _check_dates(sites, table)
        first = sites[0]
        ticks, rows = _on_one_clock(sites)
        seconds = _first_tick(first) + first.interval * ticks
        missing = np.diff(ticks, append=np.inf) - 1
        copies = None
        if isinstance(series, Series) and len(sites) > 1:
            # Shifted as far apart as possible, the copies are independent. Each starts again once.
            shifts = np.arange(len(sites)) * len(rows) // len(sites)
            copies = (np.arange(len(rows))[:, None] + shifts) % len(rows)
            rows, missing = rows[copies, 0], missing[copies].max(axis=1)

        nodes, columns = np.unique([site.node for site in sites], return_inverse=True)
        values = np.zeros((len(rows), len(nodes)), order="F")
        means = np.zeros(len(nodes))
        for site, column, own_rows in zip(sites, columns, rows.T, strict=True):
            mean = 0 if dispatch.moves else site.values.mean()
            values[:, column] += site.values[own_rows] - mean
            means[column] += mean
        gap = first.interval * missing
        record = cls(nodes, values, means, seconds, gap, first.interval, dispatch, sites, copies)
        if not record.joined.any():
            raise ValueError(
                "series has no two successive times with a value at every noisy node: "
                + _why_disjoint(sites)
            )
        if copies is None:
            warn(DataWarning, *_doubts_of_clocks(sites, rows))
        return record._under_dispatch() if dispatch.moves else record

    def _under_dispatch(self) -> "Record":
        """The rows that the plan covers. If it is the finer, rows are filled in for its sake."""
        parts = math.ceil(self.interval / self.dispatch.interval)
        rows = np.arange(len(self.gap))
        between = rows[self.joined, None] + np.arange(parts) / parts
        position = np.union1d(between, rows)
        seconds = np.interp(position, rows, self.seconds)
        covered = self.dispatch.covers(seconds)
        position, seconds = position[covered], seconds[covered]
        interval = self.interval / parts
        gap = interval * np.rint(np.diff(seconds, append=np.inf) / interval - 1)
        if not np.any(gap == 0):
            ends = *self.seconds[[0, -1]], *self.dispatch.seconds[[0, -1]]
            message = "series ({} to {}) and dispatch ({} to {}) do not overlap"
            raise ValueError(message.format(*(_date(each, self.sites[0]) for each in ends)))
        values = np.column_stack([np.interp(position, rows, column) for column in self.values.T])
        return self._replace(values=values, seconds=seconds, gap=gap, interval=interval)


def zone_of(site: Site) -> Any:
    """Its time zone, or None. A `Series` knows only the offset of its first row from UTC."""
    if isinstance(site.source, pd.Series):
        return site.source.index.tz
    if site.source.start is None or site.source._origin is None:
        return None
    minutes = round((pd.Timestamp(site.source.start).timestamp() - site.source._origin) / 60)
    return timezone(timedelta(minutes=minutes)) if minutes else None


def is_dated(site: Site) -> bool:
    return isinstance(site.source, pd.Series) or site.source.start is not None


def _check_dates(sites: list[Site], table: pd.DataFrame | None) -> None:
    """All must be on a common clock, or there is no telling which values are simultaneous."""
    dated = {is_dated(site): site.name for site in sites}
    # Times of a `Series` without an offset count as UTC, since it cannot tell "Z" from none.
    sure = [site for site in sites if isinstance(site.source, pd.Series) or zone_of(site)]
    zoned = {zone_of(site) is not None: site.name for site in sure}
    if table is not None:
        dated[True] = zoned[table.index.tz is not None] = "dispatch"
        if not sure and table.index.tz is not None and table.index[0].utcoffset():
            warn(DataWarning, "dispatch has a time zone, so the times of series are taken as UTC")
    for what, found in [("dates", dated), ("a time zone", zoned)]:
        if len(found) > 1:
            raise ValueError(
                f"series must all have {what}, or none, so that they can be aligned; but "
                f"{found[True]} has, and {found[False]} has not"
            )


def _first_tick(site: Site) -> float:
    """The time near its first stamp from which most stamps lie a whole number of intervals."""
    turns = np.exp(2j * np.pi * (site.seconds - site.seconds[0]) / site.interval)
    offset = np.angle(turns.mean()) / (2 * np.pi)
    return site.seconds[0] + site.interval * round(offset, 2)


def _on_one_clock(sites: list[Site]) -> tuple[Ints, Ints]:
    """The ticks of the first site's clock at which all have a value, and each site's row there.

    A value goes to the tick that is nearest to its own stamp.
    """
    first = sites[0]
    zero = _first_tick(first)
    columns = []
    for site in sites:
        if not np.isclose(site.interval, first.interval, rtol=1e-9):
            raise ValueError(
                f"series must all have one interval, but {first.name} has {first.interval:g} s "
                f"and {site.name} has {site.interval:g} s; average them to the longest"
            )
        # Stamps of different kinds, such as times of day and a stopwatch, start together.
        shift = 0 if _kind(site) == _kind(first) else first.seconds[0] - site.seconds[0]
        ticks = (site.seconds + shift - zero) / first.interval
        off = np.median(np.abs(ticks - np.rint(ticks)))
        if site is not first and off > 0.2:
            raise ValueError(
                f"series must share their times, but most of those of {first.name} and "
                f"{site.name} lie {off * first.interval:.3g} s apart, at an interval of "
                f"{first.interval:g} s"
            )
        columns.append(np.rint(ticks).astype(np.int64))
    common = columns[0][np.diff(columns[0], prepend=-np.inf) > 0]
    for own in columns[1:]:
        common = common[np.isin(common, own)]
    return common, np.array([own.searchsorted(common) for own in columns], np.int32).T


def _kind(site: Site) -> Any:
    source = site.source
    return is_dated(site) or (source._origin is None, source._clock is None)


def _date(seconds: float, site: Site) -> str:
    return f"{dates(seconds, zone_of(site)):%Y-%m-%d %H:%M}"


def _why_disjoint(sites: list[Site]) -> str:
    early = min(sites, key=lambda site: site.seconds[-1])
    late = max(sites, key=lambda site: site.seconds[0])
    if early.seconds[-1] > late.seconds[0] or not is_dated(early):
        return f"their times leave no overlap. The fewest values are in {_sparsest(sites)}"
    end, start = _date(early.seconds[-1], early), _date(late.seconds[0], late)
    return f"they do not overlap. {early.name} ends at {end}, and {late.name} starts at {start}"


def _sparsest(sites: list[Site]) -> str:
    """The three sites with the fewest values, for a message."""
    ranked = sorted(sites, key=lambda site: len(site.values))
    return check.listing(f"{site.name} ({len(site.values):,})" for site in ranked[:3])


def doubts_of_overlap(record: Record) -> Iterator[str]:
    """If the gaps of some sites, or those of the plan, make most values of the others unusable."""
    longest = max(len(site.values) for site in record.sites)
    kept = round(len(record.gap) * record.interval / record.sites[0].interval)
    if kept < longest / 2:
        planned = " and a dispatch" if record.dispatch.moves else ""
        yield (
            f"only {kept:,} of up to {longest:,} times have a value at every site{planned}, and "
            f"the result uses only those. The fewest values are in {_sparsest(record.sites)}; "
            "leave out such sites to use more of the record"
        )


def _doubts_of_clocks(sites: list[Site], rows: Ints) -> Iterator[str]:
    """If simultaneous values have different local times in their files."""
    clocks = [getattr(site.source, "_clock", None) for site in sites]
    local = [clock[own] for clock, own in zip(clocks, rows.T, strict=True) if clock is not None]
    apart = float(np.ptp(local, axis=0).max()) if local else 0
    if apart > sites[0].interval:
        yield (
            f"values that are taken as simultaneous differ by up to {apart:g} s on their files' "
            "clocks. That is right only if each file states its offset from UTC; if not, give all "
            "times in UTC"
        )
