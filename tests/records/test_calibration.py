"""The model fitted to series that it generated itself."""

import re

import numpy as np
import pandas as pd
import pytest
from cases import PULSES, pair
from scipy.signal import lfilter

import rarevents as rv


def fluctuation(count, sigma=2.0, correlation_time=50.0, seed=0):
    """p once a second, from steps of a quarter of that."""
    kicks = sigma * PULSES.increments(0.25, 4 * count, seed) * np.exp(-0.125 / correlation_time)
    return lfilter([1], [1, -np.exp(-0.25 / correlation_time)], kicks)[::4]


@pytest.mark.filterwarnings("ignore:.*far tail is too")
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
        before = float(re.search(r"correlation time would be ([\d.]+) s", repr(fit))[1])
        assert before == pytest.approx(50, rel=3.5 * 1.5 * np.sqrt(4 * 50 / count))
        assert fit.sigma**2 * fit.correlation_time / 2 == pytest.approx(fit.series.values.var())
        system = fit.system(pair(), [0.01, -0.02])
        assert list(system.sigma) == [0.01 * fit.sigma, 0.02 * fit.sigma]
        assert system.noise[1].cumulant(3) == -system.noise[0].cumulant(3) != 0

    @pytest.mark.filterwarnings("ignore:the model does not reproduce|the record has fewer")
    @pytest.mark.parametrize("lag", [None, 1])
    def test_a_trend_that_stays_in_is_pointed_out(self, lag):
        with pytest.warns(rv.DataWarning, match="may be the trend .* detrend="):
            rv.calibrate(self.series(), lag)

    @pytest.mark.filterwarnings("ignore:the model does not reproduce")
    def test_other_lags_confirm_the_model_but_not_smoothed_data(self):
        def misfit(values):
            check = rv.calibrate(rv.read_series(values, interval=1), 1).check_lags([10, 100])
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
        [
            ({"lag": 1.5}, "multiple of 1 s"),
            ({"hours": (9, 15)}, "no times of day"),
            ({"hours": (9, 12, 15)}, "a start and an end"),
        ],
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
