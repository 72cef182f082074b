"""A measured year at many wind farms: their dependence, and tails tested on held-out weeks."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import genpareto, poisson

import rarevents as rv

from . import operation
from .measured import DETREND, data_path, quiet_fit
from .rated import case
from .runs import DAY, STORE, YEAR, as_columns

CREDIT = (
    "Australian Energy Market Operator (AEMO), NEMWEB: DISPATCH_UNIT_SCADA and DISPATCHLOAD, 2025"
)
REGIONS = {"New South Wales": "nsw", "South Australia": "sa"}
INTERVAL = 300  # seconds from one row to the next
RELAY_TIME = 60  # seconds
WEEK = 2016  # rows
WEEKS = 52
PASSED = [100, 12, 4]  # the models are compared at levels that the held-out weeks pass so often

_PARETO_PEAKS = 150  # the highest peaks, to which a generalized Pareto tail is fitted
_SELDOM_CAPPED = 0.1  # a farm counts as seldom capped below this share of the time
_HOUR_WINDOW = 13  # the rows in a centred hourly mean
_SHIFTED_SUMS = 40  # the random shifts over which the counts of independent farms are averaged


_TAIL_PROBABILITY = 0.05  # on each side of a 90 % interval
_SMALLEST_COUNT = 0.5  # replaces a count of 0 in a ratio


def _quietly() -> warnings.catch_warnings:
    """The warnings about 5-minute data and single farms are the same in every trial."""
    return warnings.catch_warnings(action="ignore", category=rv.DataWarning)


def _as_table(sites: dict[str, rv.Series]) -> np.ndarray:
    """(row, site), with NaN in the gaps."""
    table = np.full((WEEK * WEEKS, len(sites)), np.nan)
    for column, series in enumerate(sites.values()):
        rows = np.rint(series.time / INTERVAL).astype(int)
        inside = rows < len(table)
        table[rows[inside], column] = series.values[inside]
    return table


@cache
def year(region: str) -> tuple[list[str], np.ndarray]:
    """The farms' names, and their output in MW minus its hourly mean."""
    with _quietly():
        sites = rv.read_sites(data_path(f"wind/aemo_{region}_5min.csv.gz"))
    detrended = {name: series.detrended(DETREND) for name, series in sites.items()}
    return list(sites), _as_table(detrended)


