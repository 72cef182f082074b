"""The theory of trips by relays that lag."""

import numpy as np
import pytest
from cases import GAUSSIAN, PULSES, RELAYS, WIND, chain, noises, rated_brazil
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import rarevents as rv
from booktools import measured, rated
from rarevents._mean_time.predict.first_passage import log_passage_time
from rarevents._trips.rice import Crossing


def line(sigma, relay_time, noise=GAUSSIAN, flow=10.0):
    """It follows p at once, and p must rise by 1 to fill it."""
    grid = rv.Grid([flow, -flow], 0, [1e-3, 1e3], chain(500), ratings=chain(flow + 1))
    return rv.System(grid, [sigma, 0], noise, trip_at=1, relay_time=relay_time)


@pytest.mark.parametrize("relay_time", [1e-3, 5, 100, 1000])
def test_a_relay_raises_a_gaussian_action_by_its_share_of_the_time(relay_time):
    (trip,) = rv.trips(line(0.05, relay_time), 1)
    assert trip.action == pytest.approx(4 * (1 + relay_time / 100), rel=1e-4)
    assert trip.fluctuation == pytest.approx([1, 0], abs=1e-5)


@settings(max_examples=20)
@given(noises(), st.sampled_from([3.0, 40.0, 400.0]))
def test_the_action_with_jumps_is_the_legendre_transform(noise, relay_time):
    crossing = Crossing.of(noise, 1, 100, relay_time, 15)

    def cgf(age):
        pulse = (np.exp(-age / 100) - np.exp(-age / relay_time)) / (1 - relay_time / 100)
        return noise.cgf(crossing.momentum * pulse)

    spent = quad(cgf, 0, 8000, points=[10, 100, 1000], limit=200)[0]
    assert crossing.action == pytest.approx(15 * crossing.momentum - spent, rel=2e-3)


@pytest.mark.parametrize("noise", [GAUSSIAN, PULSES, WIND, rv.Noise([3], [1 / 9])], ids=str)
def test_a_quick_relay_gives_the_exact_passage_time(noise):
    """There Rice's rate alone is far too high, so this tests the clusters, to 15 %."""
    exact = log_passage_time(noise, 1, 100, 32)
    assert Crossing.of(noise, 1, 100, 1e-4, 32).log_time() == pytest.approx(exact, abs=0.14)


def test_a_slow_relay_gives_rices_formula_for_gaussian_noise():
    crossing = Crossing.of(GAUSSIAN, 1, 100, 100, 35)
    assert crossing.log_time() == pytest.approx(35**2 / 50 + np.log(200 * np.pi), abs=0.01)


@pytest.mark.parametrize(("noise", "sigma", "relay_time", "mean", "_"), RELAYS)
def test_the_prediction_meets_the_references(noise, sigma, relay_time, mean, _):
    found = rv.predict(rated_brazil(sigma, 100, 1, relay_time, noise))
    assert found.mean == pytest.approx(mean, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("relay_time", [5, 60])
def test_the_turbine_is_predicted_with_no_doubt(relay_time):
    grid, noise = rated.case("case24_ieee_rts"), measured.noise_of("turbine")
    system = rv.System(grid, 0.014 * grid.power.clip(0), noise, trip_at=1, relay_time=relay_time)
    run = rv.sample_rare(system, 0.05, progress=False)
    assert rv.predict(system).mean == pytest.approx(run.mean, rel=0.2)
    instant = rv.System(grid, system.sigma, noise, trip_at=1)
    with pytest.warns(rv.ApproximationWarning, match="overshoot"):
        assert rv.predict(instant).mean < 0.8 * run.mean


def test_a_relay_that_is_quicker_than_a_swing_still_sees_the_overshoot():
    with pytest.warns(rv.ApproximationWarning, match="overshoot"):
        rv.predict(rated_brazil(0.056, 100, 1, 0.02, WIND))


def test_a_flow_that_reverses_brings_a_doubt():
    with pytest.warns(rv.ApproximationWarning, match="reverses"):
        rv.predict(line(0.06, 300, flow=0))
    assert not rv.predict(line(0.06, 300)).doubts


def test_so_does_a_trip_by_a_jump_against_the_flow():
    system = rated.at_action(line(0.05, 100, measured.noise_of("turbine"), flow=0.11), 14)
    against = rv.System(system.grid, system.sigma, -system.noise[0], trip_at=1, relay_time=100)
    with pytest.warns(rv.ApproximationWarning, match="can reverse"):
        theory = rv.predict(against)
    assert theory.mean > 1.2 * rv.sample_rare(against, 0.05, progress=False).mean


def test_a_trip_belongs_to_its_relay_time():
    quick, slow = line(0.05, 5), line(0.05, 50)
    assert rv.predict(slow, rv.trips(slow)[0]).mean == pytest.approx(rv.predict(slow).mean)
    with pytest.raises(ValueError, match="another system"):
        rv.predict(slow, rv.trips(quick)[0])
