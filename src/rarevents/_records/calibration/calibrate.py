"""The noise model fitted to a measured series, and checks of that fit."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rarevents._base import DataWarning, Floats, check, format_time, warn
from rarevents._paper.fitting.cumulants import cumulants, from_moments, increment_factor
from rarevents._paper.fitting.from_increments import FEWEST_INCREMENTS, TailsTooLight
from rarevents._paper.model import Grid, Noise, System
from rarevents._records.series import Series, as_read, checked_window, doubts_of_interval, lag_steps

from .correlation import before_detrending, fall_time
from .levels import ENOUGH_EXCURSIONS, LevelCheck, Levels, Process
from .validated_range import ValidatedRange

# The block bootstrap
_HIGHEST_ORDER = 8  # of its cumulants


_SHORT_LAG = 0.25  # of the fall time. This lag is preferred, and a longer one gets a warning.


class Bootstrap(NamedTuple):
    """Confidence intervals for the cumulants of the increments, from `Calibration.bootstrap`.

    Each array runs over the variance, in the data's unit squared, and then k3 to k8, standardized.

    See :doc:`/book/data`.

    Attributes
    ----------
    estimate
        The values from all the data.
    low, high
        The bounds that hold 95 % of the replicates.
    replicates
        A row of values for each resampling of the blocks of time.
    """

    estimate: Floats
    low: Floats
    high: Floats
    replicates: Floats

    def __repr__(self) -> str:
        names = ["variance"] + [f"k{n}" for n in range(3, _HIGHEST_ORDER + 1)]
        lines = [f"95 % intervals from {len(self.replicates):,} replicates:"]
        for k, name in enumerate(names):
            lines.append(
                f"{name} = {self.estimate[k]:.3g} ({self.low[k]:.3g} to {self.high[k]:.3g})"
            )
        return "\n  ".join(lines)


class LagCheck(NamedTuple):
    """The increments over several lags in the data and the model, from `Calibration.check_lags`.

    See :doc:`/book/data`.

    Attributes
    ----------
    lag
        The lags, in seconds.
    variance, model_variance
        The variance of the increments over each lag, in the data's unit squared.
    kurtosis, model_kurtosis
        Their standardized k4, which is the excess kurtosis.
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
    """The model dp/dt = −p / correlation_time + sigma ξ, fitted to a series by `calibrate`.

    See :doc:`/book/data`.

    Attributes
    ----------
    sigma
        The strength of the noise, in the data's unit per √s.
    correlation_time
        The correlation time of p, in seconds.
    noise
        The `Noise` ξ.
    lag
        The time over which the increments were taken, in seconds.
    series
        The data, after detrending and the selection of hours.
    report
        What `calibrate` chose, and the range in which the model is validated, a sentence each.
    """

    sigma: float
    correlation_time: float
    noise: Noise
    lag: float
    series: Series
    report: tuple[str, ...] = ()
    _validated: tuple[float, float] | None = None  # `LevelCheck.vouched` of this model
    _span: float | None = None  # of the record before its trend was removed, in the data's unit

    def system(
        self,
        grid: Grid,
        scale: ArrayLike,
        *,
        trip_at: float | None = None,
        relay_time: float | None = None,
    ) -> System:
        """Put this noise on a grid. The nodes fluctuate independently.

        If the likeliest event of the system lies beyond the range in which the model is validated,
        `predict` and the samplers give a `DataWarning`.

        Parameters
        ----------
        grid
            The `Grid`.
        scale
            The per-unit power for one unit of the data: one number, or one per node with 0 where
            there is no noise. A negative scale mirrors the noise.
        trip_at
            The multiple of its rating at which a line trips, as for a `System`.
        relay_time
            The time constant of the relays in seconds, as for a `System`. With it, the validated
            range is found again, for the record as such a relay reads it.
        """
        check.instance("grid", grid, Grid)
        scale = check.vector("scale", grid._in_order(scale), len(grid.power))
        mirrored = -self.noise
        noises = [mirrored if each < 0 else self.noise for each in scale]
        sigma = self.sigma * np.abs(scale)
        system = System(
            grid, sigma, noises, self.correlation_time, trip_at=trip_at, relay_time=relay_time
        )
        if self._validated is None or self._span is None:  # it was not made by `calibrate`
            return system
        if system.relay_time:
            deviation, low, high = _validated_for_relays(self, system.relay_time)
        else:
            deviation = float(self.series.values.std())
            low, high = self._validated
        system._validated_range = ValidatedRange(
            deviation * scale, low, high, self._span / deviation
        )
        return system

    def bootstrap(self, block: float | None = None, count: int = 1000, seed: int = 0) -> Bootstrap:
        """Find confidence intervals for the cumulants of the increments, by a block bootstrap.

        Wind is intermittent, and resampling whole blocks of time keeps its gusty periods together.
        No resampling can show jumps larger than the largest in the data, so the upper bounds of
        high orders are too low.

        Parameters
        ----------
        block
            The length of a block in seconds, from the lag to a tenth of the data. The default
            divides the data into 50 blocks.
        count
            The number of resamplings, at least 40.
        seed
            The seed of the random numbers.

        Returns
        -------
        Bootstrap
            The variance and k3 to k8, with their 95 % intervals.
        """
        steps = lag_steps(self.series, self.lag)
        increments = self.series.increments(self.lag)
        if block is None:
            length = len(increments) / 50
        else:
            length = check.positive("block", block) / self.series.interval
        if not steps <= length <= len(increments) / 10:  # fewer give too few different resamples
            raise ValueError("block must be no shorter than the lag, and fit ten times in the data")
        seed = check.integer("seed", seed, minimum=0)
        # With fewer, not even one replicate lies beyond each end of the interval.
        count = check.integer("count", count, minimum=40)

        found = _resampled_cumulants(increments, length, count, seed)
        replicates = found[:, 1:]
        low, high = np.quantile(replicates, (0.025, 0.975), axis=1)
        return Bootstrap(found[:, 0], low, high, replicates.T)

    def check_lags(self, lags: float | Iterable[float]) -> LagCheck:
        """Compare the increments of the model and the data at one or several other `lags`.

        Each is in seconds, and a multiple of the series' interval.
        """
        if isinstance(lags, Iterable):
            lags = list(lags)
        rows = []
        for lag in check.vector("lags", lags):
            increments = self.series.increments(lag)
            if len(increments) < 2:
                raise ValueError(f"lags holds {lag:g} s, but the series has no stretch that long")
            second = increment_factor(2, lag, self.correlation_time)
            fourth = increment_factor(4, lag, self.correlation_time)
            model_variance = self.sigma**2 * second
            model_kurtosis = self.noise.cumulant(4) * fourth / second**2
            _, kurtosis = cumulants(increments, 4)
            rows.append([lag, increments.var(), model_variance, kurtosis, model_kurtosis])
        columns = np.reshape(rows, (-1, len(LagCheck._fields))).T
        return LagCheck(*columns)

    def check_levels(self, levels: ArrayLike | None = None) -> LevelCheck:
        """Compare the mean first-passage time to each level, in the record and in the model.

        Both are observed once per interval of the series, or every 2 s if that is longer.

        Parameters
        ----------
        levels
            In standard deviations of the record, and negative below its mean. The default is all
            levels that the record reaches, and the next one on each side.

        Returns
        -------
        LevelCheck
            The times from zero to each level, and the range in which the model is validated.
        """
        wanted = None if levels is None else check.vector("levels", levels)
        if wanted is not None and not wanted.all():
            raise ValueError("levels must not hold 0, from which the excursions start")
        model = Process(self.sigma, self.correlation_time, self.noise)
        return Levels(self.series, fall_time(self.series), wanted).check(model)

    def __repr__(self) -> str:
        head = (
            f"Calibration at a lag of {self.lag:g} s: sigma {self.sigma:.3g} data units/s^0.5, "
            f"correlation time {self.correlation_time:.3g} s"
        )
        return "\n  ".join([head, str(self.noise), *self.report])


