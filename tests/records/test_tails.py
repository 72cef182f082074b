import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import gammaincinv
from scipy.stats import truncweibull_min

from rarevents._records.risk.tails import Tail, estimate, periods


def tail_of(heights, random, blocks=100):
    ranked = np.sort(heights)[::-1]
    return Tail(ranked, random.integers(blocks, size=len(ranked)), np.ones(blocks), len(ranked), 0)


@pytest.mark.parametrize("shape", [0.5, 1, 2])
def test_the_fit_is_the_maximum_of_scipys_likelihood(shape):
    ratios = truncweibull_min(shape, 3, np.inf).rvs(500, random_state=0) / 3

    def cost(guess):
        c, threshold = np.exp(guess)
        return -truncweibull_min(c, threshold, np.inf, scale=1 / threshold).logpdf(ratios).sum()

    heights = np.append(np.sort(ratios)[::-1], 1)  # the last is the threshold
    _, fit = next(Tail(heights, np.zeros(501, int), np.ones(1), 10**6, 0)._fits())
    c, s = fit.shape[0, 0], fit.scale[0, 0]
    best = minimize(cost, np.log([shape, 3]), method="Nelder-Mead")
    assert cost(np.log([c, (c * s) ** (-1 / c)])) == pytest.approx(best.fun, abs=0.05)


@pytest.mark.parametrize("shape", [0.6, 1, 2])
def test_the_interval_covers_a_level_that_is_thirty_records_away(shape):
    random, trials, count = np.random.default_rng(1), 60, 2000
    level = np.array([np.log(30 * count) ** (1 / shape)])
    found = [
        periods(tail_of(random.weibull(shape, count), random).log_rates(level), 100)
        for _ in range(trials)
    ]

    def coverage(truth):
        return np.mean([each.low[0] < truth < each.high[0] for each in found])

    least = 0.9 - 3 * np.sqrt(0.09 / trials)
    assert coverage(30 * 100) > least
    assert coverage(30 * 100 / 30) < least


def test_a_level_that_is_often_passed_is_counted():
    random = np.random.default_rng(0)
    heights = random.exponential(size=900)
    found = periods(tail_of(heights, random).log_rates(np.array([0.5])), 100)
    assert found.mean[0] == pytest.approx(100 / np.sum(heights > 0.5))


def test_the_interval_of_a_small_count_is_as_lopsided_as_poissons():
    count, random = 5, np.random.default_rng(0)
    smoothed = random.poisson(count, 200_000) + random.uniform(-0.5, 0.5, 200_000)
    resampled = np.append(count, smoothed)[None]
    _, low, high = estimate(resampled, count)
    exact = gammaincinv(count + 1 / 2, [0.05, 0.95])  # Jeffreys' interval
    assert [low, high] == pytest.approx(exact, rel=0.1)
    assert np.quantile(resampled, [0.05, 0.95]) != pytest.approx(exact, rel=0.1)


def test_peaks_that_come_in_few_blocks_give_a_wider_interval():
    random = np.random.default_rng(0)
    scattered = tail_of(random.exponential(size=2000), random)
    stormy = scattered._replace(blocks=np.arange(2000) // 20)
    one, other = (periods(each.log_rates(np.array([5.0])), 100) for each in (scattered, stormy))
    assert one.mean == pytest.approx(other.mean)
    assert other.high / other.low > 3 * one.high / one.low


@given(st.integers(0, 999), st.floats(0.3, 6), st.integers(30, 400), st.floats(1e-3, 1e3))
def test_higher_levels_take_longer_in_any_unit(seed, shape, count, unit):
    random = np.random.default_rng(seed)
    tail = tail_of(random.weibull(shape, count), random, 10)
    levels = np.linspace(tail.heights[-1], 3 * tail.heights[0], 9)
    found = periods(tail.log_rates(levels), 10)
    assert np.all((found.low <= found.mean) & (found.mean <= found.high))
    assert np.all(np.diff(np.log(found), axis=1) > -1e-9)
    scaled = periods(tail._replace(heights=unit * tail.heights).log_rates(unit * levels), 10)
    assert np.log(scaled.mean) == pytest.approx(np.log(found.mean), rel=1e-6, abs=1e-6)
