"""`trip_risk` on measured farms and on a moving dispatch, in direct points and beside NumPy."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from rare import direct_cost
from timing import best_time, job, peak_memory

import rarevents as rv
from booktools import YEAR, farms, operation, rated

# The case, the years, and a `trip_at` above its loading at rest
JOBS = [("case_RTS_GMLC", 1, 1.0), ("case_RTS_GMLC", 10, 1.0), ("case1354pegase", 1, 1.2)]


def problem(name, years):
    """Further years are the first, with each farm shifted by some weeks."""
    grid, (_, table) = rated.case(name), farms.year("sa")
    random = np.random.default_rng(0)
    buses = random.choice(len(grid.labels), table.shape[1], replace=False)
    sites = {}
    for bus, farm in zip(buses, table.T, strict=True):
        shifts = [0, *farms.WEEK * random.integers(farms.WEEKS, size=years - 1)]
        values = np.concatenate([np.roll(farm, shift) for shift in shifts])
        sites[grid.labels[bus]] = rv.read_series(values, interval=farms.INTERVAL)
    return grid, sites


def risk_of(grid, sites, trip_at):
    return rv.trip_risk(grid, sites, 0.003, trip_at, relay_time=60, progress=False)


def operated(name, years):
    """The grid, its deviations and its plan.

    On another grid, every injection follows RTS-GMLC's load, and its wind is at 24 random buses.
    """
    grid, (planned, deviations) = rated.case(name), operation.year()
    if name != "case_RTS_GMLC":
        load = planned.clip(upper=0).sum(axis=1)
        planned = pd.DataFrame(
            np.outer(load / load.min(), grid.base * grid.power), load.index, grid.labels
        )
        buses = np.random.default_rng(0).choice(grid.labels, 24, replace=False)
        wind = [np.roll(deviations.to_numpy() / 2, k * farms.WEEK, axis=0) for k in range(6)]
        deviations = pd.DataFrame(np.hstack(wind), deviations.index, buses)
    tables = [
        pd.concat(each.shift(freq=f"{366 * k}D") for k in range(years))
        for each in (deviations, planned)
    ]
    return grid, *tables


def all_tables(grid, deviations, planned):
    risk = rv.trip_risk(
        grid, deviations, dispatch=planned, trip_at=1.2, relay_time=60, progress=False
    )
    return risk.events, risk.to_frame(), risk.return_levels(YEAR)


def plain_product(grid, deviations, planned):
    """The highest linear flow on each line, a week at a time: no relay, no events and no tail."""
    incidence = grid._network.incidence.toarray()
    weighted = grid._network.capacity[:, None] * incidence
    ptdf = weighted @ np.linalg.inv(incidence.T @ weighted + 1)
    of_plan = planned.reindex(columns=grid.labels).to_numpy() @ ptdf.T
    factors = ptdf[:, [grid.labels.index(bus) for bus in deviations]]
    highest = 0
    for first in range(0, len(deviations), farms.WEEK):
        hours = np.arange(first, min(first + farms.WEEK, len(deviations))) // 12
        flows = of_plan[hours] + deviations.to_numpy()[first : first + farms.WEEK] @ factors.T
        highest = np.maximum(highest, np.abs(flows).max(axis=0))
    return highest


def with_dispatch():
    for name, years in [("case_RTS_GMLC", 1), ("case_RTS_GMLC", 4), ("case1354pegase", 1)]:
        given, direct = operated(name, years), direct_cost()
        repeats = 5 if (name, years) == ("case_RTS_GMLC", 1) else 1
        seconds, _ = best_time(lambda given=given: all_tables(*given), repeats)
        plain, _ = best_time(lambda given=given: plain_product(*given), repeats)
        memory = peak_memory(
            f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); import risk; "
            f"risk.all_tables(*risk.operated({name!r}, {years}))"
        )
        note = f"{seconds / direct:.1f} direct points; {seconds / plain:.0f} PTDF products"
        label = f"{name}, {years} year{'s' if years > 1 else ''} of dispatch, all three tables"
        yield job(label, seconds, f"{note}; {memory:,.0f} MB")


def measure():
    warnings.simplefilter("ignore")
    jobs = list(with_dispatch())
    for name, years, trip_at in JOBS if "RAREVENTS_DATA" in os.environ else []:
        given, direct = (*problem(name, years), trip_at), direct_cost()
        seconds, _ = best_time(lambda given=given: risk_of(*given), 3 if years == 1 else 1)
        memory = peak_memory(
            f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); import risk; "
            f"risk.risk_of(*risk.problem({name!r}, {years}), {trip_at})"
        )
        note = f"{seconds / direct:.1f} direct points; {memory:,.0f} MB"
        jobs.append(job(f"{name}, {years} year{'s' if years > 1 else ''}", seconds, note))
    return {"jobs": jobs}
