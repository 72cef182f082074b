"""The grid as a linear filter, against direct solutions of the linearized swing equations."""

import numpy as np
import pytest
from cases import chain, grids
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.integrate import quad

import rarevents as rv
from booktools import rated
from rarevents._trips.transfer import LinearResponse


def solved(grid, line, omega):
    """The complex response of a line's angle to each node."""
    dipole = np.zeros(len(grid.power))
    dipole[grid.lines[line]] = 1, -1
    matrix = grid.laplacian() + sparse.diags_array(
        1j * omega * grid.damping - omega**2 * grid.inertia
    )
    return np.linalg.solve(matrix.toarray(), dipole)


def assert_solves_the_equations(grid, line, rel):
    found, omega = LinearResponse(rv.System(grid, 1)).of_line(line), np.array([0.01, 1, 5, 12, 1e4])
    exact = [np.sum(np.abs(solved(grid, line, each)) ** 2) for each in omega]
    assert found.power(omega) == pytest.approx(exact, abs=rel * max(exact))
    assert found.gain == pytest.approx(solved(grid, line, 1e-5).real, abs=1e-3 * max(exact) ** 0.5)


@given(grids, st.integers(0, 100))
def test_a_small_grid_is_solved_exactly(grid, line):
    assert_solves_the_equations(grid.at_margin(0.5), line % len(grid.lines), 1e-5)


@pytest.mark.parametrize("line", [0, 40, 107])
def test_a_large_grid_with_junctions_is_solved_closely(line):
    assert_solves_the_equations(rated.case("case_RTS_GMLC"), line, 1e-3)


@given(grids, st.sampled_from([0, 0.3, 10]))
def test_the_variance_of_a_reading_is_the_integral_of_its_spectrum(grid, relay_time):
    found = LinearResponse(rv.System(grid.at_margin(0.5), 1)).of_line(0)
    omega = found.frequencies(1e-6)
    reading = 1 / (1 + (10 * omega) ** 2) / (1 + (relay_time * omega) ** 2)
    integral = np.trapezoid(found.power(omega) * reading, omega) / np.trapezoid(reading, omega)
    assert found.variance(10, relay_time).sum() == pytest.approx(integral, rel=2e-3)


@pytest.mark.parametrize("ratio", [0.02, 0.3, 1, 3])
def test_the_peak_after_a_step_is_that_of_an_oscillator(ratio):
    """With ω = 2 and this damping ratio. A relay smooths the overshoot away."""
    grid = rv.Grid([0, 0], [1, 0], [4 * ratio, 1e6], chain(4))
    found = LinearResponse(rv.System(grid, [1, 0])).of_line(0)
    overshoot = np.exp(-np.pi * ratio / np.sqrt(1 - ratio**2)) if ratio < 1 else 0
    assert 4 * found.peak(0) == pytest.approx([1 + overshoot], abs=2e-3)
    assert 4 * found.peak(100) == pytest.approx([1], abs=1e-3)
    spectrum = lambda w: 1 / (1 + w**2) / np.abs(4 - w**2 + 4j * ratio * w) ** 2  # noqa: E731
    exact = quad(spectrum, 0, 50, points=[2], limit=200)[0] * 2 / np.pi
    assert found.variance(1, 0) == pytest.approx([exact], rel=1e-3)


def test_forcings_and_lines_are_reciprocal():
    system = rv.System(rated.case("case_RTS_GMLC"), 1)
    response, forcing = LinearResponse(system), np.eye(73)[64]
    assert response.to_forcing(forcing).peak(0.1)[9] == pytest.approx(
        response.of_line(9).peak(0.1)[64], rel=0.01
    )
