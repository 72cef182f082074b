"""Noise at nodes that have neither inertia nor damping, or hardly any."""

import contextlib
import warnings

import numpy as np
import pytest
from cases import GAUSSIAN, PULSES, agrees, chain, rated
from scipy.signal import lfilter

import rarevents as rv
from booktools.rated import case
from rarevents._mean_time.predict.first_passage import log_passage_time
from rarevents._trips import protection


def plant(sigma, noise=GAUSSIAN, rating=1.5, damping=0.0, **protection):
    """It hangs on a single line of capacity 2, which carries 1 + p exactly."""
    grid = rv.Grid([1, 0, -1], [0, 1, 5], [damping, 5, 25], chain(2, 100), ratings=chain(rating, 0))
    return rv.System(grid, [sigma, 0, 0], noise, 10, **protection)


def exact(system, threshold):
    return np.exp(log_passage_time(system.noise[0], system.sigma[0], 10, threshold))


@pytest.mark.parametrize("noise", [GAUSSIAN, PULSES], ids=str)
def test_a_plant_trips_its_line_at_the_exact_passage_time(noise, monkeypatch):
    system = plant(0.12, noise, rating=1.4, trip_at=1)
    run = rv.sample(system, 30_000, progress=False)
    assert agrees(run, exact(system, 0.4))
    monkeypatch.setattr(protection, "missed_flow", lambda *_: 0)
    assert not agrees(rv.sample(system, 30_000, dt=2 * run.dt, progress=False), exact(system, 0.4))


def test_rare_samples_and_theory_meet_it_too():
    system = plant(0.03, rating=1.3, trip_at=1)
    assert agrees(rv.sample_rare(system, 0.05, progress=False), exact(system, 0.3))
    assert rv.predict(system).mean == pytest.approx(exact(system, 0.3), rel=0.01)


def test_a_fold_of_a_plant_is_late_by_no_more_than_the_warning_says():
    system = plant(0.25)
    with pytest.warns(rv.CoarseStepWarning, match="up to 3.3 % too long"):
        run = rv.sample(system, 2000, progress=False)
    assert agrees(run, 1.02 * exact(system, 1), 0.005 * exact(system, 1))
    assert rv.predict(system).mean == pytest.approx(exact(system, 1), rel=0.01)


def test_a_junction_between_machines_is_the_limit_of_a_light_machine():
    def system(inertia):
        grid = rv.Grid([1, 0, -1], [0.2, inertia, 0.3], [1, 20 * inertia, 2], chain(9, 9))
        grid = rated(grid, chain(0, 1.5))
        return rv.System(grid, [0, 0.4, 0], correlation_time=10, trip_at=1, relay_time=1)

    bare, light = (rv.sample(system(each), 8000, progress=False) for each in (0, 3e-4))
    assert bare.scheme == "implicit"
    assert agrees(bare, light.mean, light.stderr)
    assert not agrees(bare, 1.1 * light.mean, light.stderr)


def test_a_record_at_a_plant_trips_its_line_when_it_reaches_the_rating():
    record = rv.read_series(0.8 * np.sin(np.arange(6001) * 2 * np.pi / 600), interval=1)
    run = rv.replay(plant(1, rating=1.4, trip_at=1), record, [1, 0, 0])
    assert run.times == pytest.approx(50 + 600 * np.arange(10), abs=run.dt + 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("relay_time", ["no relays", None, 30])
@pytest.mark.parametrize("name", ["case9", "case33bw", "case_RTS_GMLC"])
def test_every_method_takes_noise_at_every_kind_of_bus(name, relay_time):
    grid, random = case(name), np.random.default_rng(0)
    kind = np.sign(grid.inertia) + np.sign(grid.damping)
    sigma = np.zeros(len(kind))
    for each in np.unique(kind):
        sigma[random.choice(np.flatnonzero(kind == each))] = 1
    protection = {}
    if relay_time != "no relays":
        protection = {"trip_at": 1.1, "relay_time": relay_time}
        grid = grid if grid.ratings.nnz else rated(grid, 0.05 * grid.coupling)
    kicks = lfilter([1], [1, -0.9], random.normal(size=1200))
    limit = {"time_limit": 0.2, "progress": False}
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        sigma *= (rv.predict(rv.System(grid, sigma, **protection)).action / 6) ** 0.5
        system = rv.System(grid, sigma, **protection)
        assert 100 < rv.predict(system).mean < 1e7
        assert np.isfinite(rv.trajectory(system, 1).angle).all()
        for call in (
            lambda: rv.sample(system, 1, **limit),
            lambda: rv.sample_rare(system, 0.3, **limit),
            lambda: rv.replay(system, rv.read_series(kicks, interval=1), sigma, **limit),
        ):
            with contextlib.suppress(TimeoutError):
                assert call().mean > 0
