import numpy as np
import pytest
from cases import PULSES, WIND, grids, pair
from hypothesis import given, settings
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import rarevents as rv
from rarevents._paper.wkb import optimal_path
from rarevents._paper.wkb.hamiltonian import Equations


@given(grids)
@settings(max_examples=10)
def test_equations_and_jacobian_are_derivatives_of_the_hamiltonian(grid):
    system = rv.System(grid.at_margin(0.3), 0.1, PULSES)
    theory = rv.Hamiltonian(system)
    size = theory.parts[-1].stop
    state, nudges = np.random.default_rng(0).normal(size=size), 1e-6 * np.eye(size)
    gradient = (theory.value(state + nudges) - theory.value(state - nudges)) / 2e-6
    expected = np.concatenate([gradient[size // 2 :], -gradient[: size // 2]])
    assert theory.equations(state) == pytest.approx(expected, abs=1e-5)
    slopes = (theory.equations(state + nudges) - theory.equations(state - nudges)) / 2e-6
    assert Equations(system).jacobians(state[None])[0] == pytest.approx(slopes.T, abs=1e-5)


def is_split_by(system, path, factor):
    """Whether the plain swing equations, driven by the path's p times `factor`, lose synchrony."""
    grid, forcing = system.grid, CubicSpline(path.time, factor * path.fluctuation)

    def rates(t, state):
        angle, speed = state.reshape(2, -1)
        outflow = (grid.coupling * np.sin(angle[:, None] - angle)).sum(axis=1)
        return np.append(
            speed, (grid.power + forcing(t) - outflow - grid.damping * speed) / grid.inertia
        )

    def widest(t, state):
        return np.abs(np.diff(state[grid.lines])).max() - np.pi

    widest.terminal = True
    start = np.append(grid.operating_point(), 0 * grid.power)
    options = {"rtol": 1e-7, "atol": 1e-8, "max_step": system.correlation_time / 20}
    return (
        solve_ivp(rates, path.time[[0, -1]], start, "Radau", events=widest, **options).status == 1
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variant", "noise", "time"),
    [("a", rv.Noise(), 1), ("a", WIND, 100), ("b", -WIND, 300), ("c", PULSES, 10)],
)
def test_path_is_just_enough_and_free_of_oscillations(variant, noise, time):
    system = rv.brazil(variant, 0.4 / time**0.5, noise, time)
    path = rv.optimal_path(system)
    assert max(path.residual, path.energy_error, path.mesh_error) < 1e-4
    assert is_split_by(system, path, 1.02)
    assert not is_split_by(system, path, 0.98)
    if time > 1:  # at 1 s the machines' own swings show in the momentum
        momentum = path.fluctuation_momentum[:, rv.splits(system)[0].exporting[-1]]
        assert np.abs(np.diff(momentum)).sum() == pytest.approx(2 * momentum.max(), rel=1e-3)


@pytest.mark.slow
def test_gaussian_action_scales_and_lies_between_the_fold_and_the_trial_paths():
    def ratio(variant, time, sigma=0.09):
        system = rv.brazil(variant, sigma, correlation_time=time)
        return rv.optimal_path(system).action / rv.splits(system)[0].action

    assert ratio("b", 100, 0.01) == pytest.approx(ratio("b", 100), rel=1e-6)
    assert 1 < ratio("b", 3000) < 1.005 < ratio("b", 100) < 1.055
    assert 1.5 < ratio("a", 1) < 2.23


@pytest.mark.parametrize("inertia", [0, 0.2])
def test_fast_noise_gives_kramers_barrier_over_temperature(inertia):
    time, angle = 1e-2, np.arcsin(0.5)
    system = rv.System(pair(inertia=inertia, damping=2), 100, correlation_time=time)
    barrier, temperature = 2 * np.cos(angle) - 0.5 * (np.pi - 2 * angle), (100 * time) ** 2 / 4
    assert rv.optimal_path(system).action == pytest.approx(barrier / temperature, rel=1e-3)


@pytest.mark.slow
def test_papers_method_comes_close():
    system = rv.two_area(rv.brazil())
    found = rv.optimal_path(system, method="iamm")
    assert len(found.time) == 800
    assert found.action == pytest.approx(rv.optimal_path(system).action, rel=0.01)


def test_no_convergence_is_an_error(monkeypatch):
    monkeypatch.setattr(optimal_path, "_INTERVALS", (8, 16))
    with pytest.raises(RuntimeError, match="did not converge"):
        rv.optimal_path(rv.two_area(rv.brazil()))


def test_split_of_another_system_is_refused():
    with pytest.raises(ValueError, match="another system"):
        rv.optimal_path(rv.brazil("a", 0.1), rv.splits(rv.brazil("a", 0.2))[0])
