"""From increments to a noise, and from a series to a system."""

import numpy as np
import pandas as pd
import pytest
from cases import PULSES, data_file, noises, pair
from hypothesis import given
from scipy import stats
from scipy.integrate import quad
from scipy.signal import lfilter

import rarevents as rv


def fluctuation(count, sigma=2.0, correlation_time=50.0, seed=0):
    """p once a second, from steps of a quarter of that."""
    kicks = sigma * PULSES.increments(0.25, 4 * count, seed) * np.exp(-0.125 / correlation_time)
    return lfilter([1], [1, -np.exp(-0.25 / correlation_time)], kicks)[::4]


@pytest.mark.parametrize("n", range(2, 9))
def test_increment_factor_is_the_integral_of_the_kicks_weights(n):
    new = quad(lambda age: np.exp(-age / 5) ** n, 0, 3)[0]
    old = quad(lambda age: (np.exp(-(age + 3) / 5) - np.exp(-age / 5)) ** n, 0, np.inf)[0]
    assert rv.increment_factor(n, 3, 5) == pytest.approx(new + old)
    assert rv.increment_factor(n, 3, 1e12) == pytest.approx(rv.increment_factor(n, 3)) == 3


def test_cumulants_of_a_poisson_histogram_are_exact():
    counts = np.arange(80)
    found = rv.cumulants(counts, weights=stats.poisson.pmf(counts, 4))
    assert found == pytest.approx(4.0 ** (1 - np.arange(3, 9) / 2))


def test_papers_method_is_exact_for_a_divisible_histogram():
    counts = np.arange(21)
    noise = rv.Noise.fourier(counts, 2, bins=20, weights=1e9 * stats.poisson.pmf(counts, 0.3))
    sizes, masses = noise.fit.step_distribution(1e-3)
    assert masses[np.isclose(sizes, 0.3**-0.5)] == pytest.approx(stats.poisson.pmf(1, 1.5e-4))
    assert noise.fit.negative_mass < 1e-9


def test_logarithm_follows_its_branch_past_pi():
    counts = np.arange(41)
    fit = rv.Noise.fourier(counts, 1, bins=40, weights=1e9 * stats.poisson.pmf(counts, 4.5)).fit
    angle = fit.omega / np.sqrt(4.5)
    assert fit.log_transform.imag == pytest.approx(4.5 * np.sin(angle) - 4 * angle, abs=1e-6)


def test_fourier_recovers_a_gaussian_and_compound_poisson_does_not():
    increments = 3 + 7 * rv.Noise().increments(1, 200_000)
    assert rv.Noise.fourier(increments, 1).brownian == 1
    assert rv.Noise.compound_poisson(increments, 1).cumulant(4) == pytest.approx(3, abs=0.1)


@pytest.mark.filterwarnings("ignore:.*far tail is too light")  # by chance: no sample has it all
@pytest.mark.parametrize("interval", [0.5, 2])
def test_fourier_recovers_known_jumps(interval):
    count = 1_000_000
    noise = rv.Noise.fourier(PULSES.increments(interval, count), interval)
    for j in (-0.6, -0.2, 0.2, 0.4):
        # The standard error of ln <exp(j x)>, from the exact variance of exp(j x)
        spread = np.expm1(interval * (PULSES.cgf(2 * j) - 2 * PULSES.cgf(j)))
        stderr = np.sqrt(spread / count) / interval
        assert abs(noise.cgf(j) - PULSES.cgf(j)) < 3.5 * stderr < abs(j**2 / 2 - PULSES.cgf(j))
    large = np.abs(noise.sizes - 5) < 2
    assert noise.rates[large].sum() == pytest.approx(
        0.016, rel=4 / np.sqrt(0.016 * interval * count)
    )
    assert noise.fit.distance < 1.5 / np.sqrt(count)


@given(noises())
@pytest.mark.filterwarnings("ignore::rarevents.DataWarning")
def test_fourier_fits_samples_of_any_noise_with_a_brownian_part(noise):
    increments = rv.Noise(noise.sizes, 0.7 * noise.rates).increments(1, 20_000)
    assert rv.Noise.fourier(increments, 1).fit.distance < 0.03


def test_compound_poisson_has_the_moments_as_cumulants():
    increments = stats.zscore(PULSES.increments(2, 50_000))
    noise = rv.Noise.compound_poisson(increments, 2)
    assert (noise.rates.sum(), noise.brownian) == pytest.approx((0.5, 0))
    for n in range(3, 9):
        assert noise.cumulant(n) / 2 ** (n / 2 - 1) == pytest.approx(
            np.mean(increments**n), rel=1e-3
        )


