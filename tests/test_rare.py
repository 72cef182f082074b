"""Rare sampling and the prediction."""

import re
import unicodedata
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import DIRECT, GAUSSIAN, PULSES, agrees, noises, pair
from hypothesis import given, settings
from scipy.integrate import quad

import rarevents as rv
from rarevents._sampling import direct, long_runs, rare
from rarevents._theory import first_passage, slip

# By forward flux sampling, in the independent implementation of DIRECT
RARE = [
    DIRECT[-1],
    ("a", 0.038, GAUSSIAN, 100, 2.68e11, 1.07e10, 21.2465),
    ("a", 0.036, PULSES, 100, 3.49e10, 1.4e9, 20.4302),
]
STAR = rv.Grid([0.9, -1.8, 0.9], 0.01, [0.1, 100, 0.1], [[0, 1, 0], [1, 0, 1], [0, 1, 0]])


@pytest.mark.parametrize("row", RARE, ids=["wind", "Gaussian", "pulses"])
def test_rare_sampling_matches_the_references(row):
    run = rv.sample_rare(rv.brazil(*row[:4]))
    assert run.stderr <= 0.03 * run.mean
    assert run.effective_samples >= 50
    assert agrees(run, *row[4:6])
    assert not agrees(run, 1.35 * row[4], row[5])


@pytest.mark.parametrize(
    "system",
    [
        rv.brazil("c", 0.0275),
        rv.brazil("a", 1.0, correlation_time=1),
        rv.brazil("b", 0.14, PULSES, 10),
        rv.System(pair(0.9, inertia=0, damping=0.1), [0.02, 0], PULSES, 10),
    ],
    ids=["six sources", "fast noise", "jumps", "no inertia"],
)
def test_rare_sampling_agrees_with_direct_sampling(system):
    run, direct = rv.sample_rare(system, 0.02), rv.sample(system, 2000)
    assert run.method == "weighted ensemble"
    assert agrees(run, direct.mean, direct.stderr)
    assert not agrees(run, 1.25 * direct.mean, direct.stderr)


def test_two_equally_weak_splits_fail_twice_as_often():
    one, two = (rv.System(STAR, [0.003, 0, sigma]) for sigma in (0, 0.003))
    assert rv.predict(two).mean == pytest.approx(rv.predict(one).mean / 2, rel=1e-3)
    single, double = rv.sample_rare(one, 0.04), rv.sample_rare(two, 0.04)
    assert agrees(double, single.mean / 2, single.stderr / 2)
    assert not agrees(double, single.mean, single.stderr)


def test_frequent_events_are_sampled_directly():
    run = rv.sample_rare(rv.brazil("a", 0.123855), 0.02)
    assert (run.method, run.stderr <= 0.02 * run.mean) == ("direct", True)
    assert agrees(run, 1463, 10)


def test_direct_run_that_must_grow_keeps_its_samples_and_its_clock(monkeypatch):
    system, asked = rv.brazil("a", 0.2), []

    def spy(steps, seed, numbers, runner):
        asked.append((numbers, runner.elapsed))
        return direct.run_to_splits(steps, seed, numbers, runner)

    monkeypatch.setattr(rare, "run_to_splits", spy)
    run = rv.sample_rare(system, 0.11, seed=3)
    (first, _), (second, elapsed) = asked
    assert (first.start, second.start, second.stop) == (0, first.stop, run.effective_samples)
    assert elapsed > 0
    assert run.mean == rv.sample(system, second.stop, seed=3).mean


def test_rare_result_depends_on_the_seed_alone(monkeypatch):
    system = rv.brazil("a", 0.05, PULSES)
    mean = rv.sample_rare(system, 0.2).mean
    monkeypatch.setattr(long_runs, "SLICE", 0)
    with ThreadPoolExecutor(3) as threads:
        assert rv.sample_rare(system, 0.2, executor=threads).mean == mean
    assert rv.sample_rare(system, 0.2, seed=1).mean != mean


def test_estimate_of_a_few_weights_is_refused(monkeypatch):
    monkeypatch.setattr(rare, "_MOST_BLOCKS", 1)
    monkeypatch.setattr(rare, "_FEWEST_EFFECTIVE", 10_000)
    with pytest.raises(RuntimeError, match="a few weights dominate"):
        rv.sample_rare(rv.brazil("a", 0.05), 0.2)


@pytest.mark.parametrize(
    ("sigma", "options", "error", "message"),
    [
        (0.05, {"rtol": 3}, ValueError, "rtol must lie between 0 and 1"),
        (0.001, {}, ValueError, "too large to sample; use predict"),
        (0.05, {"rtol": 1e-4, "time_limit": 0.1}, TimeoutError, "at least .* blocks"),
    ],
)
def test_impossible_requests_are_refused(sigma, options, error, message):
    with pytest.raises(error, match=message):
        rv.sample_rare(rv.brazil("a", sigma), **options)


@pytest.mark.parametrize("row", DIRECT + RARE[1:], ids=lambda row: f"{row[0]}-{row[1]}")
def test_prediction_is_close_to_every_reference(row):
    tolerance = 0.05 if row[2] is GAUSSIAN else 0.15
    assert rv.predict(rv.brazil(*row[:4])).mean == pytest.approx(row[4], rel=tolerance)


def test_passage_time_is_exact_for_gaussian_noise():
    exact = np.log(2.0934066496783218)  # OEIS A249417
    assert first_passage.log_passage_time(GAUSSIAN, 2**0.5, 1, 1) == pytest.approx(exact, abs=1e-10)
    nearly = rv.Noise([1e-3], [1.0])
    for threshold in (1, 8):  # the second is a time of 1e13, which subtraction would ruin
        chain, formula = (
            first_passage.log_passage_time(n, 2**0.5, 1, threshold) for n in (nearly, GAUSSIAN)
        )
        assert chain == pytest.approx(formula, abs=2e-3)


@given(noises())
@settings(max_examples=15)
def test_passage_time_without_overshoot_is_novikovs_integral(noise):
    """With no upward jumps, q meets the threshold exactly, and a martingale gives the mean time."""
    noise = rv.Noise(-np.abs(noise.sizes) / 10, 80 * noise.rates)

    def integrand(u):
        return np.expm1(2 * u) / u * np.exp(-quad(lambda v: noise.cgf(v) / v, 0, u)[0])

    exact = quad(integrand, 0, 100, points=[5, 20], limit=200)[0]
    assert first_passage.log_passage_time(noise, 1, 1, 2) == pytest.approx(np.log(exact), abs=0.01)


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
    assert abs(slip.wall(0) - np.mean(ends)) < 3.5 * stderr
    assert abs(1.05 * slip.wall(0) - np.mean(ends)) > 3.5 * stderr


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (rv.brazil("a", 1.0, correlation_time=1), "not slow"),
        (rv.System(pair(inertia=30), 0.03), "inertia matters"),
        (rv.brazil("a", 1e-4), "extrapolated"),
    ],
)
def test_prediction_warns_outside_its_range(system, message):
    with pytest.warns(rv.ApproximationWarning, match=message):
        assert np.isfinite(rv.predict(system).log_mean)


def test_time_beyond_any_float_still_prints_and_sends_nobody_to_the_sampler():
    with pytest.warns(rv.ApproximationWarning, match="extrapolated$"):
        found = rv.predict(rv.brazil("a", 0.003))
    raised = re.search(r"× 10(\S+) years", repr(found))[1]
    assert int(unicodedata.normalize("NFKC", raised)) == (
        found.log_mean - np.log(31557600)
    ) // np.log(10)
