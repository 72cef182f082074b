"""The search for folds on meshed grids, against a plain search that shares no code with it."""

import numpy as np
import pytest
from cases import agrees
from hypothesis import example, given, settings
from hypothesis import strategies as st

import rarevents as rv
from booktools.meshes import plain_search, random_mesh
from rarevents._paper.reductions import folds


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:a likelier split may be missing")
@given(st.integers(1000, 10**6))
@example(112)  # on these three, plain steps swing to and fro around the likeliest fold
@example(180)
@example(484)
@settings(max_examples=10)
def test_no_ray_reaches_a_fold_sooner(seed):
    system = random_mesh(seed)
    assert rv.splits(system, 1)[0].action < 1.001 * plain_search(system, starts=5)


def test_plain_search_would_notice_a_miss():
    system = random_mesh(484)
    first, second = rv.splits(system, 2)
    assert first.action == pytest.approx(plain_search(system), rel=0.005)
    assert second.action > 1.005 * plain_search(system)


def stall(monkeypatch, when):
    converged = folds._to_fold

    def stalling(newton, line, sign, known):
        if when(line, newton.careful):
            raise folds.NoFoldError
        return converged(newton, line, sign, known)

    monkeypatch.setattr(folds, "_to_fold", stalling)
    monkeypatch.setattr(folds, "_MOST_TURNS", 1)


def test_a_start_that_fails_is_tried_along_a_ray(monkeypatch):
    system = random_mesh(7)
    action = rv.splits(system, 1)[0].action
    stall(monkeypatch, lambda line, careful: not careful)
    assert rv.splits(system, 1)[0].action == pytest.approx(action, rel=1e-6)


def test_a_start_that_fails_twice_leaves_a_doubt(monkeypatch):
    star = rv.Grid([0.9, -1.8, 0.9], 0.01, [0.1, 100, 0.1], [[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    system = rv.System(star, [0.003, 0, 0.0029])
    stall(monkeypatch, lambda line, careful: line == 0)
    with pytest.warns(rv.ApproximationWarning, match="may be missing.*line 0–1"):
        assert rv.splits(system, 1)[0].exporting.tolist() == [2]
    with pytest.warns(rv.ApproximationWarning, match="search for a fold failed"):
        assert rv.predict(system).doubts


def test_failure_everywhere_is_not_taken_for_safety(monkeypatch):
    stall(monkeypatch, lambda line, careful: True)
    with pytest.raises(RuntimeError, match="search for a fold failed"):
        rv.predict(rv.brazil())


def test_splits_print_one_to_a_line_even_when_stored(tmp_path):
    for _ in range(2):
        found = rv.Store(tmp_path)(rv.splits, random_mesh(7))
        assert len(repr(found).splitlines()) == len(found) > 1
    assert np.all(np.diff([split.action for split in found]) > 0)


def test_equal_lines_in_series_give_way_together():
    coupling = np.diag([1, 1.1, 1.1], 1)
    chain = rv.Grid([0.5, 0.2, 0, -0.7], 0, [1, 0, 0, 1], coupling + coupling.T)
    system = rv.System(chain, [0.03, 0, 0, 0])
    assert rv.splits(system)[0].action == pytest.approx((0.4 / 0.015) ** 2 / 100, rel=1e-4)
    run = rv.sample_rare(system, 0.02)
    assert agrees(run, rv.predict(system).mean, 0.02 * run.mean)