@pytest.mark.parametrize(
    ("file", "hours", "k4"),
    [
        ("wind/engie_turbine_2s.csv.gz", (0, 24), 80.2),
        ("solar/livermore_ghi_2s.csv.gz", (6, 18), 39.1),
    ],
)
def test_real_series_are_matched_better_than_by_compound_poisson(file, hours, k4):
    increments = stats.zscore(rv.read_series(data_file(file)).during(*hours).increments())
    assert rv.cumulants(increments)[1] == pytest.approx(k4, abs=0.05)
    noise, poisson = rv.Noise.fourier(increments, 2), rv.Noise.compound_poisson(increments, 2)
    for n, wanted in enumerate(rv.cumulants(increments), 3):
        scale = np.mean(np.abs(increments) ** n)
        assert noise.cumulant(n) / 2 ** (n / 2 - 1) == pytest.approx(wanted, abs=0.003 * scale)

    def sampled_distance(model):
        blur = np.random.default_rng(1).normal(0, 0.05, (2, 10**6))
        drawn = model.increments(2, 10**6) / np.sqrt(2) + blur[0]
        return stats.ks_2samp(
            drawn, np.resize(increments, 10**6) + blur[1], method="asymp"
        ).statistic

    assert sampled_distance(noise) < sampled_distance(poisson) / 2
    assert poisson.fit.distance == pytest.approx(sampled_distance(poisson), abs=0.005)


RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("increments", "message"),
    [
        (RANDOM.random(10**5), "no noise matches"),
        (RANDOM.beta(8, 8, 10**5), "tails are too light"),
        (RANDOM.choice([-1, 1], 10**5) + 0.3 * RANDOM.standard_t(3, 10**5), "has a zero near"),
        ([1.0] * 500, "two different values"),
        ([1.0, np.nan], "must be finite"),
        (RANDOM.random(20), "at least 100"),
    ],
    ids=["uniform", "light", "two humps", "constant", "nan", "few"],
)
def test_increments_that_no_noise_has_are_refused(increments, message):
    with pytest.raises(ValueError, match=message):
        rv.Noise.fourier(increments, 1)


def test_coarse_steps_are_flagged():
    with pytest.warns(rv.DataWarning, match="no noise matches these increments well"):
        rv.Noise.fourier(np.round(rv.Noise().increments(4, 10**5)), 1)


@pytest.mark.filterwarnings("ignore:.*far tail is too light")
class TestCalibration:
    COUNT = 500_000

    def series(self):
        trend = 100 * np.sin(2 * np.pi * np.arange(self.COUNT) / 86400)
        times = pd.date_range("2024-01-01", periods=self.COUNT, freq="s")
        return rv.read_series(pd.Series(fluctuation(self.COUNT) + trend, times))

    @pytest.mark.parametrize(("lag", "hours"), [(None, None), (5, None), (1, (20, 8))])
    def test_strength_and_correlation_time_are_recovered(self, lag, hours):
        fit = rv.calibrate(self.series(), lag, detrend=600, hours=hours)
        count = len(fit.series.values)
        assert fit.sigma == pytest.approx(2, rel=3.5 * np.sqrt((2 * fit.lag + 10.4) / count) / 2)
        # The error of an autocorrelation time, half as large again for the detrending
        assert fit.correlation_time == pytest.approx(50, rel=3.5 * 1.5 * np.sqrt(4 * 50 / count))
        assert list(fit.system(pair(), [0.01, 0]).sigma) == [0.01 * fit.sigma, 0]

    def test_a_trend_that_stays_in_spoils_the_correlation_time(self):
        assert rv.calibrate(self.series()).correlation_time > 5000

    def test_other_lags_confirm_the_model_but_not_smoothed_data(self):
        def misfit(values):
            check = rv.calibrate(rv.read_series(values, interval=1)).check_lags([10, 100])
            return np.abs(check.variance / check.model_variance - 1).max()

        tolerance = 3.5 * np.sqrt(2 * 100 / self.COUNT)
        assert misfit(fluctuation(self.COUNT)) < tolerance
        assert misfit(lfilter([0.5], [1, -0.5], fluctuation(self.COUNT))) > tolerance

    def test_bootstrap_intervals_cover_the_truth(self):
        covered = []
        for seed in range(60):
            series = rv.read_series(fluctuation(20_000, seed=seed), interval=1)
            found = rv.Calibration(2, 50, PULSES, 1, series).bootstrap(count=200)
            variance = 4 * rv.increment_factor(2, 1, 50)
            covered.append([found.low[0] < v < found.high[0] for v in (variance, 1.1 * variance)])
        true, wrong = np.mean(covered, axis=0)
        assert true > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 60)
        assert wrong < 0.3

    @pytest.mark.parametrize(
        ("options", "message"),
        [({"lag": 1.5}, "multiple of 1 s"), ({"hours": (9, 15)}, "no times of day")],
    )
    def test_bad_settings_are_refused(self, options, message):
        with pytest.raises(ValueError, match=message):
            rv.calibrate(rv.read_series(fluctuation(2000), interval=1), **options)


def test_calibration_explains_natural_mistakes_and_prints_its_checks():
    values = lfilter([1], [1, -0.98], PULSES.increments(1, 20_000))
    with pytest.raises(ValueError, match="must come from read_series, but has type ndarray"):
        rv.calibrate(values)
    series = rv.read_series(values, interval=1)
    with pytest.raises(ValueError, match="detrend is a window in seconds"):
        rv.calibrate(series, detrend=True)
    fit = rv.calibrate(series)
    assert repr(fit.check_lags(10)).startswith(
        f"lag 10 s: variance {series.increments(10).var():.3g}"
    )
    found = fit.bootstrap(count=50)
    assert repr(found).splitlines()[3].startswith(f"  k4 = {found.estimate[2]:.3g} (")
