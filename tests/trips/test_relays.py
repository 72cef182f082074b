"""Relays that lag, and the balanced steps that they allow."""

import numpy as np
import pandas as pd
import pytest
from cases import PULSES, RELAYS, agrees, chain, data_file, rated, rated_brazil
from scipy.signal import lfilter

import rarevents as rv
from booktools.rated import case

pytestmark = pytest.mark.filterwarnings("ignore:.*(too few for cumulants|spike|frozen|only every)")


def pair(sigma, relay_time, capacity=20, inertia=0.01, damping=0.1, rating=2, time=30, **noise):
    grid = rv.Grid([1, -1], inertia, damping, chain(capacity), ratings=chain(rating))
    return rv.System(grid, sigma, correlation_time=time, trip_at=1, relay_time=relay_time, **noise)


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "sigma", "relay_time", "mean", "stderr"), RELAYS)
def test_samples_meet_the_references(noise, sigma, relay_time, mean, stderr):
    run = rv.sample(rated_brazil(sigma, 100, 1, relay_time, noise), 3000, progress=False)
    assert agrees(run, mean, stderr)
    assert (run.scheme, run.tripped.all()) == ("balanced", True)
    assert np.all(run.lines == [3, 4])
    slower = rv.sample(rated_brazil(sigma, 100, 1, 1.5 * relay_time, noise), 3000, progress=False)
    assert not agrees(slower, mean, stderr)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [rv.Noise(), PULSES], ids=str)
def test_balanced_steps_agree_with_fine_ones_within_two_per_cent(noise):
    system = pair(0.35, 15, damping=1, noise=noise)
    balanced = rv.sample(system, 200_000, progress=False)
    fine = rv.sample(system, 40_000, 1, dt=0.04, progress=False)
    assert (balanced.scheme, fine.scheme) == ("balanced", "implicit")
    assert balanced.dt > 20 * fine.dt
    assert 3.5 * np.hypot(balanced.stderr, fine.stderr) < 0.02 * fine.mean
    assert balanced.mean == pytest.approx(fine.mean, rel=0.02)
    with pytest.warns(rv.CoarseStepWarning):
        coarse = rv.sample(system, 20_000, dt=8 * balanced.dt, progress=False)
    assert coarse.mean > 1.02 * fine.mean


def test_a_balanced_run_is_repeated_by_its_step_and_its_trajectory():
    system = pair(0.35, 15)
    run = rv.sample(system, 40)
    assert "balanced steps of" in repr(run)
    assert np.array_equal(rv.sample(system, 40, dt=run.dt).times, run.times)
    path = rv.trajectory(system)
    assert (path.split_time, path.dt) == (run.times[0], run.dt)
    loading = np.abs(20 * np.sin(path.angle[:, 0] - path.angle[:, 1])) / 2
    assert loading == pytest.approx(np.abs(1 + path.fluctuation @ [0.5, -0.5]) / 2, abs=1e-3)
    weights = np.exp((path.time - path.time[-1]) / 15) / 15
    assert 0.5 + np.trapezoid(weights * (loading - 0.5), path.time) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    "system",
    [
        pair(0.35, None),
        pair(0.35, 0.1),
        pair(0.35, 15, inertia=0.2, damping=0.02),
        pair(0.35, 15, damping=100),
        pair(0.35, 15, capacity=2.4),
        pair(0.2, 15, capacity=5, noise=rv.Noise([10], [0.005])),
    ],
    ids=["instant", "quick", "ringing", "sluggish", "near a fold", "a jump from a fold"],
)
def test_the_grid_is_not_kept_in_balance_where_swings_or_a_fold_matter(system):
    assert rv.sample(system, 1).scheme == "implicit"
    with pytest.raises(ValueError, match="much slower than the swings"):
        rv.sample(system, 1, scheme="balanced")