def _resampled_cumulants(increments: Floats, length: float, count: int, seed: int) -> Floats:
    """The variance and k3 to k8, as rows, for blocks of `length` increments.

    Column 0 is from the data themselves, and each of the `count` others from one resampling.
    """
    block_of_increment = (np.arange(len(increments)) / length).astype(int)
    deviation = increments.std()
    values = (increments - increments.mean()) / deviation
    orders = range(_HIGHEST_ORDER + 1)
    power_sums = np.array([np.bincount(block_of_increment, values**n) for n in orders])

    blocks = power_sums.shape[1]
    draws = np.random.default_rng(seed).multinomial(blocks, np.full(blocks, 1 / blocks), count)
    totals = power_sums @ np.vstack([np.ones(blocks), draws]).T
    found = from_moments(totals / totals[0])[2:]
    # Standardize the higher orders by each resample's own variance, and give that its unit back.
    found[1:] /= found[0] ** (np.arange(3, _HIGHEST_ORDER + 1)[:, None] / 2)
    found[0] *= deviation**2
    return found


@lru_cache(maxsize=8)  # so that a scan over grids or scales checks the record once
def _validated_for_relays(fit: Calibration, relay_time: float) -> tuple[float, float, float]:
    """The standard deviation of the record as a relay reads it, and the range that is validated.

    A relay reads the slow part of p, in which a model can be wrong although its levels are right.
    """
    centred = fit.series.values - fit.series.values.mean()
    values = as_read(centred, fit.series.interval, relay_time)
    levels = Levels(replace(fit.series, values=values), fit.correlation_time + relay_time)
    found = levels.check(Process(fit.sigma, fit.correlation_time, fit.noise, relay_time))
    low, high = found.vouched
    return levels.deviation, low, high


