"""Tests of `trip_risk`'s intervals on simulated records, whose true rate is known."""

import warnings

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import rarevents as rv

from .farms import feeder, pareto_count
from .runs import DAY, STORE, as_columns

DAYS = 90  # in each simulated record
RECORDS = 100  # for each noise
_INTERVAL = 30  # seconds
_CORRELATION_TIME = 1200  # seconds
_RELAY_TIME = 300  # seconds
_RTOL = 0.02  # the relative standard error of the true mean time
_SIGMA = (2 / _CORRELATION_TIME) ** 0.5  # gives p a standard deviation of 1


def _two_sided(sizes: np.ndarray, shares: np.ndarray) -> rv.Noise:
    """Jumps of both signs, with half of the variance."""
    rates = 0.25 * shares / (shares @ sizes**2)
    return rv.Noise(np.append(sizes, -sizes), np.append(rates, rates))


def _cases() -> dict[str, tuple[rv.Noise, float]]:
    """Each noise, and a limit in standard deviations that it reaches once in some years."""
    sizes = np.arange(1, 61) * 0.2 / _SIGMA
    exponential = _two_sided(sizes, np.exp(-sizes * _SIGMA / 0.8))
    power_law = _two_sided(sizes, (1 + sizes * _SIGMA / 2) ** -7)
    return {
        "Gaussian": (rv.Noise(), 4.0),
        "exponential jumps": (exponential, 6.1),
        "power-law jumps": (power_law, 6.5),
    }


def _record(noise: rv.Noise, seed: int) -> rv.Series:
    """A simulated record of p, driven by this noise."""
    decay = np.exp(-_INTERVAL / _CORRELATION_TIME)
    kicks = _SIGMA * noise.increments(_INTERVAL, round(DAYS * DAY / _INTERVAL), seed=seed)
    return rv.read_series(lfilter([decay**0.5], [1, -decay], kicks), interval=_INTERVAL)


def far_trials(noise: rv.Noise, limit: float, seeds: list[int]) -> dict:
    """The true mean time; and for each record, that of `trip_risk` and of a Pareto tail."""
    grid = feeder(limit)
    system = rv.System(
        grid, [_SIGMA, 0], noise, _CORRELATION_TIME, trip_at=1, relay_time=_RELAY_TIME
    )
    truth = rv.sample_rare(system, _RTOL, progress=False)
    rows = []
    for seed in seeds:
        with warnings.catch_warnings(action="ignore", category=rv.DataWarning):
            sites = {0: _record(noise, seed)}
            risk = rv.trip_risk(grid, sites, 1, trip_at=1, relay_time=_RELAY_TIME, progress=False)
        with np.errstate(divide="ignore"):
            pareto = risk.exposure / pareto_count(risk.by_line[0].peaks, 1)
        rows.append({"mean": risk.mean, "low": risk.low, "high": risk.high, "Pareto": pareto})
    return as_columns(rows) | {"truth": truth.mean, "stderr": truth.stderr}


def far_beyond() -> dict[str, dict]:
    """The stored result of `far_trials` for each noise."""
    seeds = list(range(RECORDS))
    found = {}
    for name, (noise, limit) in _cases().items():
        found[name] = STORE(far_trials, noise, limit, seeds)
    return found


def _under_a_plan(days: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Every 5 minutes: a plan with a daily cycle, and deviations of variance 1 with long tails."""
    rows = np.arange(288 * days)
    hourly = 2 * np.sin(2 * np.pi * rows[::12] / 288)
    kicks = np.random.default_rng([seed, 6]).laplace(0, 0.32**0.5, len(rows))
    return np.interp(rows, rows[::12], hourly), lfilter([1], [1, -0.6], kicks)


def planned_trials(limit: float, seeds: list[int]) -> dict:
    """The true overloads a year, counted over 300 years; and each record's rate and interval."""
    count = 0
    for seed in range(10_000, 10_300):
        plan, deviation = _under_a_plan(365, seed)
        count += len(np.unique(np.cumsum(deviation <= 0)[plan + deviation > limit]))
    times = pd.date_range("2025", periods=288 * DAYS, freq="5min")
    rows = []
    for seed in seeds:
        plan, deviation = _under_a_plan(DAYS, seed)
        planned = pd.DataFrame({0: 100 + plan, 1: -100 - plan}, times)[::12]
        deviations = pd.DataFrame({0: deviation}, times)
        with warnings.catch_warnings(action="ignore", category=rv.DataWarning):
            risk = rv.trip_risk(feeder(limit), deviations, 1, dispatch=planned, progress=False)
        rows.append(risk.to_frame().iloc[0].to_dict())
    return as_columns(rows) | {"truth": count / 300, "counted": count}


def under_a_plan() -> list[dict]:
    """The stored `planned_trials`, for limits that a record passes often, seldom and hardly."""
    return [STORE(planned_trials, limit, list(range(RECORDS))) for limit in (5.0, 6.5, 8.0)]
