"""The planned injection at each bus, linear between its rows. A grid's own power is a fixed one."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rarevents._base import Floats, Ints, check, checkpoint
from rarevents._paper.model import Grid, Network
from rarevents._paper.reductions.sensitivity import injected

from .placement import per_unit_of_mw, timed_rows


class Dispatch(NamedTuple):
    seconds: Floats  # the time of each row
    power: Floats  # (row, node), per unit and balanced
    sines: Floats  # (line, row): sin θ across each line, which is its flow over its capacity
    interval: float  # infinite for the grid's own power

    @classmethod
    def of(cls, grid: Grid, table: pd.DataFrame | None, scale: Any) -> "Dispatch":
        """One number as `scale` is the unit of this table too. Otherwise it is in MW."""
        if table is None:
            sines = np.tile(np.sin(grid._across)[:, None], 2).astype(np.float32)
            return cls(np.array([-1e18, 1e18]), np.tile(grid.power, (2, 1)), sines, np.inf)
        check.instance("dispatch", table, pd.DataFrame)
        rows, seconds, interval = timed_rows("dispatch", table)
        unit = scale if isinstance(scale, Real) else per_unit_of_mw(grid)
        power: Floats = np.zeros((len(rows), len(grid.power)))
        for label, column in zip(table.columns, rows.T, strict=True):
            power[:, grid._node(label, "dispatch has the column")] += unit * column

        def date(row: Any) -> Any:
            return dates(seconds[row], table.index.tz)

        surplus = power.sum(axis=1)
        generation = np.abs(power).sum(axis=1).mean() / 2
        worst = np.abs(surplus).argmax()
        if abs(surplus[worst]) > 0.1 * generation:  # more than losses could explain
            raise ValueError(
                f"dispatch is far out of balance: at {date(worst)} it sums to "
                f"{surplus[worst] / unit:+.4g}, and it usually carries {generation / unit:.4g}. It "
                "must be the net injection, generation less load, at every bus"
            )
        power = injected(grid, power.T).T
        sines = np.empty((len(grid.lines), len(power)), np.float32)
        for part in np.array_split(np.arange(len(power)), 1 + power.size // 2**17):  # for the cache
            sines[:, part] = _sines(grid._network, power[part].T)
            lost = part[np.isnan(sines[0, part])]
            if len(lost):
                raise ValueError(
                    f"dispatch has no stable operating point at {date(lost[0])}: the lines cannot "
                    f"carry it. Check its unit, which is taken to be {unit:g} p.u."
                )
        return cls(seconds, power, sines, interval)

    @property
    def moves(self) -> bool:
        return self.interval < np.inf

    def position(self, seconds: Floats) -> tuple[Ints, Floats]:
        """For each time, the row before it and the share of the way to the next."""
        position = np.interp(seconds, self.seconds, np.arange(len(self.seconds)))
        row = position.astype(int).clip(max=len(self.seconds) - 2)
        return row, position - row

    def covers(self, seconds: Floats) -> np.ndarray:
        """Whether each time is that of a row, or lies between two with no gap."""
        row, share = self.position(seconds)
        known = (np.diff(self.seconds)[row] < 1.5 * self.interval) | (share % 1 == 0)
        return known & (seconds >= self.seconds[0]) & (seconds <= self.seconds[-1])


def dates(seconds: Any, zone: Any) -> Any:
    """Seconds since 1970 as time stamps, to a millisecond. Without a zone they are naive."""
    return pd.to_datetime(np.rint(1000 * seconds), unit="ms", utc=True).tz_convert(zone)


def _sines(network: Network, power: Floats) -> Floats:
    """The power flow for each column of `power`; NaN for the first that has no stable one.

    The chord method solves all columns with one matrix. Newton's method takes those that are left.
    """
    checkpoint()
    unloaded = np.zeros(network.size)
    stiffness = network.stiffness(unloaded)
    angle = stiffness.solve(power)
    for _ in range(12):
        sines = np.sin(network.across(angle))
        change = stiffness.solve(power - network.incidence.T @ (network.capacity[:, None] * sines))
        angle += change
        unsettled = np.abs(change).max(axis=0) > 1e-5
        if not unsettled.any():
            break
    for column in np.flatnonzero(unsettled):
        reached, angle[:, column] = network.follow(unloaded, unloaded, power[:, column], 1.0, 0.01)
        if reached < 1:
            angle[:, column] = np.nan
            break
    return np.sin(network.across(angle))
