"""Records played through the swing equations."""

import numpy as np
import pandas as pd
import pytest
from cases import PULSES, agrees, pair
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import rarevents as rv

pytestmark = pytest.mark.filterwarnings("ignore:.*(too few for cumulants|spike|frozen)")
GRID, SCALE = pair(), [1.0, 0]  # the line sees half of p at node 0, so it folds at p = 1


def series(values, start="2024-01-01", interval=1.0):
    times = pd.Timestamp(start) + pd.to_timedelta(interval * np.arange(len(values)), "s")
    return rv.read_series(pd.Series(values, times))


def waves(count, height=1.5, period=200):
    return height * np.sin(2 * np.pi * np.arange(count * period) / period)


def test_each_wave_splits_the_grid_when_an_ode_solver_says():
    values = waves(50)

    def rates(t, state):
        forcing = np.interp(t, range(len(values)), values)
        return state[1], (1 + forcing - 2 * np.sin(state[0]) - state[1]) / 0.1

    def passes(t, state):
        return state[0] - np.pi

    passes.terminal = True
    exact = solve_ivp(rates, (0, 200), [np.arcsin(0.5), 0], events=passes, rtol=1e-9).t[-1]
    run = rv.replay(GRID, series(values), SCALE)
    assert run.times == pytest.approx(exact + 200 * np.arange(50), abs=2 * run.dt)
    assert run.lines.tolist() == [[0, 1]] * 50
    assert run.mean == pytest.approx(exact + 100, abs=1.5)  # it waits until p is zero again
    assert rv.replay(GRID, series(values), [-1, 0]).times == pytest.approx(run.times + 100, abs=0.1)


def test_record_of_the_model_gives_the_sampled_time():
    system, step = rv.System(GRID, [0.25, 0], PULSES, 10), 0.25
    kicks = 0.25 * np.exp(-step / 20) * PULSES.increments(step, 10**6)
    values = lfilter([1], [1, -np.exp(-step / 10)], kicks)
    run, sampled = rv.replay(GRID, rv.read_series(values, interval=step), SCALE), rv.sample(system)
    assert agrees(run, sampled.mean, sampled.stderr)
    assert not agrees(run, 1.25 * sampled.mean, sampled.stderr)


def test_nothing_is_played_across_a_gap():
    values = waves(20)
    values[np.abs(values) > 0.9] = np.nan
    with pytest.warns(rv.DataWarning, match="only a lower bound"):
        run = rv.replay(GRID, record := series(values), SCALE)
    assert run.exposure == len(record.increments())
    assert (run.count, run.mean, run.stderr) == (0, run.exposure / 3, np.inf)
    assert "at least" in repr(run)


def test_split_within_a_gap_is_not_counted_but_waited_out():
    values = waves(20)
    values[10:50] = values[110:150] = np.nan
    assert rv.replay(GRID, series(values), SCALE).times[0] > 200


def test_spells_widen_the_error():
    gust, calm = waves(1), waves(1, 0.5)
    even, spells = ([gust, calm] * 100, ([gust] * 20 + [calm] * 20) * 5)
    even, spells = (rv.replay(GRID, series(np.concatenate(x)), SCALE) for x in (even, spells))
    assert (even.count, spells.count) == (100, 100)
    assert even.stderr == pytest.approx(even.mean / 10)
    assert spells.stderr > 3 * even.stderr


def test_one_series_is_offset_and_a_series_per_node_is_not():
    """Equal fluctuations at both ends cancel, and half a record later these waves are mirrored."""
    record = series(waves(21, 0.75))
    assert rv.replay(GRID, record, 1.0).count == 21
    with pytest.warns(rv.DataWarning, match="no split"):
        rv.replay(GRID, [record, record], 1.0)
    later = series(waves(21, 0.75), "2024-01-01 00:01:40")
    assert rv.replay(GRID, [record, later], 1.0).count == 20


@pytest.mark.parametrize(
    ("make", "scale", "message"),
    [
        (lambda: waves(5), 1, "must come from read_series"),
        (lambda: [series(waves(5)), None], [1, 2], r"series\[1\]"),
        (lambda: [series(waves(5)), series(waves(5), interval=2)], 1, "one interval"),
        (lambda: [series(waves(5)), series(waves(5), "2025-01-01")], 1, "no two successive"),
        (lambda: [series(waves(5)), rv.read_series(waves(5), interval=1)], 1, "dates, or none"),
        (lambda: series(waves(5)), 0, "scale is zero"),
    ],
)
def test_bad_records_are_refused(make, scale, message):
    with pytest.raises(ValueError, match=message):
        rv.replay(GRID, make(), scale)


def test_coarse_record_is_flagged():
    with pytest.warns(rv.DataWarning, match="only every 60 s"):
        assert rv.replay(GRID, series(waves(60, period=20), interval=60), SCALE).count == 60


def test_series_are_aligned_in_utc():
    """An hour is 22.5 of these waves, so aligned by the clock they would cancel."""
    values = waves(50, 0.75, period=160)
    london, berlin = series(values, "2024-01-01 00:00Z"), series(-values, "2024-01-01 01:00+01:00")
    with pytest.warns(rv.DataWarning, match="differ by up to 3600 s"):
        assert rv.replay(GRID, [london, berlin], 1.0).count == 50


def test_clocks_that_part_at_daylight_saving_are_flagged():
    times = pd.date_range("2024-10-27", periods=3000, freq="10s", tz="Europe/Berlin")
    record = pd.Series(waves(150, 0.75, period=20), times.tz_localize(None))
    with pytest.warns(rv.DataWarning, match="give all times in UTC"):
        rv.replay(GRID, [rv.read_series(record), rv.read_series(record[1500:])], [1, -1])


@pytest.mark.parametrize("heading", ["time", "time (s)"])
def test_series_without_dates_are_aligned_by_their_times(tmp_path, heading):
    def read(first):
        seconds = first + np.arange(len(values := waves(21, 0.75)))
        times = pd.to_datetime(seconds, unit="s").strftime("%X") if heading == "time" else seconds
        pd.DataFrame({heading: times, "p": values}).to_csv(tmp_path / "log.csv", index=False)
        return rv.read_series(tmp_path / "log.csv")

    assert rv.replay(GRID, [read(0), read(100)], 1.0).count == 20


def test_a_replay_is_stored_with_its_record(tmp_path):
    store, record = rv.Store(tmp_path), series(waves(10))
    records = [record, [record, None], series(waves(12)), rv.read_series(waves(7), interval=1)]
    assert [store(rv.replay, GRID, each, SCALE).count for each in 2 * records] == 2 * [
        10,
        10,
        12,
        7,
    ]
    assert len(store.used) == 4
    for run in map(rv.read_run, store.used):
        assert rv.replay(**run.arguments).times.tolist() == run.result.times.tolist()
