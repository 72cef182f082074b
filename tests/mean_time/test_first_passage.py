"""Passage times and the slip's constant, against exact answers and a simulation."""

import numpy as np
import pytest
from cases import GAUSSIAN, noises
from hypothesis import given, settings
from scipy.integrate import quad

import rarevents as rv
from rarevents._mean_time.predict import first_passage, fold_delay
from rarevents._paper.reductions.action import RateFunction


def test_passage_time_is_exact_for_gaussian_noise():
    exact = np.log(2.0934066496783218)  # OEIS A249417
    assert first_passage.log_passage_time(GAUSSIAN, 2**0.5, 1, 1) == pytest.approx(exact, abs=1e-10)
    nearly = rv.Noise([1e-3], [1.0])
    for threshold in (1, 8):  # the second is a time of 1e13, which subtraction would ruin
        chain, formula = (
            first_passage.log_passage_time(n, 2**0.5, 1, threshold) for n in (nearly, GAUSSIAN)
        )
        assert chain == pytest.approx(formula, abs=2e-3)


@pytest.mark.slow
@given(noises())
@settings(max_examples=15)
def test_passage_time_without_overshoot_is_novikovs_integral(noise):
    """With no upward jumps, q meets the threshold exactly, and a martingale gives the mean time."""
    noise = rv.Noise(-np.abs(noise.sizes) / 10, 80 * noise.rates)

    def integrand(u):
        return np.expm1(2 * u) / u * np.exp(-quad(lambda v: noise.cgf(v) / v, 0, u)[0])

    exact = quad(integrand, 0, 100, points=[5, 20], limit=200)[0]
    assert first_passage.log_passage_time(noise, 1, 1, 2) == pytest.approx(np.log(exact), abs=0.01)


@pytest.mark.slow
def test_universal_constant_matches_a_simulation_of_its_equation():
    random, count, dt = np.random.default_rng(0), 20_000, 0.004
    w, angle = np.full(count, -3.0), np.full(count, -np.arctan(3**0.5))
    ends = []
    while len(w):  # reflected far below, where the angle has forgotten where W has been
        angle += dt * (np.sin(angle) ** 2 + w * np.cos(angle) ** 2)
        w = np.abs(w + 3 + np.sqrt(dt) * random.normal(size=len(w))) - 3
        ends += list(w[angle > np.pi / 2])
        w, angle = w[angle <= np.pi / 2], angle[angle <= np.pi / 2]
    stderr = np.std(ends) / np.sqrt(count)
    assert abs(fold_delay.absorbing_level(0) - np.mean(ends)) < 3.5 * stderr
    assert abs(1.05 * fold_delay.absorbing_level(0) - np.mean(ends)) > 3.5 * stderr


@pytest.mark.parametrize("size", [0.1, 0.2, -0.2, 0.3])
def test_jumps_finer_than_the_mesh_keep_their_skewness(size):
    """They change the action, and leave the prefactor that of Gaussian noise."""
    noise = rv.Noise([size], [0.5 / size**2])
    cost = RateFunction.single(noise, 1, 300)
    action = cost.actions(cost.likeliest_momentum(np.ones(1), 85.0))[0]
    gaussian = first_passage.log_passage_time(GAUSSIAN, 1, 300, np.sqrt(300 * action))
    assert first_passage.log_passage_time(noise, 1, 300, 85) == pytest.approx(gaussian, abs=0.04)
    assert abs(first_passage.log_passage_time(GAUSSIAN, 1, 300, 85) - gaussian) > 0.1