def test_a_rated_line_can_split_while_its_relay_waits():
    system = pair(0.22, 3, capacity=2.25)
    direct = rv.sample(system, 1000, progress=False)
    rare, share = rv.sample_rare(system, 0.04, progress=False), direct.tripped.mean()
    assert 0.05 < share < 0.9
    assert agrees(rare, direct.mean, direct.stderr)
    error = np.sqrt(share * (1 - share) * (1 / 1000 + 1 / rare.effective_samples))
    assert rare.shares @ rare.tripped == pytest.approx(share, abs=3.5 * error)
    with pytest.warns(rv.ApproximationWarning, match="while its relay waits"):
        rv.predict(system)


@pytest.mark.parametrize(("relay_time", "sigma"), [(3, 0.125), (30, 0.17), (150, 0.29)])
def test_rare_samples_agree_with_direct_ones(relay_time, sigma):
    system = pair(sigma, relay_time, capacity=100, inertia=0.001, noise=PULSES)
    rare, direct = rv.sample_rare(system, progress=False), rv.sample(system, 2000, progress=False)
    assert (rare.method, rare.scheme) == ("importance sampling", "balanced")
    assert agrees(rare, direct.mean, direct.stderr)
    assert not agrees(rare, 1.3 * direct.mean, direct.stderr)


def test_a_relay_time_of_zero_is_none():
    runs = [rv.sample(rated_brazil(relay_time=each), 20).times for each in (None, 0)]
    assert np.array_equal(*runs)


def plateaus(height, length, count=5):
    """Each begins with a ramp of one second, and has its mirror image to keep the mean at 0."""
    one = np.repeat([0, height, 0, -height], [2000, length, 2000, length])
    return rv.read_series(np.tile(one, count) * 1.0, interval=1)


FEEDER = rv.Grid([5, -5], 0, [0.01, 1e4], chain(90), ratings=chain(5.5))


@pytest.mark.parametrize("dt", [None, 0.002])
@pytest.mark.parametrize("height", [0.6, 2])
def test_a_larger_overload_trips_sooner(height, dt):
    run = rv.replay(FEEDER, plateaus(height, 300), [1, 0], trip_at=1, relay_time=60, dt=dt)
    wait = 60 * np.log(height / (height - 0.5))
    assert run.scheme == ("implicit" if dt else "balanced")
    assert run.times == pytest.approx(1999.5 + wait + 4600 * np.arange(5), abs=run.dt + 0.01)
    assert run.tripped.all()


def test_nothing_is_at_risk_until_the_reading_has_fallen_back():
    """It is beyond its limit long after p is at zero, and that is one trip."""
    run = rv.replay(FEEDER, plateaus(3, 600), [1, 0], trip_at=1, relay_time=200)
    waiting = 600 - 200 * np.log(3 / 2.5) + 200 * np.log(3 * (1 - np.exp(-3)) / 0.5)
    assert run.count == 5
    assert run.exposure == pytest.approx(5 * (5200 - waiting), abs=10)


def gusts(interval, count, time=100):
    decay = np.exp(-interval / time)
    kicks = np.sqrt(1 - decay**2) * np.random.default_rng(1).normal(size=count)
    return rv.read_series(lfilter([1], [1, -decay], kicks), interval=interval)


@pytest.mark.slow
def test_a_slow_relay_trips_on_a_record_of_the_model_as_in_samples_with_gaps_too():
    system = rv.System(
        FEEDER, [0.9 * (2 / 60) ** 0.5, 0], correlation_time=60, trip_at=1, relay_time=600
    )
    values, random = gusts(5, 800_000, 60).values, np.random.default_rng(0)
    sampled = rv.sample(system, 2000, progress=False)
    scattered, long = random.random(len(values)) < 0.03, np.arange(len(values)) % 1500 < 200
    for missing in (False, scattered, long):
        record = rv.read_series(np.where(missing, np.nan, values), interval=5)
        run = rv.replay(system, record, [0.9, 0], progress=False)
        assert agrees(run, sampled.mean, sampled.stderr, errors=3)
        assert not agrees(run, sampled.mean / 1.6, sampled.stderr, errors=3)
    with pytest.raises(ValueError, match="too short, or has too many gaps"):
        rv.replay(FEEDER, gusts(5, 2000), [1, 0], trip_at=1, relay_time=1e6)