def calibrate(
    series: Series,
    lag: float | None = None,
    *,
    detrend: float | None = None,
    hours: tuple[float, float] | None = None,
) -> Calibration:
    """Fit the strength, the correlation time and the shape of the noise to a series.

    The paper's method takes the strength and the shape from the increments over one interval. Its
    result is kept if the increments are independent, and the model makes excursions to each level
    as often as the record does. Real weather fails this test. Then the increments over 1, 2, 4, ...
    intervals each give a jump distribution. For each, the strength and the correlation time are
    adjusted until the mean first-passage times match the record, and the best fit is kept.

    See :doc:`/book/data`.

    Parameters
    ----------
    series
        The measured `Series`, from `read_series`.
    lag
        Use the paper's method with increments over so many seconds, even if its excursions do not
        match the record.
    detrend
        Remove the moving mean over so many seconds, and with it the daily cycle and slow changes of
        the weather. The model describes what is left, which is also what `replay` would use.
    hours
        Use only these hours of each day, such as (11, 13).

    Returns
    -------
    Calibration
        The fitted model. Its method `system` puts it on a grid.

    Raises
    ------
    ValueError
        If `lag`, `detrend` or `hours` does not suit the series; if the series is too short, is
        mostly gaps or never decorrelates; or if no noise has the increments over the given `lag`.

    Warns
    -----
    DataWarning
        If `Calibration.check_levels` finds that model and record disagree; if the record is too
        short or too coarse, or seems to have a trend; if the lag is not much shorter than the
        correlation time; or if the noise does not match the increments well.

    Examples
    --------
    Simulate an Ornstein–Uhlenbeck process with sigma = 3 and a correlation time of 20 s, and
    recover both numbers:

    >>> import rarevents as rv
    >>> import numpy as np
    >>> p = [0.0]
    >>> for kick in 3 * rv.Noise().increments(dt=1, size=50_000):
    ...     p.append(np.exp(-1 / 20) * p[-1] + kick)
    >>> fit = rv.calibrate(rv.read_series(np.array(p), interval=1))
    >>> round(fit.sigma), round(fit.correlation_time, -1)
    (3, 20.0)
    >>> fit.noise
    Gaussian noise
    """
    if not isinstance(series, Series):
        raise ValueError(
            f"series must come from read_series, but has type {type(series).__name__}; "
            "read_series also takes arrays and pandas Series"
        )
    span = float(np.ptp(series.values))
    if detrend is not None:
        detrend = checked_window("detrend", detrend, series)
        series = series.detrended(detrend)
    if hours is not None:
        series = _during(series, hours)

    # The paper's method
    automatic_lag = lag is None
    lag = lag_steps(series, lag) * series.interval
    noise, doubts = _shape_and_doubts(series, lag, automatic_lag)
    fall = fall_time(series)
    time = before_detrending(fall, detrend)
    levels = Levels(series, fall)
    sigma = float(np.sqrt(series.increments(lag).var() / increment_factor(2, lag, time)))
    model = Process(sigma, time, noise)
    method = f"from the increments over {lag:g} s"

    # Keep its result if the record agrees with it, and otherwise fit the excursions.
    detrended_model = _after_detrending(model, fall, levels.deviation)
    dependent = _dependent(series.increments(), series.interval / time)
    if not dependent and levels.agree_with(detrended_model):
        model = detrended_model
        method += ", as successive increments are independent and the excursions agree"
        if time > 1.05 * model.correlation_time:
            method += f"; without detrending, the correlation time would be {time:.3g} s"
    elif automatic_lag:
        lag, model = _fit_to_excursions(series, levels, fall)
        method = (
            f"shape from the increments over {lag:g} s, the lag that fits the excursions best; "
            "strength and correlation time fitted to the excursions"
        )
        doubts = doubts_of_interval(series.interval)

    found = levels.check(model)
    checked_lag = series.interval if automatic_lag else lag
    doubts += _doubts_of_time(model.correlation_time, series, checked_lag, fall, detrend)
    doubts += _doubts_of_levels(found, automatic_lag)
    warn(DataWarning, *doubts)
    return Calibration(
        sigma=model.sigma,
        correlation_time=model.correlation_time,
        noise=model.noise,
        lag=lag,
        series=series,
        report=(method, found.verdict),
        _validated=found.vouched,
        _span=span,
    )


