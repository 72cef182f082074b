import math

import numpy as np
import pytest
from cases import PULSES, WIND, noises
from hypothesis import given
from hypothesis import strategies as st

import rarevents as rv
from booktools.paper import SOLAR_CUMULANTS, WIND_CUMULANTS


def test_gaussian_has_only_a_variance():
    assert [rv.Noise().cumulant(n) for n in range(1, 6)] == [0, 1, 0, 0, 0]
    assert rv.Noise().cgf([-2, 3]) == pytest.approx([2, 4.5])


@given(noises(), st.floats(-0.05, 0.05))
def test_cgf_is_the_series_of_the_cumulants(noise, j):
    series = sum(noise.cumulant(n) * j**n / math.factorial(n) for n in range(1, 25))
    assert noise.cgf(j) == pytest.approx(series, rel=1e-10, abs=1e-300)
    assert (-noise).cgf(-j) == pytest.approx(noise.cgf(j))


def test_huge_arguments_give_infinity_quietly():
    assert WIND.cgf(100) == np.inf


@pytest.mark.parametrize("dt", [0.5, 100])
def test_increments_have_the_characteristic_function_of_the_noise(dt):
    omega = 0.6 / np.sqrt(dt)
    waves = np.exp(1j * omega * PULSES.increments(dt, 400_000, seed=1))

    def distance(noise):
        x = 1j * omega * noise.sizes
        exact = np.exp(dt * (noise.rates @ (np.expm1(x) - x) - noise.brownian * omega**2 / 2))
        return abs(waves.mean() - exact) / (waves.std() / np.sqrt(len(waves)))

    assert distance(PULSES) < 3.5
    assert distance(-PULSES) > 3.5


def test_wind_cumulants_give_the_independently_found_table():
    noise = rv.Noise.from_cumulants(WIND_CUMULANTS)
    order = np.argsort(WIND.sizes)
    assert noise.sizes == pytest.approx(WIND.sizes[order], rel=1e-6)
    assert noise.rates == pytest.approx(WIND.rates[order], rel=1e-5)


@pytest.mark.parametrize(
    "cumulants",
    [[], [0], [0] * 6, [2], [0, 3], [1e-9, 3], [2, 4], [0, 0.3, 0, 3, 0, 91.35], SOLAR_CUMULANTS],
)
def test_special_cumulants_are_met_without_outsize_jumps(cumulants):
    noise = rv.Noise.from_cumulants(cumulants)
    found = [noise.cumulant(n + 3) for n in range(len(cumulants))]
    assert found == pytest.approx(cumulants, rel=1e-7, abs=1e-9)
    assert np.abs(noise.sizes).max(initial=0) < 50


@given(noises(), st.integers(3, 10))
def test_cumulants_of_any_noise_can_be_met(noise, highest):
    orders = range(3, highest + 1)
    found = rv.Noise.from_cumulants([noise.cumulant(n) for n in orders])
    for n in orders:
        scale = noise.rates @ np.abs(noise.sizes) ** n
        assert found.cumulant(n) == pytest.approx(noise.cumulant(n), abs=1e-5 * scale)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rv.Noise([2], [0.3]), "variance.*1.2"),
        (lambda: rv.Noise([2], [-0.1]), "rates must not be negative"),
        (lambda: rv.Noise([np.nan], [0.1]), "sizes must be finite"),
        (lambda: rv.Noise([1, 2], [0.1]), "equally long"),
        (lambda: rv.Noise.from_cumulants([0, -1]), "no noise has these cumulants: k4"),
        (lambda: rv.Noise.from_cumulants([3, 4]), "no noise has these cumulants: k4"),
        (lambda: rv.Noise.from_cumulants([0, 0, 1]), "no noise has these cumulants: k5"),
        (lambda: rv.Noise.from_cumulants([0, 3, 0, 1]), "no noise has these cumulants: k6"),
        (lambda: rv.Noise().cumulant(0), "n must be an integer of at least 1"),
        (lambda: rv.Noise().increments(0, 5), "dt must be positive"),
    ],
)
def test_bad_noises_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
