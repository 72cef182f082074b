"""Two areas, and the overload of their cut."""

import numpy as np
import pytest
from cases import DIRECT, PULSES, WIND, agrees, noises, pair
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import rarevents as rv
from booktools.paper import SOLAR_CUMULANTS

SPARE = 13.624 / 11
SKEWED = rv.Noise(np.array([-1, 100]) / np.sqrt(10100), [100, 1])


def test_two_areas_sum_the_noise_exactly():
    system = rv.System(rv.brazil("c").grid, [0.1, 0.2, 0, 0, 0, 0], [WIND, PULSES] * 3)
    two = rv.two_area(system)
    assert two.sigma == pytest.approx([0.05**0.5, 0])
    assert two.noise[0].cgf(two.sigma[0] * 0.7) == pytest.approx(WIND.cgf(0.07) + PULSES.cgf(0.14))
    assert two.grid.damping.sum() == pytest.approx(system.grid.damping.sum())


def test_two_areas_last_as_long_as_the_full_grid():
    run = rv.sample(rv.two_area(rv.brazil("a", 0.123855)), 20_000)
    assert agrees(run, 1463, 10)
    assert not agrees(run, 1463 * 1.08, 10)


@pytest.mark.parametrize(
    "row", [*DIRECT, ("a", 0.038, rv.Noise(), 100, 21.2465), ("a", 0.036, PULSES, 100, 20.4302)]
)
def test_uncut_actions_match_the_references(row):
    assert rv.overload(rv.brazil(*row[:4])).action == pytest.approx(row[-1], abs=1e-4)


FOURIER = rv.Noise.from_cumulants([0, 0.3, 0, 3, 0, 91.35])
POISSON = rv.Noise.from_cumulants([0, 3.3, 0, 22.5, 0, 346.5])
EVEN = rv.Noise([*SKEWED.sizes, *-SKEWED.sizes], [50, 0.5, 50, 0.5])


@pytest.mark.parametrize(
    ("noise", "x", "action"),
    [
        (FOURIER, 760, 7.58516),
        (FOURIER, 1515, 15.08934),
        (POISSON, 760, 7.45001),
        (POISSON, 1515, 14.58386),
        (WIND, 360, 2.68484),
        (WIND, 1000, 5.87440),
        (rv.Noise.from_cumulants(SOLAR_CUMULANTS), 1000, 6.53985),
        ([SKEWED] * 4 + [-SKEWED] * 2, 1000, 9.13687),
        (EVEN, 1000, 9.92053),
        ([-SKEWED] * 4 + [SKEWED] * 2, 1000, 11.13852),
    ],
)
def test_cut_actions_match_the_references(noise, x, action):
    system = rv.brazil("a", SPARE * np.sqrt(2 / x), noise)
    assert rv.overload(system, order=8).action == pytest.approx(action, abs=2e-5)


@given(noises(), st.floats(0.003, 0.3))
def test_overload_path_has_no_energy_and_spends_the_action(noise, sigma):
    found = rv.overload(rv.System(pair(), sigma, noise))
    momentum = found.momentum.max()
    assert found.fluctuation.max() == pytest.approx(0.5)
    assert found.noise.cgf(found.sigma * momentum) == pytest.approx(0.5 * momentum / 100)
    inner = quad(lambda u: 100 * found.noise.cgf(found.sigma * u) / u, 0, momentum)[0]
    assert found.action == pytest.approx(0.5 * momentum - inner, rel=1e-7)


def test_huge_actions_do_not_overflow():
    found = rv.overload(rv.brazil("a", 1e-6))
    assert found.action == pytest.approx(2 * SPARE**2 / 1e-10)
    assert found.hitting_time == np.inf > found.log_hitting_time
    assert 1e4 < rv.overload(rv.brazil("a", 1e-6, WIND)).action < found.action


def test_hitting_time_approaches_the_exact_first_passage_time():
    found = rv.overload(rv.brazil("a", 0.025))
    exact = 100 * np.sqrt(np.pi) * quad(lambda u: 2 * np.exp(u**2), 0, np.sqrt(found.action))[0]
    assert found.hitting_time == pytest.approx(exact, rel=1 / found.action)


def test_cut_series_says_when_it_fails():
    with pytest.raises(ValueError, match="order 3 has no root"):
        rv.overload(rv.System(pair(), [0.01, 0], -WIND), order=3)
    with pytest.warns(rv.ApproximationWarning, match="but in full it is"):
        rv.overload(rv.brazil("a", 0.01, WIND), order=4)
