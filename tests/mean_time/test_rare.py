"""Rare sampling."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import GAUSSIAN, PULSES, RARE, agrees, pair

import rarevents as rv
from booktools.comparisons import altered
from booktools.meshes import at_action, random_mesh
from rarevents._base import runner
from rarevents._mean_time.rare import importance, pilot, plan, sample_rare
from rarevents._paper.reductions.action import RateFunction
from rarevents._paper.reductions.search import Findings, Search
from rarevents._paper.simulation import direct

STAR = rv.Grid([0.9, -1.8, 0.9], 0.01, [0.1, 100, 0.1], [[0, 1, 0], [1, 0, 1], [0, 1, 0]])


@pytest.mark.parametrize("row", RARE, ids=["wind", "Gaussian", "pulses"])
def test_rare_sampling_matches_the_references(row):
    run = rv.sample_rare(rv.brazil(*row[:4]))
    assert run.stderr <= 0.03 * run.mean
    assert run.effective_samples >= 50
    assert agrees(run, *row[4:6])
    assert not agrees(run, 1.35 * row[4], row[5])


@pytest.mark.slow
@pytest.mark.parametrize(
    "system",
    [
        rv.brazil("c", 0.0275),
        rv.brazil("a", 1.0, correlation_time=1),
        rv.brazil("b", 0.14, PULSES, 10),
        rv.brazil("a", 1.0, rv.Noise([0.3, -0.05], [8, 100]), 1),
        altered(rv.brazil("a", 0.92, correlation_time=1), inertia=10),
        rv.System(pair(0.9, inertia=0, damping=0.1), [0.02, 0], PULSES, 10),
    ],
    ids=["six sources", "fast noise", "jumps", "frequent jumps", "resonance", "no inertia"],
)
def test_rare_sampling_agrees_with_direct_sampling(system):
    run, direct = rv.sample_rare(system, 0.02), rv.sample(system, 2000)
    assert run.method == "importance sampling"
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

    monkeypatch.setattr(sample_rare, "run_to_splits", spy)
    run = rv.sample_rare(system, 0.11, seed=3)
    (first, _), (second, elapsed) = asked
    assert (first.start, second.start, second.stop) == (0, first.stop, run.effective_samples)
    assert elapsed > 0
    assert run.mean == rv.sample(system, second.stop, seed=3).mean


def test_rare_result_depends_on_the_seed_alone(monkeypatch):
    system = rv.brazil("a", 0.05, PULSES)
    mean = rv.sample_rare(system, 0.2).mean
    monkeypatch.setattr(runner, "SLICE", 0)
    with ThreadPoolExecutor(3) as threads:
        assert rv.sample_rare(system, 0.2, executor=threads).mean == mean
    assert rv.sample_rare(system, 0.2, seed=1).mean != mean


def test_estimate_of_a_few_weights_is_refused(monkeypatch):
    monkeypatch.setattr(importance, "_MOST_WINDOWS", 1)
    monkeypatch.setattr(importance, "_FEWEST_EFFECTIVE", 10_000)
    with pytest.raises(RuntimeError, match="a few weights dominate"):
        rv.sample_rare(rv.brazil("a", 0.04), 0.2)


@pytest.mark.parametrize(
    ("sigma", "options", "error", "message"),
    [
        (0.05, {"rtol": 3}, ValueError, "rtol must lie between 0 and 1"),
        (0.001, {}, ValueError, "too large to sample; use predict"),
        (0.05, {"rtol": 1e-4, "time_limit": 0.1}, TimeoutError, "of about .* windows"),
    ],
)
def test_impossible_requests_are_refused(sigma, options, error, message):
    with pytest.raises(error, match=message):
        rv.sample_rare(rv.brazil("a", sigma), **options)


def hide_the_likeliest(monkeypatch):
    def all_but_the_first(system, *_):
        search = Search(system.grid, RateFunction.of(system), count=4)
        return Findings(search.failures()[1:], doubts=[])

    monkeypatch.setattr(plan, "likeliest_failures", all_but_the_first)


@pytest.mark.slow
@pytest.mark.parametrize(
    "system",
    [
        rv.System(STAR, [0.003, 0, 0.002]),
        rv.System(STAR, [0.003, 0, 0.0029]),
        rv.System(STAR, [0.002, 0, 0.002], [GAUSSIAN, GAUSSIAN, PULSES]),
        rv.System(STAR, [0.03, 0, 0.02], correlation_time=1),
        *(at_action(random_mesh(seed), 10) for seed in (7, 10)),
    ],
    ids=["far likelier", "a little likelier", "by jumps", "fast noise", "mesh", "lattice"],
)
def test_a_split_that_theory_misses_is_found_all_the_same(monkeypatch, system):
    informed = rv.sample_rare(system, 0.04)
    hide_the_likeliest(monkeypatch)
    assert agrees(rv.sample_rare(system, 0.04, seed=1), informed.mean, informed.stderr)


def test_without_the_pilot_run_the_missed_split_would_go_unnoticed(monkeypatch):
    system = rv.System(STAR, [0.003, 0, 0.0029])
    informed = rv.sample_rare(system, 0.05)
    hide_the_likeliest(monkeypatch)
    monkeypatch.setattr(pilot, "unlisted_failures", lambda *_: [])
    assert not agrees(rv.sample_rare(system, 0.05), informed.mean, informed.stderr)


def test_a_weak_line_is_followed_to_half_a_turn():
    """Round a ring, the angle across a very weak line passes π long before anything folds."""
    coupling = np.diag([1.0] * 4, 1) + np.diag([0.01], 4)
    ring = rv.Grid([0.6, 0, 0, 0, -0.6], 0.01, 0.3, coupling + coupling.T)
    system = rv.System(ring, [0.0065, 0, 0, 0, 0.0065])
    (split,) = rv.splits(system, 1)
    assert split.angle[0] - split.angle[4] == pytest.approx(np.pi, abs=1e-5)
    rare, direct = rv.sample_rare(system, 0.01), rv.sample(system, 400, progress=False)
    assert rare.method == "importance sampling"
    assert np.all(direct.lines == [0, 4])
    assert agrees(rare, direct.mean, direct.stderr)
    assert abs(rv.predict(system).mean - rare.mean) < 0.09 * rare.mean + 2 * rare.stderr
    with pytest.raises(ValueError, match="no saddle"):
        rv.optimal_path(system)


@pytest.mark.slow
def test_error_bars_cover_the_truth():
    system = rv.brazil("a", 0.4, PULSES, 3)
    truth = rv.sample_rare(system, 0.01, seed=1000).mean
    runs = [rv.sample_rare(system, 0.1, seed) for seed in range(40)]
    errors = np.array([(run.mean - truth) / run.stderr for run in runs])
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(1, abs=3.5 / np.sqrt(2 * 40))
