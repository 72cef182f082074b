"""The parts of the kernel, each against an exact answer."""

import platform
import re

import numpy as np
import pytest
from cases import PULSES, grids, pair
from hypothesis import given
from numba import njit
from scipy import stats
from scipy.integrate import solve_ivp

import rarevents as rv
from rarevents._paper.simulation.kernel import random_numbers, stepping
from rarevents._paper.simulation.kernel.simd import LANES, load, store
from rarevents._paper.simulation.schemes import stepper


def started(system, dt, scheme="implicit"):
    steps = stepper(system, scheme, dt)
    batch = stepping.new_batch(steps.matrices, steps.kicks, 0, 0, LANES)
    stepping.advance(steps.matrices, steps.kicks, batch, 0, True)
    return steps, batch


@njit
def sines(table):
    for row in range(len(table)):
        store(table, row, random_numbers.sine(load(table, row)))


@njit
def normals(stream, one, another):
    for row in range(len(one)):
        a, b = random_numbers.normal_pairs(stream)
        store(one, row, a)
        store(another, row, b)


def test_sine_is_exact_to_eight_digits():
    x = np.linspace(-np.pi, np.pi, 100 * LANES).reshape(-1, LANES)
    sines(found := x.copy())
    assert np.abs(found - np.sin(x)).max() < 2e-8


def test_generator_gives_the_published_xoshiro_sequence():
    state, found = np.array([1, 2, 3, 4], np.uint64), []
    for _ in range(3):
        bits, *rest = njit(random_numbers._xoshiro)(*state)
        state = np.array(rest, np.uint64)
        found.append(bits)
    assert found == [41943041, 58720359, 3588806011781223]


def test_normals_are_normal_and_independent():
    one, another = np.zeros((2, 40_000, LANES))
    normals(started(rv.brazil(), 0.1)[1].draws.stream, one, another)
    for draws in (
        one,
        another,
        (one + another) / np.sqrt(2),
        (one[1:] - one[:-1])[::2] / np.sqrt(2),
    ):
        assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-3
    assert stats.kstest(1.02 * one.ravel(), "norm").pvalue < 1e-3
    between_lanes = np.corrcoef(one.T)[np.triu_indices(LANES, 1)]
    assert np.abs(between_lanes).max() < 4.5 / np.sqrt(len(one))
    expected = one.size * 2 * stats.norm.sf(3.5)
    assert abs((np.abs(one) > 3.5).sum() - expected) < 4 * np.sqrt(expected)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_hot_loop_is_vector_code():
    steps, batch = started(rv.brazil(), 0.1)
    fresh = njit(error_model="numpy", _nrt=False)(stepping.advance.py_func)
    fresh(steps.matrices, steps.kicks, batch, 1, False)
    assembly = fresh.inspect_asm(fresh.signatures[0])
    packed = len(re.findall(r"(?:mul|fn?m(?:add|sub)\d+)pd\b", assembly))
    scalar = len(re.findall(r"(?:mul|fn?m(?:add|sub)\d+)sd\b", assembly))
    assert packed > 150 > 5 * scalar


@pytest.mark.parametrize(
    "noise", [PULSES, rv.Noise([0.3, -0.05], [8, 100]), rv.Noise([0.8, 1e-4], [1, 2e7])], ids=str
)
def test_kicks_have_the_law_of_the_noise(noise):
    """Rare, frequent and countless jumps take three different ways through the kernel."""
    system = rv.System(pair(capacity=100), [0, 1], noise, correlation_time=1e12)
    steps, batch = started(system, 0.1)
    path = []
    for _ in range(3000):
        stepping.advance(steps.matrices, steps.kicks, batch, 5, True)
        path.append(batch.lanes.fluctuation[0].copy())
    kicks = np.diff(path, axis=0).ravel()
    assert stats.ks_2samp(kicks, noise.increments(0.5, 400_000)).pvalue > 1e-3
    assert stats.ks_2samp(kicks, (-noise).increments(0.5, 400_000)).pvalue < 1e-3


def relaxation_error(grid, scheme, dt):
    """The error after one second in which p, at first 0.2 at node 0, decays without noise."""
    sigma = np.eye(len(grid.power))[0]
    steps, batch = started(rv.System(grid, 1e-30 * sigma, correlation_time=2), dt, scheme)
    # The first kick is the mean of p on either side of its jump, which keeps the second order.
    for factor, count in [(0.5, 1), (np.exp(-dt / 2), round(1 / dt) - 1)]:
        batch.lanes.fluctuation[0] = 0.2 * factor
        stepping.advance(steps.matrices, steps.kicks, batch, count, True)
    heavy = grid.inertia > 0

    def rates(t, state):
        angle, speed = state.reshape(2, -1)
        outflow = (grid.coupling * np.sin(angle[:, None] - angle)).sum(axis=1)
        force = grid.power + 0.2 * np.exp(-t / 2) * sigma - outflow
        acceleration = (force - grid.damping * speed) / np.where(heavy, grid.inertia, np.inf)
        return np.concatenate([np.where(heavy, speed, force / grid.damping), acceleration])

    start = np.concatenate([grid.operating_point(), 0 * sigma])
    exact = solve_ivp(rates, (0, 1), start, "LSODA", rtol=1e-11, atol=1e-12).y[: len(sigma), -1]
    return np.abs(grid._network.across(batch.lanes.angle[steps.position, 0] - exact)).max()


@pytest.mark.parametrize(("scheme", "dt", "order"), [("implicit", 0.005, 2), ("euler", 0.0005, 1)])
def test_schemes_converge_at_their_order(scheme, dt, order):
    coarse, fine = (relaxation_error(rv.brazil().grid, scheme, step) for step in (dt, dt / 2))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


@given(grids)
def test_any_grid_follows_the_swing_equations(grid):
    grid = grid.at_margin(0.5)
    assert relaxation_error(grid, "implicit", 0.001) < 2e-5
    assert relaxation_error(grid, "euler", 1e-5) < 5e-5
