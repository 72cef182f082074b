"""`trip_risk` on two farms that export over one line each, and then over a common one."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import rarevents as rv
from rarevents.plot import draw_return_periods

DAY, STEP, TIME, RELAY = 86400, 120, 1200, 300
LINES = np.array([[0, 0, 1, 0], [0, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]])
pytestmark = pytest.mark.filterwarnings("ignore:the mean time is over 10 times")


def grid_of(ratings=(1.5, 1.5, 2), power=(0.5, 0.5, 0, -1), labels=(11, 12, "hub", "$x^$")):
    table = np.zeros((4, 4))
    table[[0, 1, 2], [2, 2, 3]] = ratings
    dynamics = [0.01, 0.01, 0.01, 20], [0.1, 0.1, 0.1, 400]
    return rv.Grid(power, *dynamics, 40 * LINES, labels, ratings=table + table.T)


GRID = grid_of()


@cache
def gusts(seed, days=60):
    decay = np.exp(-STEP / TIME)
    kicks = np.random.default_rng(seed).normal(0, np.sqrt(1 - decay**2), days * DAY // STEP)
    return lfilter([1], [1, -decay], kicks)


def series(values, start=None, interval=STEP):
    if start is None:
        return rv.read_series(values, interval=interval)
    times = pd.date_range(start, periods=len(values), freq=f"{interval}s")
    return rv.read_series(pd.Series(values, times))


def farms(seed=0, days=60):
    return {11: series(gusts(seed, days)), 12: series(gusts(seed + 1000, days))}


def risk_of(sites, scale=0.22, grid=GRID, relay_time=RELAY, **options):
    return rv.trip_risk(grid, sites, scale, 1, relay_time, progress=False, **options)


@pytest.mark.filterwarnings("ignore:the record has a value only")
@pytest.mark.parametrize("relay_time", [None, RELAY])
@pytest.mark.parametrize("scale", [0.27, 0.4])
def test_the_trips_are_those_of_replay(relay_time, scale):
    risk = risk_of(farms(), scale, relay_time=relay_time)
    run = rv.replay(GRID, farms(), scale, trip_at=1, relay_time=relay_time, progress=False)
    assert risk.count == run.count > 10
    assert risk.exposure == pytest.approx(run.exposure, rel=1e-3)
    assert risk.low < run.mean < risk.high
    assert max(each.count for each in risk.by_line) <= 1.15 * risk.count <= 1.15 * len(risk.events)


@pytest.mark.slow
def test_the_interval_covers_the_sampled_time_far_beyond_the_record():
    scale, trials = 0.155, 24
    sigma = scale * np.sqrt(2 / TIME) * np.array([1, 1, 0, 0])
    system = rv.System(GRID, sigma, correlation_time=TIME, trip_at=1, relay_time=RELAY)
    truth = rv.sample_rare(system, 0.05, progress=False).mean
    assert truth > 10 * 60 * DAY
    with pytest.warns(rv.DataWarning):
        risks = [risk_of(farms(seed), scale) for seed in range(trials)]

    def coverage(time):
        return np.mean([each.low < time < each.high for each in risks])

    least = 0.9 - 2.5 * np.sqrt(0.09 / trials)
    assert coverage(truth) > least
    assert coverage(truth / 20) < least


def test_sites_that_move_together_trip_their_common_line_far_sooner():
    apart, together = risk_of(farms()), risk_of(dict.fromkeys([11, 12], farms()[11]))
    assert together.high < apart.low
    assert together.lines[0].tolist() == [2, 3]
    assert together.by_line[0].shares == pytest.approx([0.5, 0.5], abs=1e-3)


@pytest.mark.filterwarnings("ignore:the limits lie so far")
def test_a_rare_but_heavy_tail_on_one_line_is_not_hidden_by_the_peaks_of_another():
    heavy = np.sign(gusts(5)) * np.abs(gusts(5)) ** 3 / 25
    risk = risk_of({11: series(gusts(0)), 12: series(heavy)}, 0.17, grid_of((1.5, 1.5, 9)))
    assert risk.lines[0].tolist() == [1, 2]
    assert risk.mean <= risk.by_line[0].mean * (1 + 1e-9)


def test_an_idle_line_trips_in_both_directions():
    loaded = risk_of({11: series(gusts(0))}, 0.36, grid_of((1.5, 9, 9)))
    idle = risk_of({11: series(gusts(0))}, 0.36, grid_of((1, 9, 9), (0, 0.5, 0, -0.5)))
    assert idle.low < loaded.mean / 2 < idle.high < loaded.mean
    assert idle.low < idle.exposure / idle.count < idle.high
    assert abs(idle.by_line[0].fluctuation[0]) == pytest.approx(1, rel=1e-3)


def test_each_fluctuation_takes_its_line_to_the_limit_and_starts_a_cascade():
    risk, system = risk_of(farms()), rv.System(GRID, 0.01, trip_at=1, relay_time=RELAY)
    assert risk.lines.tolist()[0] == [2, 3]
    for each in risk.by_line:
        cascade = rv.cascade(system, each.line, each.fluctuation, 1)
        own = GRID.lines.tolist().index(each.line.tolist())
        assert cascade.loading[0, own] == pytest.approx(1, abs=1e-5)
        assert each.sites[0] == each.line[0] or each is risk.by_line[0]


@pytest.mark.parametrize("kind", ["scattered", "long"])
def test_gaps_at_one_site_take_as_much_from_the_trips_as_from_the_time(kind):
    values, rows = gusts(0, 180), np.arange(180 * DAY // STEP)
    lost = np.random.default_rng(0).random(len(rows)) < 0.03
    lost = lost if kind == "scattered" else rows % 5000 < 2000
    whole = risk_of(farms(0, 180), 0.3)
    holey = risk_of(farms(0, 180) | {11: series(np.where(lost, np.nan, values))}, 0.3)
    assert holey.exposure < 0.8 * whole.exposure
    assert holey.low < whole.mean < holey.high
    assert not holey.low < whole.mean * holey.exposure / whole.exposure < holey.high


def test_every_way_to_place_the_series_gives_one_result():
    one, two = farms().values()
    expected = risk_of(farms())
    half = series(gusts(0) / 2)
    with pytest.warns(rv.DataWarning, match="never change"):
        still = series(np.ones(len(one.values)))
    for sites, scale in [
        ([one, two, None, None], 0.22),
        ([one, two, None, None], [0.22, 0.22, 0, 0]),
        ({"12": two, np.int64(11): [half, half], "hub": still}, 0.22),
        ({11: half, 12: two}, {11: 0.44, 12: 0.22}),
    ]:
        risk = risk_of(sites, scale)
        assert (risk.mean, risk.count) == (pytest.approx(expected.mean), expected.count)
        assert rv.replay(GRID, sites, scale, trip_at=1, relay_time=RELAY).count == risk.count
    system = rv.System(GRID, 1, trip_at=1, relay_time=RELAY)
    assert rv.trip_risk(system, farms(), 0.22).high == expected.high


@pytest.mark.filterwarnings("ignore:.*only a lower bound")  # the weaker weather may give no more
@settings(max_examples=6)
@given(st.integers(0, 99), st.floats(0.21, 0.35))
def test_stronger_weather_trips_sooner_and_a_line_no_sooner_than_the_grid(seed, scale):
    risk, stronger = (risk_of(farms(seed, 20), each) for each in (scale, 1.2 * scale))
    assert stronger.mean < risk.mean
    assert stronger.low <= stronger.mean <= stronger.high
    assert all(each.mean >= stronger.mean * (1 - 1e-9) for each in stronger.by_line)


def test_a_limit_far_beyond_the_record_gets_only_a_bound():
    with pytest.warns(rv.DataWarning, match="only a lower bound"):
        risk = risk_of(farms(), 0.05)
    assert risk.exposure < risk.low <= 100 * risk.exposure
    assert risk.mean == risk.high == np.inf
    assert "at least" in str(risk)
    assert "about" not in str(risk)


def test_what_the_interval_leaves_out_is_warned_of():
    with pytest.warns(rv.DataWarning, match="lacks 10 months"):
        risk_of({11: series(gusts(0), "2025-03-01")}, 0.3)
    late = series(np.where(np.arange(len(gusts(1))) < 30_000, np.nan, gusts(1)))
    with pytest.warns(
        rv.DataWarning, match="only 13,200 of up to 43,200 .* in the series at bus 12"
    ):
        risk_of(farms() | {12: late}, 0.25)
    weak = rv.Grid(
        GRID.power, GRID.inertia, GRID.damping, 2.05 * LINES, ratings=grid_of((1.5, 1.5, 0)).ratings
    )
    sites = [*farms(0, 8).values(), None, None]
    for scale, message in [(0.16, "line 2–3 .* may split first"), (0.23, "events are splits")]:
        with pytest.warns(rv.DataWarning, match=message):
            rv.trip_risk(weak, sites, scale, 0.7, RELAY, progress=False)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {13: series(gusts(0))}, "key 13, which is no bus.*11, 12, hub"),
        (lambda: {11: gusts(0)}, r"series\[11\] must come from"),
        (dict, "holds no series"),
        (lambda: farms() | {12: series(gusts(1), interval=60)}, "bus 11 has 120 s and .* 60 s"),
        (
            lambda: {11: series(gusts(0), "2024-01-01"), 12: series(gusts(1), "2025-01-01")},
            "do not overlap.*bus 11 ends at 2024-02-29 23:58.*starts at 2025-01-01",
        ),
        (lambda: farms(0, 3), "too short: all sites have data on 3 days"),
        (lambda: {11: series(np.sin(np.arange(20_000) / 500))}, "too slow.* 7 separate peaks"),
        (lambda: series(gusts(0)), "copies of one series"),
    ],
)
def test_bad_records_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        risk_of(make())


def test_the_plot_has_the_record_and_meets_the_rating_at_the_mean_time():
    risk = risk_of(farms())
    ax = draw_return_periods(risk, ax=plt.subplots()[1])
    ax.figure.canvas.draw()  # a label that is no valid formula must stay text
    curve, points, _ = ax.lines
    at_rating = np.interp(100, curve.get_ydata(), np.log(curve.get_xdata()))
    assert np.exp(at_rating) == pytest.approx(risk.by_line[0].mean, rel=0.01)
    assert np.sum(points.get_ydata() > 100) == pytest.approx(risk.count, abs=1)
    plt.close("all")


def test_a_risk_is_stored_by_its_sites(tmp_path):
    store, sites = rv.Store(tmp_path), farms(0, 10)
    first, again = (store(rv.trip_risk, GRID, sites, 0.3, 1, RELAY) for _ in range(2))
    assert str(again) == str(first)
    assert again.by_line[0].return_period(1).mean == pytest.approx(first.by_line[0].mean)
    store(rv.trip_risk, GRID, {12: sites[11], 11: sites[12]}, 0.3, 1, RELAY)
    assert len(list(tmp_path.glob("*.npz"))) == 2