def _during(series: Series, hours: tuple[float, float]) -> Series:
    ends = check.vector("hours", hours)
    if len(ends) != 2:
        raise ValueError(f"hours must be a start and an end, such as (11, 13), not {hours}")
    return series.during(*ends)


def _shape_and_doubts(series: Series, lag: float, automatic_lag: bool) -> tuple[Noise, list[str]]:
    """The Fourier method's noise, and the texts of its warnings.

    Tails that are too light are an error only at a lag that the user has chosen.
    """
    with warnings.catch_warnings(record=True, action="always") as caught:
        noise = _shape(series, lag) if automatic_lag else Noise.fourier(series.increments(lag), lag)
    return noise, [str(each.message) for each in caught]


def _after_detrending(model: Process, fall: float, deviation: float) -> Process:
    """The model for what detrending leaves of p, which has this standard deviation.

    Detrending removes the slow part of p. What is left is as strong over short times, but has less
    variance, and so it has the excursions of a shorter correlation time.
    """
    if model.correlation_time == fall:  # there was no detrending, or it had no effect
        return model
    return model._replace(correlation_time=2 * (deviation / model.sigma) ** 2)


def _shape(series: Series, lag: float) -> Noise:
    """The Fourier method's noise, or Gaussian noise if the tails are too light for any noise."""
    increments = series.increments(lag)
    try:
        return Noise.fourier(increments, lag)
    except TailsTooLight:
        return Noise()


def _dependent(increments: Floats, alpha_tau: float) -> bool:
    """Whether the correlation of successive increments differs from that which p's decay causes.

    `alpha_tau` is the interval of the series divided by the correlation time.
    """
    products = increments[1:] * increments[:-1] / (increments @ increments)
    correlation = products.sum()
    stderr = np.linalg.norm(products)
    expected = np.expm1(-alpha_tau) / 2
    # A correlation r changes the strength of the slow fluctuations by about r, so 3 % is harmless.
    return abs(correlation - expected) > 0.03 + 4 * stderr


