"""The samplers, with lines that trip."""

import numpy as np
import pytest
from cases import WIND, agrees, chain, rated, rated_brazil

import rarevents as rv


@pytest.mark.parametrize(
    ("sigma", "time", "mean", "stderr"), [(0.09, 100, 2706, 42), (0.28, 10, 338, 5)]
)
def test_direct_samples_meet_the_references(sigma, time, mean, stderr):
    run = rv.sample(rated_brazil(sigma, time), 4000, progress=False)
    assert agrees(run, mean, stderr)
    assert run.tripped.all()
    assert np.all(run.lines == [3, 4])
    assert not agrees(
        rv.sample(rated_brazil(sigma, time, 0.99), 4000, progress=False), mean, stderr
    )


def test_the_default_step_leaves_a_ninth_of_what_a_triple_one_shows():
    system = rated_brazil(0.35)
    fine = rv.sample(system, 40_000, progress=False)
    with pytest.warns(rv.CoarseStepWarning):
        coarse, coarser = (rv.sample(system, 40_000, 1, dt=k * fine.dt) for k in (3, 30))
    assert abs(coarse.mean / fine.mean - 1) + 3 * 2**0.5 * fine.stderr / fine.mean < 0.08
    assert not agrees(coarser, fine.mean, fine.stderr)


def two_ways():
    """One generator's line trips, and the other's has no rating and slips."""
    grid = rv.Grid([1, -2, 1], 0.02, [0.2, 50, 0.2], chain(9, 1.25), ratings=chain(1.29, 0))
    return rv.System(grid, [0.022, 0, 0.022], correlation_time=30, trip_at=1)


def test_all_methods_agree_on_the_time_the_line_and_the_kind():
    direct = rv.sample(two_ways(), 1500, progress=False)
    rare, share = rv.sample_rare(two_ways(), progress=False), direct.tripped.mean()
    assert rare.method == "importance sampling"
    assert agrees(rare, direct.mean, direct.stderr)
    assert np.array_equal(direct.tripped, direct.lines[:, 0] == 0)
    assert 0.2 < share < 0.8
    error = np.sqrt(share * (1 - share) * (1 / 1500 + 1 / rare.effective_samples))
    assert rare.shares @ rare.tripped == pytest.approx(share, abs=3.5 * error)
    theory = rv.predict(two_ways())
    assert {type(each) for each in theory.splits} == {rv.Split, rv.Trip}
    assert theory.mean == pytest.approx(direct.mean, rel=0.15)


@pytest.mark.slow
def test_a_line_that_only_overshoot_endangers_is_found():
    """For slow noise the ringing line 1–2 lies far behind. Alone, it must not trip sooner."""
    grid = rv.Grid([1, -2, 1], [0, 5, 0.3], [1, 50, 0.2], chain(10, 10))
    both, ringing, damped = (
        rv.sample_rare(
            rv.System(rated(grid, chain(*each)), [0.012, 0, 0.012], WIND, 10, trip_at=1),
            0.1,
            progress=False,
        )
        for each in [(2, 2.45), (0, 2.45), (2, 0)]
    )
    assert agrees(both, 1 / (1 / ringing.mean + 1 / damped.mean), ringing.stderr)
    assert damped.mean > 5 * both.mean


def test_a_record_trips_a_line_when_it_reaches_the_spare_rating():
    grid = rv.Grid([1, -1], 0, [0.01, 1e4], chain(9), ratings=chain(1.5))
    series = rv.read_series(np.sin(np.arange(6001) * 2 * np.pi / 600), interval=1)
    run = rv.replay(grid, series, [1, 0], trip_at=1)
    assert run.times == pytest.approx(50 + 600 * np.arange(10), abs=0.05)
    assert run.tripped.all()
    assert rv.replay(rv.System(grid, 1, trip_at=1.2), series, [1, 0]).times[0] > 88
    with pytest.raises(ValueError, match="trip_at"):
        rv.replay(rv.System(grid, 1, trip_at=1.2), series, [1, 0], trip_at=0)


def test_a_trajectory_ends_at_its_trip():
    run = rv.trajectory(rated_brazil(), last=5)
    flow = rated_brazil().grid.coupling[3, 4] * np.sin(run.angle[:, 3] - run.angle[:, 4])
    assert flow[:-1].max() < 9.3 < flow[-1]
    assert "trip or split at" in repr(run)