def test_an_idle_line_whose_flow_turns_round_is_not_missed():
    """By the signed flow it lies far behind the loaded line."""
    lines = np.array([[0, 1, 1], [1, 0, 0], [1, 0, 0]])
    grid = rv.Grid([-0.9, 0, 0.9], [20, 0.02, 0.02], [200, 0.2, 0.2], 20 * lines, ratings=lines)
    system = rv.System(grid, [0, 0.258, 0.034], correlation_time=30, trip_at=1, relay_time=600)
    for method in (rv.predict, rv.trips):
        with pytest.warns(rv.ApproximationWarning, match="line 0–1 reverses"):
            method(system)
    run = rv.sample_rare(system, 0.1, progress=False)
    assert (run.method, run.lines[0].tolist()) == ("direct", [0, 1])


def test_a_record_in_balance_trips_a_mesh_as_it_does_with_swings():
    """The angles are so large that a linear flow would be off."""
    grid = rv.read_grid(
        pd.DataFrame({"node": [1, 2, 3], "power": [3, 0, -3]}),
        pd.DataFrame({"from": [1, 2, 1], "to": [2, 3, 3], "coupling": 5, "rating": [0, 0, 2.4]}),
    )
    arguments = grid, gusts(10, 20_000), [0, 1, 0.6]
    balanced, fine = (rv.replay(*arguments, trip_at=1, relay_time=60, dt=dt) for dt in (None, 0.01))
    assert (balanced.scheme, fine.scheme) == ("balanced", "implicit")
    assert fine.count > 50
    assert balanced.mean == pytest.approx(fine.mean, rel=0.02)


def test_a_record_that_nears_a_fold_is_played_with_its_swings():
    grid = rated(rv.Grid([1, -1], 0.01, 0.1, chain(2)), chain(1.2))
    run = rv.replay(grid, plateaus(2.4, 20), [1, 0], trip_at=1, relay_time=600)
    assert (run.scheme, run.count, run.tripped.any()) == ("implicit", 5, False)


def test_a_replay_keeps_its_time_limit_and_takes_the_relays_of_a_system():
    system, record = rv.System(FEEDER, 1, trip_at=1, relay_time=60), plateaus(0.6, 100)
    assert rv.replay(FEEDER, record, [1, 0], trip_at=1, relay_time=30).count == 5
    with pytest.warns(rv.DataWarning, match="no trip"):
        rv.replay(system, record, [1, 0])
    with pytest.raises(TimeoutError, match="of the record is played"):
        rv.replay(system, record, [1, 0], dt=1e-7, time_limit=0.3, progress=False)
    with pytest.raises(ValueError, match="needs trip_at"):
        rv.replay(FEEDER, record, [1, 0], relay_time=60)


def test_a_calibration_hands_its_relay_time_on():
    system = rv.calibrate(gusts(2, 100_000)).system(FEEDER, [0.1, 0], trip_at=1, relay_time=60)
    assert system.relay_time == 60


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trip_at", "relay_time", "count"), [(1, 60, 23), (1, 600, 7), (1.05, 60, 1)]
)
def test_a_year_on_rts_gmlc(trip_at, relay_time, count):
    grid, table = case("case_RTS_GMLC"), pd.read_csv(data_file("wind/rts_gmlc_5min.csv.gz"))
    series, scale = [None] * 73, np.zeros(73)
    for column in table.columns[1:]:
        node = grid.labels.index(int(column[:3]))
        series[node] = rv.read_series(table[column].to_numpy(), interval=300).detrended(3600)
        scale[node] = 0.01
    run = rv.replay(grid, series, scale, trip_at=trip_at, relay_time=relay_time, progress=False)
    assert run.count == count
    assert {grid.labels[node] for node in run.lines.flat} == {107, 108}
    assert run.dt > 1
