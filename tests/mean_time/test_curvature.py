"""The bending of the surface of folds, and splits that overlap."""

import numpy as np
import pytest
from cases import agrees

import rarevents as rv
from booktools.meshes import at_action, random_mesh
from rarevents._mean_time.predict import curvature
from rarevents._mean_time.predict.curvature import Curvature
from rarevents._paper.reductions.sensitivity import injected
from rarevents._paper.reductions.splits import own_failure

CURVED = at_action(random_mesh(2136, correlation_time=100), 8)


def test_curvatures_are_those_of_the_surface():
    grid, split = CURVED.grid, rv.splits(CURVED, 1)[0]
    found, distance = Curvature.of(CURVED, own_failure(CURVED, split)), np.sqrt(2 * split.action)
    for k in (-1, -2):
        sideways, heights = 0.05 * found.spread * found.directions[:, k], []
        for side in (-1, 0, 1):
            forcing = injected(grid, split.fluctuation + side * sideways)
            heights.append(grid._network.follow(grid.power, grid.operating_point(), forcing, 2)[0])
        bend = -(distance**2) * np.diff(heights, 2)[0] / 0.05**2
        assert bend == pytest.approx(found.bends[k], rel=0.02)


def test_a_few_directions_stand_for_many(monkeypatch):
    split = rv.splits(CURVED, 1)[0]
    whole = Curvature.of(CURVED, own_failure(CURVED, split))
    monkeypatch.setattr(curvature, "_MOST_DIRECTIONS", len(whole.bends) - 2)
    assert Curvature.of(CURVED, own_failure(CURVED, split)).widths.prod() == pytest.approx(
        whole.widths.prod(), rel=0.02
    )


def test_a_single_line_is_flat():
    system = rv.brazil("a")
    assert Curvature.of(system, own_failure(system, rv.splits(system)[0])).bends == pytest.approx(
        0, abs=1e-9
    )


def test_prediction_on_a_curved_surface_matches_the_samples():
    run, mean = rv.sample_rare(CURVED, 0.02), rv.predict(CURVED).mean
    assert agrees(run, mean, 0.02 * mean)
    flat = mean * Curvature.of(CURVED, own_failure(CURVED, rv.splits(CURVED, 1)[0])).widths.prod()
    assert not agrees(run, flat, 0.02 * flat)


@pytest.mark.filterwarnings("ignore:.*inertia")
def test_a_ridge_is_doubted():
    with pytest.warns(rv.ApproximationWarning, match="strongly curved"):
        assert np.isfinite(rv.predict(at_action(random_mesh(2036), 8)).log_mean)


def test_splits_that_the_same_gust_reaches_are_not_counted_twice():
    """Two generators hang on a large city, and mostly feel the noise of that city."""
    star = rv.Grid([0.9, -1.8, 0.9], 0.001, [0.1, 0.2, 0.1], [[0, 1, 0], [1, 0, 1], [0, 1, 0]])
    system = at_action(rv.System(star, [0.001, 0.01, 0.001]), 8)
    run, theory = rv.sample_rare(system, 0.02), rv.predict(system)
    assert agrees(run, theory.mean, 0.02 * theory.mean)
    assert not agrees(run, np.exp(theory.log_times[0]) / 2, 0.02 * theory.mean)


def test_two_folds_that_cut_off_the_same_area_both_count():
    ring = at_action(random_mesh(2157, correlation_time=100), 8)
    run, theory = rv.sample_rare(ring, 0.02), rv.predict(ring)
    first, second = theory.splits[:2]
    assert np.array_equal(first.exporting, second.exporting)
    assert agrees(run, theory.mean, 0.02 * theory.mean)
    assert not agrees(run, np.exp(theory.log_times[0]), 0.02 * theory.mean)
