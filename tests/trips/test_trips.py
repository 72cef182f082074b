"""The likeliest first trips, and their predicted times."""

import numpy as np
import pytest
from cases import GAUSSIAN, WIND, chain, rated_brazil
from hypothesis import given, settings
from hypothesis import strategies as st

import rarevents as rv
from booktools import rated
from rarevents._paper.reductions.splits import own_failure
from rarevents._trips.swing_factor import Swings


def feeder(*ratings, inertia=0.0, damping=0.5, sigma=0.01):
    """A generator that feeds a large city through lines in series."""
    ends = np.eye(len(ratings) + 1)[[0, -1]]
    arrays = np.array([[1, -1], [inertia, 0], [damping, 1e6]]) @ ends
    grid = rv.Grid(*arrays, chain(*[50.0] * len(ratings)), ratings=chain(*ratings))
    return rv.System(grid, sigma * ends[0], trip_at=1)


def test_a_radial_line_trips_either_way_at_its_spare_rating():
    ahead, back = rv.trips(feeder(1.3))
    assert (ahead.flow, ahead.limit, back.limit) == pytest.approx((1, 1.3, -1.3))
    assert [ahead.fluctuation[0], back.fluctuation[0]] == pytest.approx([0.3, -2.3], rel=1e-5)
    assert ahead.action == pytest.approx(0.3**2 / 0.01**2 / 100, rel=1e-5)


@pytest.mark.parametrize("ratings", [(1.3, 1.3, 1.3), (1.3, 1.301, 1.4)])
def test_lines_in_series_count_once(ratings):
    alone, together = rv.predict(feeder(1.3)), rv.predict(feeder(*ratings))
    assert together.mean == pytest.approx(alone.mean, rel=0.07)  # the longer way lags a little
    assert len(rv.trips(feeder(*ratings), 9)) == 2 * len(set(ratings))


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_no_other_direction_of_the_noise_reaches_a_limit_more_cheaply(seed):
    system = rated.surveyed_system(seed, [GAUSSIAN])
    grid, (trip,) = system.grid, rv.trips(system, 1)
    coupling, ratings = (
        each.toarray() if seed % 5 == 0 else each for each in (grid.coupling, grid.ratings)
    )

    def loading(p):
        power = grid.power + p - grid.damping * p.sum() / grid.damping.sum()
        angle = rv.Grid(power, 0, 1, coupling).operating_point()
        return np.max(
            coupling * np.sin(angle[:, None] - angle) / np.where(ratings, ratings, np.inf)
        )

    assert loading(trip.fluctuation) == pytest.approx(1, abs=1e-6)
    radius = (trip.action * system.correlation_time) ** 0.5
    for z in np.random.default_rng(seed).normal(size=(5, len(grid.power))) * (system.sigma > 0):
        assert loading(system.sigma * radius * z / np.linalg.norm(z)) < 1 + 1e-6


@pytest.mark.parametrize("damping", [10, 50])
def test_a_flow_that_lags_moves_the_limit_by_milnes_length(damping):
    """By |ζ(1/2)| s √(lag / 2), for a first-order lag (Fourcaud and Brunel, 2002)."""
    system = feeder(1.2, damping=damping)
    (trip,) = rv.trips(system, 1)
    swings = Swings.of(system, own_failure(system, trip))
    exact = 1.4603545 * (swings.variance_rate * damping / 50 / 2) ** 0.5
    assert swings.log_time_factor() == pytest.approx(exact, abs=0.03)
    assert exact > 0.1


@pytest.mark.parametrize(("sigma", "time", "reference"), [(0.09, 100, 2706), (0.28, 10, 338)])
def test_the_prediction_meets_the_references(sigma, time, reference):
    found = rv.predict(rated_brazil(sigma, time))
    assert found.mean == pytest.approx(reference, rel=0.08)
    assert "Trip of line 4–5" in repr(found)


def test_a_limit_beyond_the_fold_changes_nothing():
    never, late = rated_brazil(0.5, 100, None), rated_brazil(0.5, 100, 2)
    assert rv.predict(late).mean == pytest.approx(rv.predict(never).mean)
    with pytest.raises(ValueError, match="the limit of no rated line"):
        rv.trips(late)


def test_large_jumps_bring_a_doubt():
    system = rated_brazil()
    with pytest.warns(rv.ApproximationWarning, match="overshoot"):
        rv.predict(rv.System(system.grid, system.sigma / 5, WIND, trip_at=1))


def test_methods_for_splits_say_that_they_cannot_honour_trip_at():
    for method in (rv.two_area, rv.overload, rv.optimal_path):
        with pytest.raises(ValueError, match="cannot honour trip_at"):
            method(rated_brazil())
    with pytest.warns(rv.ApproximationWarning, match="no account of trip_at"):
        rv.splits(rated_brazil())
    with pytest.raises(ValueError, match="no trip_at"):
        rv.trips(rated_brazil(trip_at=None))
