"""Grids and their operating points."""

import numpy as np
import pytest
from cases import grids, pair
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import rarevents as rv

LINE = [[0, 1], [1, 0]]


def test_two_nodes_rest_at_the_arcsine():
    assert np.diff(pair(0.9).operating_point()) == pytest.approx(-np.arcsin(0.9), abs=1e-11)


def test_margin_of_two_nodes_is_that_of_their_line_even_from_overload():
    assert pair(7.0, capacity=2.0).at_margin(0.1).power == pytest.approx([1.8, -1.8], rel=1e-9)


def test_ring_folds_with_a_line_beyond_a_right_angle():
    ring = rv.Grid([1, -1, 0], 0, 1, 1 - np.eye(3))
    angle = np.linspace(0, np.pi, 1_000_001)
    most = np.max(np.sin(angle) + np.sin(angle / 2))
    assert ring.at_margin(0.5).power[0] == pytest.approx(most / 2, rel=1e-9)
    assert np.ptp(ring.at_margin(1e-6).operating_point()) > np.pi / 2


@given(grids, st.floats(0.001, 0.9))
def test_at_margin_leaves_a_stable_state_and_just_that_margin(grid, margin):
    grid = grid.at_margin(margin)
    across = np.subtract.outer(grid.operating_point(), grid.operating_point())
    assert (grid.coupling * np.sin(across)).sum(axis=1) == pytest.approx(grid.power, abs=1e-9)
    weights = grid.coupling * np.cos(across)
    assert np.linalg.eigvalsh(np.diag(weights.sum(axis=1)) - weights)[1] > 0
    beyond = rv.Grid(grid.power / (1 - margin) * 1.0001, 0, 1, grid.coupling)
    with pytest.raises(ValueError, match=r"no stable operating point.*99\.99 %"):
        beyond.operating_point()


def test_sparse_coupling_stays_sparse_and_gives_the_same_grid():
    dense = rv.brazil().grid
    grid = rv.Grid(dense.power, dense.inertia, dense.damping, sparse.coo_matrix(dense.coupling))
    assert sparse.issparse(grid.coupling)
    assert grid.operating_point() == pytest.approx(dense.operating_point())


def test_grid_is_not_changed_through_its_arrays():
    power = np.array([0.5, -0.5])
    grid = rv.Grid(power, 0, 1, LINE)
    power[0] = 9
    assert grid.power[0] == 0.5
    with pytest.raises(ValueError, match="read-only"):
        grid.power[0] = 9


def test_nothing_that_was_checked_can_be_replaced():
    system = rv.brazil()
    for owner, name in [(system, "sigma"), (system.grid, "power"), (system.noise[0], "rates")]:
        with pytest.raises(AttributeError, match=f"{name} cannot be changed"):
            setattr(owner, name, 0)


def test_rounding_in_the_balance_is_removed():
    assert abs(rv.Grid([0.5, -0.50002], 0, 1, LINE).power.sum()) < 1e-15


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"power": [np.nan, 0]}, "power must be finite.*nan at position 0"),
        ({"power": [0.5, -0.4]}, "power must balance.*0.1"),
        ({"power": ["a", "b"]}, "power must hold real numbers"),
        ({"power": [0]}, "at least two nodes"),
        ({"inertia": [1, -2]}, "inertia must not be negative.*-2 at position 1"),
        ({"inertia": [1, 1, 1]}, "inertia must be one number or one per node"),
        ({"damping": 0}, "damping is zero at every node"),
        ({"coupling": [[0, 1], [2, 0]]}, "symmetric, but is 1 from node x to node y and 2 back"),
        ({"coupling": [[0, -1], [-1, 0]]}, "coupling must not be negative"),
        ({"coupling": [[1, 1], [1, 0]]}, "diagonal"),
        ({"coupling": sparse.csr_array([[0, np.inf], [np.inf, 0]])}, "coupling must be finite"),
        ({"coupling": np.ones((3, 3))}, "2 by 2"),
        ({"coupling": np.zeros((2, 2))}, "2 islands.*{x}; {y}"),
        ({"labels": "xx"}, "labels must be 2 different names"),
    ],
)
def test_bad_grids_are_refused(change, message):
    good = {"power": [0.5, -0.5], "inertia": 1, "damping": 1, "coupling": LINE, "labels": "xy"}
    with pytest.raises(ValueError, match=message):
        rv.Grid(**good | change)
