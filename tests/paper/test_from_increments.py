"""The Fourier and the compound Poisson method."""

import numpy as np
import pytest
from cases import PULSES, data_file, noises
from hypothesis import given
from scipy import stats

import rarevents as rv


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


@pytest.mark.filterwarnings("ignore:.*far tail is too")  # by chance: no sample has it all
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


@pytest.mark.slow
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
        (RANDOM.choice([-1, 1], 10**5) + 0.3 * RANDOM.standard_t(3, 10**5), "has a zero between"),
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