def rises(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """How often the values get from zero to each level, which may be negative."""
    counts = []
    for level in levels:
        signed = np.sign(level) * values
        excursion = np.cumsum(signed <= 0)
        counts.append(len(np.unique(excursion[signed > abs(level)])))
    return np.array(counts)


def _against_copies(table: np.ndarray, levels: np.ndarray, random: np.random.Generator) -> dict:
    """The rises of the sum to levels in MW, and of sums with each farm shifted by a random time."""
    total = table.sum(axis=1)
    independent = []
    same_variance = []
    for _ in range(_SHIFTED_SUMS):
        shifted = sum(np.roll(farm, random.integers(len(farm))) for farm in table.T)
        independent.append(rises(shifted, levels))
        same_variance.append(rises(shifted * total.std() / shifted.std(), levels))
    correlations = np.corrcoef(table.T)[np.triu_indices(table.shape[1], 1)]
    return {
        "farms": table.shape[1],
        "days": len(table) * INTERVAL / DAY,
        "correlation": correlations.mean(),
        "record": rises(total, levels),
        "independent": np.mean(independent, axis=0),
        "same variance": np.mean(same_variance, axis=0),
    }


def dependence(region: str, levels: list[float], credit: str, seed: int) -> dict:
    """Compare the summed output of the farms with that of independent copies.

    The three results are for all farms, for those that the market seldom caps, and for the same
    farms at the times when it caps none of them.
    """
    names, table = year(region)
    table = np.nan_to_num(table)
    random = np.random.default_rng(seed)
    with _quietly():
        flags = rv.read_sites(data_path(f"wind/aemo_{region}_capped.csv.gz"))
    is_capped = np.nan_to_num(_as_table(flags)) > 0
    capped = dict(zip(flags, is_capped.T, strict=True))
    seldom = [name for name in capped if 0 < capped[name].mean() < _SELDOM_CAPPED]
    seldom_table = table[:, [names.index(name) for name in seldom]]

    # A cap also shifts the hourly mean of the rows around it.
    any_capped = np.any([capped[name] for name in seldom], axis=0)
    caps_nearby = np.convolve(any_capped, np.ones(_HOUR_WINDOW), "same")
    levels_of_all = np.array(levels) * table.sum(axis=1).std()
    levels_of_seldom = np.array(levels) * seldom_table.sum(axis=1).std()
    return {
        "all": _against_copies(table, levels_of_all, random),
        "seldom capped": _against_copies(seldom_table, levels_of_seldom, random),
        "never capped": _against_copies(seldom_table[caps_nearby == 0], levels_of_seldom, random),
    }


def moving_together(region: str) -> dict:
    """The stored result of `dependence`, at 2 to 8 standard deviations down and up."""
    down = np.arange(-8, -1.9, 0.5).tolist()
    up = np.arange(2, 8.1, 0.5).tolist()
    levels = down + up
    return {"levels": np.array(levels)} | STORE(dependence, region, levels, CREDIT, 0)


def _series(values: np.ndarray, kept: np.ndarray) -> rv.Series:
    """A series with gaps in the rows that are not `kept`."""
    return rv.read_series(np.where(kept, values, np.nan), interval=INTERVAL)


def _a_quarter(random: np.random.Generator, one_season: bool) -> np.ndarray:
    """Mark the rows of a random quarter of the weeks: consecutive weeks, or scattered ones."""
    weeks = random.choice(WEEKS, WEEKS // 4, replace=False)
    if one_season:
        weeks = (weeks[0] + np.arange(WEEKS // 4)) % WEEKS
    return np.isin(np.arange(WEEK * WEEKS) // WEEK, weeks)


def _table_for(seed: int) -> np.ndarray:
    """The year of one region. The regions alternate with the seed."""
    regions = list(REGIONS.values())
    _, table = year(regions[seed % len(regions)])
    return table


def _deviations(weather: str, seed: int, random: np.random.Generator) -> pd.DataFrame:
    """52 weeks of RTS-GMLC's own "modelled" wind, or of a region's farms at random buses."""
    modelled = operation.year()[1].iloc[: WEEK * WEEKS]
    if weather == "modelled":
        return modelled
    table = _table_for(seed)
    buses = random.choice(case("case_RTS_GMLC").labels, table.shape[1])
    return pd.DataFrame(table, modelled.index, buses)


def trial(weather: str, seed: int) -> dict:
    """One line of the dispatched year of RTS-GMLC. `trip_risk` sees a quarter of the weeks.

    It is one of the six lines that get highest, with a limit that the year passes 10 to 20 times.
    """
    random = np.random.default_rng([seed, 4])
    grid, (planned, _) = case("case_RTS_GMLC"), operation.year()
    deviations = _deviations(weather, seed, random)

    def risk_in(rows: np.ndarray | slice, trip_at: float) -> rv.TripRisk:
        options = {"trip_at": trip_at, "relay_time": RELAY_TIME, "progress": False}
        return rv.trip_risk(grid, deviations[rows], dispatch=planned, **options)

    row = {}
    with _quietly():
        levels = risk_in(slice(None), 1.2).return_levels(YEAR / random.uniform(10, 20)).loading
        line = levels.nlargest(6).index[random.integers(6)]
        trip_at = levels[line]
        only = sparse.lil_array(grid.ratings.shape)
        i, j = map(grid.labels.index, line)
        only[i, j] = only[j, i] = grid.ratings[i, j]
        grid = grid.replace(ratings=only)  # the other lines would only take time
        starts = deviations.index.searchsorted(risk_in(slice(None), trip_at).events.start, "right")
        for name, one_season in [("scattered", False), ("season", True)]:
            seen = _a_quarter(random, one_season)
            rates = risk_in(seen, trip_at).to_frame().loc[line]
            years = INTERVAL * deviations[~seen].notna().all(axis=1).sum() / YEAR
            expected = years * rates[["per_year", "per_year_low", "per_year_high"]]
            row[name] = [np.sum(~seen[starts - 1]), *expected]
    return row


def trials(weather: str, seeds: list[int], credit: str) -> dict:
    """For each: the overloads in the other weeks, and the expected, least and most of them."""
    return as_columns([trial(weather, seed) for seed in seeds])


def scores(rows: np.ndarray) -> dict:
    """An interval meets a count if it overlaps the count's own 90 % interval."""
    count, expected, least, most = rows.T
    not_too_few = poisson.cdf(count, least) > _TAIL_PROBABILITY
    not_too_many = poisson.sf(count - 1, most) > _TAIL_PROBABILITY
    met = not_too_few & not_too_many
    with np.errstate(divide="ignore"):
        error = np.abs(np.log(expected / count.clip(min=_SMALLEST_COUNT)))
        width = most / least
    return {"met": met.mean(), "error": np.exp(np.median(error)), "width": np.median(width)}


def unseen_weeks() -> dict:
    """The stored results of 48 `trials` for each kind of weather."""
    credits = {"modelled": operation.CREDIT, "measured": CREDIT}
    return {name: STORE(trials, name, list(range(48)), credit) for name, credit in credits.items()}


def feeder(rating: float) -> rv.Grid:
    """A single line that carries 100 + p, and reaches its rating at p = `rating`.

    The steady flow of 100 is so large that p never reverses it.
    """
    line = np.array([[0, 1], [1, 0]])
    return rv.Grid(
        power=[100, -100],
        inertia=[0.1, 1e3],
        damping=[10, 1e5],
        coupling=1e4 * line,
        ratings=(100 + rating) * line,
    )


def _peaks(values: np.ndarray) -> np.ndarray:
    """The peak of each excursion from zero, the highest first."""
    values = np.nan_to_num(values)
    starts = np.flatnonzero(values <= 0)
    return np.sort(np.maximum.reduceat(values, starts))[::-1]


def pareto_count(peaks: np.ndarray, level: float) -> float:
    """The number of peaks above `level` that a generalized Pareto tail expects."""
    threshold = peaks[_PARETO_PEAKS]
    shape, _, scale = genpareto.fit(peaks[:_PARETO_PEAKS] - threshold, floc=0)
    return _PARETO_PEAKS * genpareto.sf(level - threshold, shape, scale=scale)


def contest(seed: int, passed: list[int]) -> dict:
    """Three models of a random sum of farms, fitted to a quarter of the weeks.

    The levels are those that the other weeks pass `passed` times. The result holds the number of
    passages that each model expects there.
    """
    random = np.random.default_rng([seed, 5])
    table = _table_for(seed)
    weights = random.uniform(0, 1, table.shape[1])
    sign = random.choice([-1, 1])
    total = table @ (weights * sign)
    total = total / np.nanstd(total)
    seen = _a_quarter(random, one_season=False)

    unseen_peaks = _peaks(np.where(seen, np.nan, total))
    levels = np.array([unseen_peaks[count - 1 : count + 1].mean() for count in passed])
    unseen_seconds = INTERVAL * np.sum(~seen)
    with _quietly():
        series = _series(total, seen)
        fit = quiet_fit(series)
        jumps = unseen_seconds / fit.check_levels(levels / series.values.std()).model_time
        (line,) = rv.trip_risk(feeder(levels[0]), {0: series}, 1, progress=False).by_line
    loading = (100 + levels) / (100 + levels[0])  # of the feeder
    weibull = unseen_seconds / line.return_period(loading).mean
    seen_peaks = _peaks(np.where(seen, total, np.nan))
    # The other weeks are three times as many.
    pareto = [3 * pareto_count(seen_peaks, level) for level in levels]
    return {"jumps": jumps, "Pareto": np.array(pareto), "Weibull": weibull}


def contests(seeds: list[int], passed: list[int], credit: str) -> dict:
    """For each model, the expected over the true number of rises, as (trial, level)."""
    expected = as_columns([contest(seed, passed) for seed in seeds])
    return {model: counts / passed for model, counts in expected.items()}


def model_contest() -> dict:
    """The stored results of 60 `contests`."""
    return STORE(contests, list(range(60)), PASSED, CREDIT)