def _candidate_lags(series: Series, fall: float) -> list[float]:
    """Lags of 1, 2, 4, ... intervals, up to about the fall time."""
    lags = [series.interval]
    lag = 2 * series.interval
    while lag < 1.5 * fall and len(series.increments(lag)) >= FEWEST_INCREMENTS:
        lags.append(lag)
        lag *= 2
    return lags[-8:]  # only the longest, which bounds the work


def _fit_to_excursions(series: Series, levels: Levels, fall: float) -> tuple[float, Process]:
    """The lag whose model matches the record's excursions best, and that model."""
    sigma = levels.deviation * (2 / fall) ** 0.5
    models = {}
    costs = {}
    # The excursions decide here, so a poor fit of the increments needs no warning.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        for lag in _candidate_lags(series, fall):
            misfit, models[lag] = levels.matched(Process(sigma, fall, _shape(series, lag)))
            # The second term decides between lags that fit about equally well.
            costs[lag] = misfit + np.log(lag / _SHORT_LAG / fall) ** 2 / 2
    best = min(costs, key=lambda lag: costs[lag])
    return best, models[best]


def _doubts_of_time(
    time: float, series: Series, lag: float, fall: float, detrend: float | None
) -> Iterator[str]:
    """Warnings about the fitted correlation time, `time`."""
    duration = len(series.values) * series.interval
    # Operators reschedule the plants within half an hour, so nothing slower reaches the angles. And
    # a record must hold 20 fall times to tell a fluctuation from a trend.
    if detrend is None and fall > min(1800, duration / 20):
        yield (
            f"the series stays correlated for {format_time(fall)}, which may be the trend of the "
            "weather or of the day, and not a fluctuation around a schedule. Remove it with "
            "detrend=, the time in seconds after which plants are rescheduled, such as 3600"
        )
    if detrend is not None and time == detrend / 2:
        yield (
            f"the series stays correlated for as long as detrend={detrend:g} allows, so its "
            "correlation time is unknown, and half of that window is used. To measure it, pass a "
            "longer detrend="
        )
    shorter = min(time, fall)
    if lag > _SHORT_LAG * shorter:
        yield (
            f"the lag of {lag:g} s is not much shorter than the correlation time of "
            f"{shorter:.3g} s, so the shape of the noise is only approximate. Pass a shorter lag=, "
            "or use a record with a shorter interval"
        )


def _doubts_of_levels(found: LevelCheck, automatic_lag: bool) -> Iterator[str]:
    """A warning if the model disagrees with the record, or the record is too short to tell."""
    if found.disagrees.any():
        if automatic_lag:
            advice = (
                "Try a shorter detrend=, or hours= with steadier weather, or use the record itself "
                "with replay"
            )
        else:
            advice = "Leave out lag=, so that the fit is matched to the record"
        yield (
            f"the model does not reproduce the record: it reaches {_worst_disagreement(found)} "
            f"(see check_levels). {advice}"
        )
    elif found.count.max() < ENOUGH_EXCURSIONS:
        yield (
            f"the record has fewer than {ENOUGH_EXCURSIONS} excursions to any level, too few to "
            "validate a model; use a longer record"
        )


def _worst_disagreement(found: LevelCheck) -> str:
    """Such as "+4 standard deviations 2.5 times too rarely"."""
    # The ratio is NaN where the record never reached a level, and infinite where the model did not.
    finite_ratio = np.nan_to_num(found.ratio, nan=1e-300, posinf=1e300)
    misfit = np.abs(np.log(finite_ratio))
    worst = np.argmax(found.disagrees * misfit)
    factor = np.exp(misfit[worst])
    how_much = f"{factor:,.1f} times" if factor < 1e9 else "far"
    direction = "rarely" if found.ratio[worst] > 1 else "often"
    return f"{found.level[worst]:+g} standard deviations {how_much} too {direction}"
