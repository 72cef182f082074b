"""Lightly damped swings, which can bring a line to its limit ahead of the likeliest slow one."""

import numpy as np
import pytest
from cases import chain, random_grid, rated
from scipy.linalg import solve_continuous_lyapunov

import rarevents as rv
from rarevents._paper.reductions.splits import own_failure
from rarevents._trips.hidden_failures import hidden_failures
from rarevents._trips.swing_factor import Swings
from rarevents._trips.transfer import LinearResponse

TIME = 30


def two_plants(damping, actions, trip_at=1.0):
    """A well damped plant and one with this damping, whose lines have these slow actions."""
    grid = rv.Grid([8, -16, 8], [0.1, 500, 0.1], [0.5, 2000, damping], chain(10, 10))
    first, last = (1 if trip_at else 2) / np.sqrt(TIME * np.array(actions))
    grid = rated(grid, chain(9, 9))
    return rv.System(grid, [first, 0, last], correlation_time=TIME, trip_at=trip_at)


@pytest.mark.parametrize("seed", range(5))
def test_the_variance_of_every_line_solves_lyapunovs_equation(seed):
    grid = random_grid(seed, 6)
    mass, drag = np.linspace(0.1, 0.5, 6), np.linspace(0.3, 0.05, 6)
    system = rv.System(
        rv.Grid(grid.power, mass, drag, grid.coupling), np.arange(6) / 10, correlation_time=TIME
    )
    one, zero, laplacian = np.eye(6), np.zeros((6, 6)), grid.laplacian().toarray()
    drift = np.block(
        [
            [zero - 1 / 6, one - 1 / 6, zero],  # the mean angle is held at 0
            [-laplacian / mass[:, None], np.diag(-drag / mass), np.diag(1 / mass)],
            [zero, zero, -one / TIME],
        ]
    )
    angles = solve_continuous_lyapunov(drift, -np.diag([0] * 12 + [*system.sigma**2]))[:6, :6]
    dipoles = one[grid.lines[:, 0]] - one[grid.lines[:, 1]]
    exact = np.diag(dipoles @ angles @ dipoles.T)
    filters = map(LinearResponse(system).of_line, range(len(grid.lines)))
    by_line = [TIME / 2 * each.variance(TIME, 0) @ system.sigma[1:] ** 2 for each in filters]
    assert by_line == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("damping", [0.004, 0.001])
def test_one_mode_gains_the_variance_of_its_closed_form(damping):
    system = two_plants(damping, (8, 20))
    gained = 0.1 / damping / TIME
    (hidden,) = hidden_failures(system, 8, "resonance")
    assert hidden.action == pytest.approx(20 / (1 + gained), rel=0.1)
    trip = rv.trips(system, 2)[1]
    swings = Swings.of(system, own_failure(system, trip))
    assert swings.spread(swings.power - 1) == pytest.approx(2 * 20 * gained, rel=0.1)


def test_a_line_that_only_swings_endanger_brings_a_doubt_and_direct_samples():
    calm, lively = (two_plants(damping, (8, 20)) for damping in (0.5, 0.0004))
    with pytest.warns(rv.ApproximationWarning, match="swings can make line 1–2 fail"):
        assert rv.predict(lively).mean == pytest.approx(rv.predict(calm).mean, rel=0.01)
    run = rv.sample_rare(lively, 0.2, progress=False)
    assert run.method == "direct"
    assert run.mean < rv.predict(calm).mean / 10
    assert run.lines[0].tolist() == [1, 2]


def test_swings_that_are_too_rare_to_wait_for_are_refused():
    with pytest.raises(RuntimeError, match=r"line 1–2 fail.*Importance sampling would miss"):
        rv.sample_rare(two_plants(0.002, (25, 50)), progress=False)


def test_swings_can_split_a_grid_too():
    assert not rv.predict(two_plants(0.004, (8, 20), None)).doubts
    with pytest.warns(rv.ApproximationWarning, match="swings can make line 1–2"):
        rv.predict(two_plants(0.0001, (8, 20), None))


def test_a_quiet_plant_near_its_rating_swings_with_its_noisy_neighbour():
    coupling = np.zeros((4, 4))
    coupling[1, [0, 2, 3]] = coupling[[0, 2, 3], 1] = 10
    grid = rv.Grid([-4, 0, 2, 2], [500, 0.01, 0.1, 0.1], [2000, 0.01, 0.02, 0.02], coupling)
    ratings = coupling / 10 * np.add.outer(*2 * [[0, 0, 3, 2.2]])
    system = rv.System(rated(grid, ratings), [0, 0, 0.06, 0], correlation_time=TIME, trip_at=1)
    with pytest.warns(rv.ApproximationWarning, match="swings can make line 1–3"):
        slow = rv.predict(system)
    run = rv.sample_rare(system, 0.2, progress=False)
    assert run.lines[0].tolist() == [1, 3]
    assert run.mean < slow.mean / 10
