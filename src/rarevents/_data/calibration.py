"""The noise model fitted to a measured series, and how far to trust it."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import irfft, next_fast_len, rfft
from scipy.optimize import brentq

from rarevents import _checks as check
from rarevents._checks import Floats
from rarevents._fitting.cumulants import cumulants, from_moments, increment_factor
from rarevents._model.grid import Grid
from rarevents._model.noise import Noise
from rarevents._model.system import System
from rarevents._warnings import DataWarning

from .series import Series, checked_window, lag_steps, slots_of


class Bootstrap(NamedTuple):
    """Cumulants of the increments over resampled blocks of time.

    Each array runs over the variance, in the data's unit squared, and then k3 to k8, standardized.

    Attributes
    ----------
    estimate, replicates
        From all the data, and a row for each resampling.
    low, high
        The bounds that hold 95 % of those rows.
    """

    estimate: Floats
    low: Floats
    high: Floats
    replicates: Floats

    def __repr__(self) -> str:
        names = "variance", *(f"k{n}" for n in range(3, 9))
        rows = zip(names, self.estimate, self.low, self.high, strict=True)
        lines = [f"{name} = {best:.3g} ({low:.3g} to {high:.3g})" for name, best, low, high in rows]
        return "\n  ".join([f"95 % intervals from {len(self.replicates):,} replicates:", *lines])


class LagCheck(NamedTuple):
    """The increments over several lags, in the data and in the model.

    Attributes
    ----------
    lag
        In seconds.
    variance, model_variance
        In the data's unit squared.
    kurtosis, model_kurtosis
        The standardized k4.
    """

    lag: Floats
    variance: Floats
    model_variance: Floats
    kurtosis: Floats
    model_kurtosis: Floats

    def __repr__(self) -> str:
        line = "lag {:g} s: variance {:.3g} (model {:.3g}), k4 = {:.3g} (model {:.3g})"
        return "\n".join(line.format(*row) for row in zip(*self, strict=True))


@dataclass(frozen=True, eq=False)
class Calibration:
    """The model dp/dt = −p / correlation_time + sigma ξ, fitted to a series.

    Attributes
    ----------
    sigma, correlation_time, noise
        As for a `System`, but `sigma` is in the data's unit per √s.
    lag
        The seconds over which the increments were taken.
    series
        The data, detrended and cut to their hours.
    """

    sigma: float
    correlation_time: float
    noise: Noise
    lag: float
    series: Series

    def system(self, grid: Grid, scale: ArrayLike) -> System:
        """`grid` with this noise. `scale` is the per-unit power for one unit of the data.

        It is one number, or one per node with 0 where there is no noise.
        """
        check.instance("grid", grid, Grid)
        sigma = self.sigma * check.non_negative("scale", scale, len(grid.power))
        return System(grid, sigma, self.noise, self.correlation_time)

    def bootstrap(self, block: float | None = None, count: int = 1000, seed: int = 0) -> Bootstrap:
        """Intervals for the cumulants, from `count` redrawings of blocks of `block` seconds.

        Blocks keep gusty spells together; the default makes 50 of them. No resampling can show
        jumps larger than the largest in the data, so the upper ends of high orders are too low.
        """
        steps, increments = lag_steps(self.series, self.lag), self.series.increments(self.lag)
        length = len(increments) / 50
        if block is not None:
            length = check.positive("block", block) / self.series.interval
        if not steps <= length <= len(increments) / 10:
            raise ValueError("block must be no shorter than the lag, and fit ten times in the data")
        blocks = (np.arange(len(increments)) / length).astype(int)
        deviation = increments.std()
        values = (increments - increments.mean()) / deviation
        sums = np.array([np.bincount(blocks, values**n) for n in range(9)])
        random, size = np.random.default_rng(check.integer("seed", seed, 0)), sums.shape[1]
        draws = random.multinomial(size, np.full(size, 1 / size), check.integer("count", count, 40))
        totals = sums @ np.vstack([np.ones(size), draws]).T
        found = from_moments(totals / totals[0])[2:]
        found[1:] /= found[0] ** (np.arange(3, 9)[:, None] / 2)
        found[0] *= deviation**2
        low, high = np.quantile(found[:, 1:], [0.025, 0.975], axis=1)
        return Bootstrap(found[:, 0], low, high, found[:, 1:].T)

    def check_lags(self, lags: float | Iterable[float]) -> LagCheck:
        """The model against the data at other lags than the one that it was fitted to."""
        rows = []
        for lag in check.vector("lags", list(lags) if isinstance(lags, Iterable) else lags):
            if len(increments := self.series.increments(lag)) < 2:
                raise ValueError(f"lags holds {lag:g} s, but the series has no stretch that long")
            second, fourth = (increment_factor(n, lag, self.correlation_time) for n in (2, 4))
            model = self.sigma**2 * second, self.noise.cumulant(4) * fourth / second**2
            rows.append([lag, increments.var(), model[0], cumulants(increments, 4)[1], model[1]])
        return LagCheck(*np.reshape(rows, (-1, 5)).T)

    def __repr__(self) -> str:
        return (
            f"Calibration at a lag of {self.lag:g} s: sigma {self.sigma:.3g} data units/√s, "
            f"correlation time {self.correlation_time:.3g} s\n  {self.noise}\n  {self.noise.fit}"
        )


def calibrate(
    series: Series,
    lag: float | None = None,
    *,
    detrend: float | None = None,
    hours: tuple[float, float] | None = None,
) -> Calibration:
    """Fit the strength, the correlation time and the shape of the noise to a series.

    Parameters
    ----------
    lag
        The seconds over which increments give the strength and the shape; by default one interval.
        Real power is smooth over a few seconds, so a short lag understates the strength.
    detrend
        Remove the moving mean over so many seconds, and with it the day's course and the weather.
    hours
        Use only these hours of each day, such as (11, 13).
    """
    if not isinstance(series, Series):
        raise ValueError(
            f"series must come from read_series, but has type {type(series).__name__}; "
            "read_series also takes arrays and pandas Series"
        )
    if detrend is not None:
        detrend = checked_window("detrend", detrend, series)
        series = series.detrended(detrend)
    if hours is not None:
        series = series.during(*check.vector("hours", hours, 2))
    lag = lag_steps(series, lag) * series.interval
    increments = series.increments(lag)
    noise = Noise.fourier(increments, lag)
    correlation_time = _correlation_time(series, detrend)
    if lag > correlation_time / 4:
        _doubt(
            f"the lag of {lag:g} s is not short beside the correlation time of "
            f"{correlation_time:.3g} s, so the shape of the noise is only rough"
        )
    sigma = np.sqrt(increments.var() / increment_factor(2, lag, correlation_time))
    return Calibration(float(sigma), correlation_time, noise, lag, series)


def _doubt(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=3)


def _correlation_time(series: Series, window: float | None) -> float:
    """The 1/α for which the model, detrended like the data, decorrelates as fast as they do."""
    fall = _fall_time(series)
    if window is None:
        if fall > len(series.values) * series.interval / 20:
            _doubt(
                f"the correlation time of {fall:.3g} s is no small part of the series, and may be "
                "that of a trend; remove it with detrend="
            )
        return fall

    def excess(correlation_time: float) -> float:
        # The spectrum of p times the moving mean's filter, on a circle of eight windows
        size = 2**14
        omega = 2 * np.pi * np.fft.rfftfreq(size, 8 * window / size)
        decay = np.exp(-8 * window / size / correlation_time)
        spectrum = 1 / np.abs(1 - decay * np.exp(8j * omega * window / size)) ** 2
        covariance = irfft(spectrum * (1 - np.sinc(omega * window / (2 * np.pi))) ** 2)
        correlation = covariance / covariance[0]
        return np.interp(fall / (8 * window) * size, range(size), correlation) - 1 / np.e

    if fall < window / 500:  # the filter changes it by under 1 %
        return fall
    if excess(window / 2) < 0:
        _doubt(
            f"the series stays correlated for as long as detrend={window:g} lets it, so its "
            f"correlation time is unknown; half of that window is used"
        )
        return window / 2
    return brentq(excess, fall / 2, window / 2)


def _fall_time(series: Series) -> float:
    """The lag at which the autocorrelation falls to 1/e, from all pairs of valid values."""
    # Long gaps are shortened, which bounds the memory and joins no pairs that count.
    reach = len(series.values) // 2
    slots = np.cumsum(np.append(0, np.minimum(np.diff(slots_of(series)), reach + 1)))
    if slots[-1] > 50 * len(slots) + 10**6:
        raise ValueError("the series is mostly gaps, so its correlation time cannot be found")
    filled = np.zeros((2, next_fast_len(int(slots[-1]) + reach + 1, real=True)))
    filled[0, slots], filled[1, slots] = series.values - series.values.mean(), 1
    products, pairs = irfft(np.abs(rfft(filled)) ** 2, filled.shape[1])[:, :reach]
    lags = np.flatnonzero(pairs > 0.5)
    correlation = products[lags] / pairs[lags] / (products[0] / pairs[0])
    if not np.any(correlation < 1 / np.e):
        raise ValueError("the series never decorrelates; remove its trend with detrend=")
    at = int(np.argmax(correlation < 1 / np.e))
    logarithms = np.log(np.maximum(correlation[[at, at - 1]], 1e-3))
    return float(np.interp(-1, logarithms, lags[[at, at - 1]]) * series.interval)
