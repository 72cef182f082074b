"""The fitted model against the excursions of the record that it was fitted to."""

import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import PULSES, data_file
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.signal import lfilter
from scipy.special import erfcx

import rarevents as rv
from booktools import records
from rarevents._records.calibration.levels import _Rises
from rarevents.plot import draw_levels


def own_kind(count, time=50.0, noise=PULSES, seed=0):
    return lfilter([1], [1, -np.exp(-2 / time)], noise.increments(2, count, seed))


@cache
def gusty(interval=2):
    """Smooth over 10 s, with calm and wild spells: two things that the model does not have."""
    spells = np.exp(0.02 * own_kind(100_000, 1500, rv.Noise(), seed=1))
    kicks = lfilter([0.2], [1, -0.8], spells * rv.Noise().increments(2, 100_000))
    values = lfilter([1], [1, -np.exp(-2 / 60)], kicks)
    return rv.read_series(values[:: interval // 2], interval=interval)


@cache
def gusty_fit():
    return rv.calibrate(gusty())


@given(st.lists(st.tuples(st.integers(-3, 6), st.booleans()), min_size=2, max_size=40))
def test_excursions_are_those_of_a_plain_loop(rows):
    values, joined = map(np.array, zip(*rows, strict=True))
    for level in (0.5, 2.5, 4.5):
        count, at_risk, waiting = 0, 0, False
        for k in range(len(rows) - 1):
            waiting = values[k] >= level or (waiting and values[k] > 0)
            if joined[k] and not waiting:
                count, at_risk = count + (values[k + 1] >= level), at_risk + 1
        assert _Rises(1.0 * values, joined).tally(level) == (count, at_risk)


def test_the_times_of_a_gaussian_series_are_siegerts():
    """Looking only every h seconds moves start and level by 0.5826 σ √h (Siegmund, 1979)."""
    series = rv.read_series(own_kind(400_000, 100, rv.Noise()), interval=2)
    found = rv.Calibration(1, 100, rv.Noise(), 2, series).check_levels([-2, 1, 2])

    def exact(level, shift):
        ends = np.array([-shift, abs(level) * found.deviation + shift]) / 10
        return 100 * np.sqrt(np.pi) * quad(lambda y: erfcx(-y), *ends)[0]

    for times in (found.time, found.model_time):
        for shift, agrees in [(0.5826 * 2**0.5, True), (0, False)]:
            misfit = np.log(times / [exact(level, shift) for level in found.level])
            assert np.all(np.abs(misfit) < 3.5 / np.sqrt(found.count)) == agrees


@pytest.mark.slow
def test_the_default_fit_predicts_a_gusty_record_and_the_papers_recipe_does_not():
    with pytest.warns(rv.DataWarning, match=r"too rarely .* Leave out lag="):
        recipe = rv.calibrate(gusty(), lag=2)
    fit, rows = gusty_fit(), records.splits_in(gusty())
    assert fit.lag > 2 == recipe.lag
    assert len(rows) > 10
    assert records.excess(records.predicted(fit, rows), rows).max() < 1.5
    assert records.excess(records.predicted(recipe, rows), rows).max() > 1.5
    assert recipe.check_levels().vouched[1] < 2 < fit.check_levels().vouched[1]


def test_a_fit_says_what_it_chose_and_how_far_it_holds():
    fit = gusty_fit()
    found = fit.check_levels()
    assert f"increments over {fit.lag:g} s" in repr(fit)
    assert "from {:+g} to {:+g} standard deviations".format(*found.vouched) in repr(fit)
    assert found.count[found.level == found.vouched[1]] >= 20
    assert found.count[found.level > found.vouched[1]][0] < 20
    assert len(repr(found).splitlines()) == np.count_nonzero(found.count) + 2
    assert fit.noise.fit.distance < 0.03
    drawn = draw_levels(found, ax=plt.figure().add_subplot()).lines[0].get_ydata()
    plt.close()
    assert np.array_equal(drawn, found.time[found.count > 0])
    with pytest.raises(ValueError, match="levels must not hold 0"):
        fit.check_levels([0, 1])


@pytest.mark.filterwarnings("ignore:.*far tail is too")
@pytest.mark.parametrize("noise", [rv.Noise(), PULSES], ids=["Gaussian", "pulses"])
@pytest.mark.parametrize(("count", "detrend"), [(3000, None), (100_000, 600)])
def test_a_series_of_the_models_own_kind_keeps_the_papers_recipe(noise, count, detrend):
    series = rv.read_series(own_kind(count, noise=noise), interval=2)
    chosen, told = (rv.calibrate(series, lag, detrend=detrend) for lag in (None, 2))
    assert (chosen.sigma, chosen.correlation_time) == (told.sigma, told.correlation_time)
    assert not chosen.check_levels().disagrees.any()


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (
            lambda: rv.read_series(np.tanh(own_kind(50_000, 99, rv.Noise()) / 3), interval=2),
            "too often",
        ),
        (lambda: rv.read_series(own_kind(500, 30, rv.Noise()), interval=2), "too few to validate"),
        (lambda: gusty(20), "only every 20 s"),
    ],
    ids=["bounded", "short", "coarse"],
)
def test_a_record_that_cannot_validate_its_fit_gets_a_warning(series, message):
    with warnings.catch_warnings(record=True, action="always") as caught:
        rv.calibrate(series())
    assert any(message in str(each.message) for each in caught)


def test_the_turbine_without_detrending_is_called_a_trend():
    series = rv.read_series(data_file("wind/engie_turbine_2s.csv.gz"))
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert rv.calibrate(series, 2).correlation_time == pytest.approx(14_100, abs=50)
    assert any("may be the trend" in str(each.message) for each in caught)
