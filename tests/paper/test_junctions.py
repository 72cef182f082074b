"""Optimal paths of grids in which some nodes have neither inertia nor damping."""

import numpy as np
import pytest
from cases import GAUSSIAN, PULSES, pair
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.optimize import fsolve

import rarevents as rv

JUNCTIONS, MACHINES = [1, 3], [0, 2, 4]


def mesh(noise=GAUSSIAN, time=10, junction_damping=0.0):
    """Three machines that are joined only by way of two loaded junctions."""
    coupling = np.zeros((5, 5))
    coupling[[0, 0, 1, 1, 2, 3], [1, 3, 2, 3, 3, 4]] = 2, 1, 9, 4, 7, 8
    damping = np.array([1, junction_damping, 2, junction_damping, 0.5])
    grid = rv.Grid([3, -1, -1, -0.5, -0.5], [0.1, 0, 0.2, 0, 0.05], damping, coupling + coupling.T)
    return rv.System(grid.at_margin(0.2), np.array([3, 0, 2, 0, 1]) / 7 / time**0.5, noise, time)


def chain(capacity=5, sigma=(0.02, 0, 0), damping=(1, 0, 1)):
    coupling = [[0, 1, 0], [1, 0, capacity], [0, capacity, 0]]
    return rv.System(rv.Grid([0.8, 0, -0.8], 0, damping, coupling, "abc"), sigma)


def surplus(grid, angle):
    return grid.power - (grid.coupling * np.sin(angle[:, None] - angle)).sum(axis=1)


def is_split_by(system, path, factor):
    """Whether the path's p times `factor` splits the mesh, with its junctions exactly balanced."""
    grid, forcing = system.grid, CubicSpline(path.time, factor * path.fluctuation)
    rest = grid.operating_point()

    def rates(t, state):
        angle, speed = np.zeros(5), state[3:]
        angle[MACHINES] = state[:3] - state[1] + rest[2]

        def imbalance(junction_angle):
            angle[JUNCTIONS] = junction_angle
            return surplus(grid, angle)[JUNCTIONS]

        angle[JUNCTIONS] = fsolve(imbalance, rest[JUNCTIONS])
        force = (surplus(grid, angle) + forcing(t))[MACHINES] - grid.damping[MACHINES] * speed
        return np.append(speed, force / grid.inertia[MACHINES])

    def apart(t, state):
        return state[0] - state[1] - np.pi

    apart.terminal = True
    start = np.append(rest[MACHINES], np.zeros(3))
    options = {"rtol": 1e-6, "atol": 1e-7, "max_step": system.correlation_time / 20}
    return solve_ivp(rates, path.time[[0, -1]], start, "LSODA", events=apart, **options).status == 1


@pytest.mark.parametrize(("noise", "time"), [(GAUSSIAN, 1), (PULSES, 30)])
def test_path_balances_the_junctions_and_is_just_enough(noise, time):
    system = mesh(noise, time)
    path = rv.optimal_path(system)
    assert max(np.abs(surplus(system.grid, angle)[JUNCTIONS]).max() for angle in path.angle) < 1e-6
    slope = CubicSpline(path.time, path.angle)(path.time, 1)
    assert path.frequency == pytest.approx(slope, abs=1e-3 * slope.max())
    assert is_split_by(system, path, 1.02)
    assert not is_split_by(system, path, 0.98)


def test_action_is_the_limit_of_small_damping():
    bare, near, far = (rv.optimal_path(mesh(junction_damping=d)).action for d in (0, 1e-4, 2e-4))
    assert bare != pytest.approx(near, rel=1e-5)
    assert bare == pytest.approx(2 * near - far, rel=1e-6)


def test_slow_noise_reaches_the_action_of_the_fold_from_above():
    systems = mesh(time=100), mesh(time=1000)
    slow, slower = (rv.optimal_path(each).action / rv.splits(each)[0].action for each in systems)
    assert 1 < slower < 1.02
    assert (slow - 1) / (slower - 1) == pytest.approx(10 ** (2 / 3), rel=0.1)


def test_infinite_bus_lends_the_junction_no_damping():
    # The junction is tied so firmly to the bus that the weak line joins the two ends directly.
    direct = rv.System(pair(0.8, inertia=0, damping=[1, 1e6]), [0.02, 0])
    found = rv.optimal_path(chain(1e3, damping=[1, 0, 1e6]))
    assert found.action == pytest.approx(rv.optimal_path(direct).action, rel=1e-4)


def test_junction_may_lose_its_own_stiffness_before_the_saddle():
    coupling = [[0, 1, 0, 0], [1, 0, 1.1, 0], [0, 1.1, 0, 1.1], [0, 0, 1.1, 0]]
    grid = rv.Grid([0.7, 0, 0, -0.7], 0, [1, 0, 0, 1], coupling)
    system = rv.System(grid, [0.03, 0, 0, 0])
    path = rv.optimal_path(system)
    assert np.linalg.eigvalsh(grid.laplacian(path.angle[-1]).toarray()[1:3, 1:3])[0] < 0
    assert 1 < path.action / rv.splits(system, 1)[0].action < 1.2


def test_noisy_junction_is_named():
    with pytest.raises(ValueError, match=r"noisy node needs .* node b has neither"):
        rv.optimal_path(chain(sigma=0.02))


def test_hamiltonian_names_the_junction_and_takes_two_areas():
    with pytest.raises(ValueError, match=r"node b has neither.*two_area"):
        rv.Hamiltonian(chain())
    assert rv.Hamiltonian(rv.two_area(chain())).parts[0] == slice(0, 2)
