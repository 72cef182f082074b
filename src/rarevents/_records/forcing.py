"""Measured series as the fluctuation at the nodes of a grid."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np

from rarevents._base import Floats, Ints, check
from rarevents._paper.model import Grid

from .placement import Placement, Scale, Site, placed
from .series import Series


class Forcing(NamedTuple):
    """The measured fluctuation p at the noisy nodes, minus its mean."""

    sites: list[Site]
    nodes: Ints  # the noisy ones
    values: Floats  # (row, noisy node)
    time: Floats  # of each row, on the clock of the first series
    joined: np.ndarray  # whether the next row follows at every node without a gap
    gap: Floats  # or else the seconds that are missing there
    interval: float
    doubts: list[str]
    origin: Ints | None  # (row, noisy node): the row of the one series that all nodes share

    @classmethod
    def of(cls, grid: Grid, series: Placement, scale: Scale) -> "Forcing":
        """Place the series at their nodes, and align them in time."""
        sites = placed(grid, series, scale)
        origin = None
        doubts = []
        if isinstance(series, Series):
            rows = _shifted_copies(len(series.values), len(sites))
            if len(sites) > 1:
                origin = np.column_stack(rows)
        else:
            rows = _simultaneous(sites)
            doubts = _doubts_of_clocks(sites, rows)

        nodes, columns = np.unique([site.node for site in sites], return_inverse=True)
        values = np.zeros((len(rows[0]), len(nodes)))
        missing = np.zeros(len(rows[0]))
        for site, column, at in zip(sites, columns, rows, strict=True):
            values[:, column] += site.scale * (site.series.values[at] - site.series.values.mean())
            skipped = np.diff(site.series._slots[at], append=-1) - 1.0
            skipped[skipped < 0] = np.inf  # at the end, and where an offset series starts again
            missing = np.maximum(missing, skipped)
        if missing.all():
            raise ValueError(
                "series has no two successive times with a value at every noisy node"
                + _why_disjoint(sites)
            )
        first = sites[0].series
        return cls(
            sites=sites,
            nodes=nodes,
            values=values,
            time=first.time[rows[0]],
            joined=missing == 0,
            gap=first.interval * missing,
            interval=first.interval,
            doubts=doubts,
            origin=origin,
        )


def _shifted_copies(length: int, copies: int) -> list[Ints]:
    """The rows of one series for several nodes, shifted cyclically and as far apart as possible."""
    rows = np.arange(length)
    return [np.roll(rows, -k * length // copies) for k in range(copies)]


def _simultaneous(sites: list[Site]) -> list[Ints]:
    """The rows of each series at the times that all have."""
    shifts = [_shift(site, sites[0]) for site in sites]
    common = sites[0].series._slots
    for site, shift in zip(sites, shifts, strict=True):
        common = common[np.isin(common, site.series._slots + shift)]
    rows: list[Ints] = []
    for site, shift in zip(sites, shifts, strict=True):
        rows.append(np.searchsorted(site.series._slots, common - shift))
    return rows


def _shift(site: Site, first: Site) -> int:
    """The number of intervals by which `site` starts after `first`, if the two can be aligned."""
    interval = site.series.interval
    if not np.isclose(interval, first.series.interval, rtol=1e-9):
        raise ValueError(
            f"series must all have one interval, but {first.name} has {first.series.interval:g} s "
            f"and {site.name} has {interval:g} s; average them to the longest"
        )
    if (site.series.start is None) != (first.series.start is None):
        raise ValueError(
            "series must all have dates, or none, so that they can be aligned; but "
            f"{first.name} and {site.name} differ in that"
        )
    delay = _delay(site.series, first.series)
    shift = round(delay / interval)
    if abs(delay / interval - shift) > 0.1:  # values further apart are not simultaneous
        raise ValueError(
            f"series must share their times, but {first.name} and {site.name} start "
            f"{delay:g} s apart, which is no multiple of {interval:g} s"
        )
    return shift


def _delay(series: Series, other: Series) -> float:
    """The seconds by which `series` starts after `other`; 0 unless both have times of one kind."""
    same_kind = (series._clock is None) == (other._clock is None)
    if series._origin is None or other._origin is None or not same_kind:
        return 0.0
    return series._origin - other._origin


def _why_disjoint(sites: list[Site]) -> str:
    """The end of an error message, which explains why the sites have no times in common."""

    def moment(site: Site, row: int) -> float:
        return _delay(site.series, sites[0].series) + site.series.time[row]

    def date(site: Site, row: int) -> str:
        seconds = site.series.time[row]
        if site.series.start is None:
            return f"{seconds:g} s"
        return f"{site.series.start + timedelta(seconds=seconds):%Y-%m-%d %H:%M}"

    early = min(sites, key=lambda site: moment(site, -1))
    late = max(sites, key=lambda site: moment(site, 0))
    if moment(early, -1) <= moment(late, 0):
        return (
            f": the records do not overlap. {early.name} ends at {date(early, -1)}, and "
            f"{late.name} starts at {date(late, 0)}"
        )
    return f": their gaps leave no overlap. The fewest values are in {_sparsest(sites)}"


def _sparsest(sites: list[Site]) -> str:
    """The three sites with the fewest values, for a message."""
    ranked = sorted(sites, key=lambda site: len(site.series.values))
    return check.listing(f"{site.name} ({len(site.series.values):,})" for site in ranked[:3])


def doubts_of_overlap(record: Forcing) -> list[str]:
    """A warning if the gaps of some sites make most values of the others unusable."""
    longest = max(len(site.series.values) for site in record.sites)
    kept = len(record.time)
    if kept >= 0.5 * longest:
        return []
    return [
        f"only {kept:,} of up to {longest:,} times have a value at every site, and the result "
        f"uses only those. The fewest values are in {_sparsest(record.sites)}; leave out such "
        "sites to use more of the record"
    ]


def _doubts_of_clocks(sites: list[Site], rows: list[Ints]) -> list[str]:
    """A warning if simultaneous values have different local times in their files."""
    earliest = np.full(len(rows[0]), np.inf)
    latest = np.full(len(rows[0]), -np.inf)
    for site, at in zip(sites, rows, strict=True):
        clock = site.series._clock
        if clock is not None:
            earliest = np.minimum(earliest, clock[at])
            latest = np.maximum(latest, clock[at])
    apart = float((latest - earliest).max(initial=0))
    if apart <= sites[0].series.interval:
        return []
    return [
        f"values that are taken as simultaneous differ by up to {apart:g} s on their files' "
        "clocks. That is right only if each file states its offset from UTC; if not, give all "
        "times in UTC"
    ]
