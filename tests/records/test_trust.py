"""What a fit hands over is what it has checked, and it says when it is used beyond its record."""

from functools import cache

import numpy as np
import pytest
from cases import PULSES, chain
from scipy.signal import lfilter
from shapes import star

import rarevents as rv

pytestmark = pytest.mark.filterwarnings("ignore:.*(far tail is too|spike)")
LINE = rv.Grid([10, -10], 0, [0.1, 1e4], chain(90), ratings=chain(11))  # it trips at p = 1


def record(count, time, seed=0, noise=None):
    kicks = (noise or rv.Noise()).increments(2, count, seed)
    return lfilter([1], [1, -np.exp(-2 / time)], kicks)


@cache
def fitted(time=100, detrend=None):
    return rv.calibrate(rv.read_series(record(300_000, time), interval=2), detrend=detrend)


def system_at(level, fit, **relays):
    return fit.system(LINE, [1 / (level * fit.series.values.std()), 0], trip_at=1, **relays)


@pytest.mark.parametrize(("time", "detrend"), [(300, 900), (100, 900), (1000, 600)])
@pytest.mark.filterwarnings("ignore:the series stays correlated")
def test_the_system_of_a_detrended_fit_trips_as_its_record_does(time, detrend):
    fit = fitted(time, detrend)
    system = system_at(2.5, fit, relay_time=4)
    run = rv.replay(system, fit.series, system.sigma / fit.sigma, progress=False)
    assert abs(np.log(rv.predict(system).mean / run.mean)) < np.log(1.2) + 2 * run.stderr / run.mean
    undetrended = rv.System(LINE, system.sigma, correlation_time=time, trip_at=1, relay_time=4)
    assert rv.sample(undetrended, 400, progress=False).mean < run.mean / 1.5


@pytest.mark.parametrize(("count", "level"), [(9, 6), (2, 7), (4, -6)])
def test_a_few_excursions_refute_a_model_that_expects_none(count, level):
    values, fit = record(300_000, 100), fitted()
    assert not fit.check_levels().disagrees.any()
    for start in 30_000 * np.arange(count) + 1000:
        values[start : start + 10] = 1.05 * level * fit.series.values.std()
    series = rv.read_series(values, interval=2)
    found = rv.Calibration(fit.sigma, fit.correlation_time, fit.noise, 2, series).check_levels(
        [level]
    )
    assert (found.count[0], found.disagrees[0]) == (count, True)


@pytest.mark.parametrize("seed", range(4))
def test_chance_excursions_of_the_true_model_do_not(seed):
    series = rv.read_series(record(50_000, 50, seed, PULSES), interval=2)
    assert not rv.Calibration(1, 50, PULSES, 2, series).check_levels().disagrees.any()


@pytest.mark.parametrize(
    "method", [rv.predict, lambda system: rv.sample_rare(system, 0.3, progress=False)]
)
def test_an_event_beyond_the_record_is_warned_of_with_both_figures(method):
    high = fitted().check_levels().vouched[1]
    assert method(system_at(high - 0.5, fitted(), relay_time=2)).mean > 0
    with pytest.warns(rv.DataWarning, match=rf"needs \+\d\.\d standard .* to \+{high:g}\. So this"):
        method(system_at(5, fitted(), relay_time=2))
    with pytest.warns(rv.DataWarning, match=r"needs -12\.\d .* no change of more than \d\.\d"):
        method(system_at(-12, fitted(), relay_time=2))


def test_direct_samples_relays_and_stored_runs_warn_too(tmp_path):
    high = fitted().check_levels().vouched[1]
    for _ in range(2):
        with pytest.warns(rv.DataWarning, match="validates the fit only"):
            rv.Store(tmp_path)(rv.sample, system_at(high + 0.4, fitted(), relay_time=5), 1)
    # A slow relay reads the slow part of p, which the moving mean has taken from the record.
    assert rv.predict(system_at(1.5, fitted(), relay_time=120)).mean > 0
    with pytest.warns(rv.DataWarning, match="as the relays read it"):
        rv.predict(system_at(1.3, fitted(100, 600), relay_time=120))


def test_one_series_at_twelve_farms_is_no_more_evidence_than_at_one():
    series, hub = rv.read_series(record(100_000, 100), interval=2), star(12).grid
    scale = 0.4 / (2.3 * series.values.std())
    one, twelve = (
        rv.replay(
            hub, series, scale * np.isin(range(13), farms), trip_at=1, relay_time=5, progress=False
        )
        for farms in ([1], range(1, 13))
    )
    assert twelve.count > 6 * one.count > 200
    assert twelve.stderr / twelve.mean == pytest.approx(one.stderr / one.mean, rel=0.35)
    with pytest.warns(rv.DataWarning, match="lower bound"):
        none = rv.replay(
            hub, series, [0] + [scale / 3] * 12, trip_at=1, relay_time=5, progress=False
        )
    assert none.mean == pytest.approx(none.exposure / 36)
