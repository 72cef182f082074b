"""A moving dispatch, tables on one clock, and each line's own overloads."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import data_file
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import rarevents as rv
from booktools.rated import case
from rarevents.plot import draw_return_periods

pytestmark = pytest.mark.filterwarnings("ignore:the record (has a value only|lacks)")
DAY, YEAR = 86400, 365.25 * 86400
# Two farms feed a large grid, each over a line of its own with a rating of 100 MW.
LINES = np.array([[0, 0, 1], [0, 0, 1], [1, 1, 0]])
GRID = rv.Grid(
    [0.5, 0.5, -1],
    [0.01, 0.01, 20],
    [0.1, 0.1, 1e7],
    40 * LINES,
    [7, 8, "grid"],
    ratings=LINES,
    base=100,
)
TIMES = pd.date_range("2024-01-01", periods=288 * 40 + 1, freq="5min")


@cache
def gusts(seed, size=14):
    kicks = np.random.default_rng(seed).laplace(0, 0.32**0.5, len(TIMES))
    return pd.Series(size * lfilter([1], [1, -0.6], kicks), TIMES)


def plan_of(farm, times=TIMES[::12]):
    return pd.DataFrame({7: farm, 8: 50, "grid": -50 - farm}, times)


WIND = pd.DataFrame({7: gusts(0), 8: gusts(1)})
PLAN = plan_of(50 + 25 * np.sin(2 * np.pi * np.arange(24 * 40 + 1) / 24))


def risk_of(wind=WIND, plan=PLAN, grid=GRID, **options):
    return rv.trip_risk(grid, wind, dispatch=plan, progress=False, **options)


def by_hand(relay_time, limit=100):
    """The overloads of the first farm's line, second by second: first, last, and peak."""
    seconds = np.arange(40 * DAY)
    deviation = np.interp(seconds, 300 * np.arange(len(TIMES)), WIND[7])
    flow = np.interp(seconds, 3600 * np.arange(len(PLAN)), PLAN[7]) + deviation
    decay = np.exp(-1 / relay_time) if relay_time else 0
    reading = flow[0] + lfilter([1 - decay], [1, -decay], flow - flow[0])
    beyond = pd.DataFrame({"second": seconds, "reading": reading})[reading > limit]
    groups = beyond.groupby(np.cumsum(deviation <= 0)[reading > limit])
    return groups.second.min(), groups.second.max(), groups.reading.max(), len(beyond) / 3600


@pytest.mark.parametrize("relay_time", [None, 60])
def test_the_events_are_those_of_plain_numpy(relay_time):
    first, last, peak, hours = by_hand(relay_time)
    risk = risk_of(relay_time=relay_time)
    events = risk.events.query("from_bus == 7")
    assert len(events) == len(first) > 50  # their times are good to a step, of 19 s
    assert (events.start - TIMES[0]).dt.total_seconds().tolist() == pytest.approx(
        list(first), abs=20
    )
    assert (events.end - TIMES[0]).dt.total_seconds().tolist() == pytest.approx(list(last), abs=12)
    assert events.peak.tolist() == pytest.approx(list(peak / 100), abs=3e-3)
    row = risk.to_frame().loc[7, "grid"]
    assert (row.overloads, row.hours) == (len(first), pytest.approx(hours, rel=0.02))
    assert row.per_year == pytest.approx(len(first) * YEAR / (40 * DAY), rel=1e-3)
    assert row.per_year_low < row.per_year < row.per_year_high
    run = rv.replay(GRID, WIND, dispatch=PLAN, trip_at=1, relay_time=relay_time, progress=False)
    assert (run.count, run.mean) == (risk.count, pytest.approx(risk.mean))


def test_a_line_is_counted_by_its_own_flow_whatever_another_farm_does():
    alone = risk_of(WIND[[7]])
    beside = risk_of(WIND.assign(**{"8": gusts(2, 40)}).drop(columns=8))
    assert beside.to_frame().overloads[8, "grid"] > 500
    assert beside.to_frame().overloads[7, "grid"] == alone.count
    stiff = GRID.with_rating(8, "grid", 0)
    options = {"dispatch": PLAN, "trip_at": 1, "progress": False}
    assert rv.replay(stiff, {7: gusts(0), 8: gusts(2, 40)}, **options).count == alone.count


def test_a_fixed_dispatch_is_the_grids_own_power():
    centred = WIND - WIND.mean()
    fixed, own = risk_of(centred, plan_of(50)), risk_of(centred, None)
    pd.testing.assert_frame_equal(fixed.to_frame(), own.to_frame(), rtol=0.02)


@settings(max_examples=5)
@given(
    st.sampled_from(["UTC", "Asia/Kolkata", "America/Denver"]), st.sampled_from(["1min", "15min"])
)
def test_the_tables_may_differ_in_zone_interval_span_and_order(zone, interval):
    finer = PLAN.resample(interval).interpolate().tz_localize("UTC").tz_convert(zone)
    wind = WIND.tz_localize("UTC").tz_convert("Europe/Berlin")[DAY // 300 :]
    events = risk_of(wind, finer[::-1].rename(columns=str)).events
    expected = risk_of(WIND[DAY // 300 :]).events
    assert str(events.start.dt.tz) == "Europe/Berlin"
    lateness = events.start.dt.tz_convert(None) - expected.start
    assert lateness.dt.total_seconds().abs().max() < 12


def test_nothing_is_counted_where_the_plan_has_a_gap():
    holey = PLAN.drop(PLAN.loc["2024-01-10":"2024-01-19"].index)
    risk = risk_of(plan=holey)
    assert risk.exposure == pytest.approx(0.75 * risk_of().exposure, rel=0.02)
    assert not risk.events.start.between("2024-01-10", "2024-01-20").any()
    assert risk_of().events.start.between("2024-01-10", "2024-01-20").any()


def test_a_plan_that_passes_a_limit_is_counted_and_named():
    farm = np.full(len(PLAN), 50.0)
    farm[:3] = farm[100:110] = 110
    risk = risk_of(0 * WIND, plan_of(farm), relay_time=60)
    hours = (risk.events.end - risk.events.start).dt.total_seconds() / 3600
    assert hours.tolist() == pytest.approx([2 + 1 / 6, 9 + 1 / 3], abs=0.03)
    run = rv.replay(GRID, 0 * WIND, dispatch=plan_of(farm), trip_at=1, relay_time=60)
    assert risk.count == run.count == 2
    for result in (risk, run):
        assert "the plan itself passes a limit 1.4 % of the time, on 7–grid" in str(result)
    assert "the plan itself" not in str(risk_of())


def test_a_row_that_comes_late_shifts_no_other():
    """Both farms have the same wind, so any slip between them would lower the sum's peaks."""
    stamps = TIMES.to_series()
    stamps.iloc[1000] += pd.Timedelta(seconds=130)
    kept = (np.arange(len(TIMES)) < 990) | (np.arange(len(TIMES)) >= 1000)
    late, prompt = (pd.Series(gusts(0, 9).values, each)[kept] for each in (stamps, TIMES))
    expected = risk_of({7: [prompt, prompt]}, None).count
    assert risk_of({7: [prompt, late]}, None).count == expected > 50
    assert risk_of({7: [rv.read_series(prompt), rv.read_series(late)]}, None).count == expected
    assert risk_of({7: [prompt, prompt.shift(freq="5min")]}, None).count < 0.8 * expected


def test_a_pandas_series_is_read_by_its_labels():
    scale = pd.Series({"grid": 0, 8: 0.005, 7: 0.012})
    counts = [risk_of(plan=None, scale=each).count for each in (scale, [0.012, 0.005, 0])]
    assert counts[0] == counts[1] > 0
    assert rv.System(GRID, scale).sigma.tolist() == [0.012, 0.005, 0]
    assert rv.System(GRID, pd.Series([1, 2, 3])).sigma.tolist() == [1, 2, 3]
    assert GRID.replace(power=pd.Series({"grid": -1, 7: 1})).power.tolist() == [1, 0, -1]


@pytest.mark.parametrize("passed", [60, 5])
def test_a_return_level_is_passed_that_often_and_so_is_its_margin(passed):
    row = risk_of().return_levels(40 * DAY / passed).loc[7, "grid"]
    assert row.low < row.loading < row.high
    again = risk_of(trip_at=row.loading).to_frame().loc[7, "grid"]
    assert again.per_year * 40 * DAY / YEAR == pytest.approx(passed, rel=0.15)
    planned_to_margin = risk_of(plan=plan_of(100 * (1 - row.margin))).to_frame().loc[7, "grid"]
    assert planned_to_margin.per_year * 40 * DAY / YEAR == pytest.approx(passed, rel=0.15)


def test_a_line_that_nearly_trips_ranks_above_one_that_stays_away():
    capped = (3 * gusts(0)).clip(-49.95, 49.95)
    away = gusts(1) * 0.81 * 50 / gusts(1).max()
    with pytest.warns(rv.DataWarning, match="lower bound"):
        table = risk_of(pd.DataFrame({7: capped, 8: away}), plan_of(50)).to_frame()
    assert (table.index[0], table.overloads.sum()) == ((7, "grid"), 0)


def test_means_and_slow_parts_point_to_the_dispatch():
    with pytest.warns(rv.DataWarning, match="means that matter.*dispatch="):
        risk = risk_of(WIND + 20, None)
    assert "means removed, as part of the grid's own power (MW): 20" in str(risk)
    assert "shared as the damping is, by bus grid (100 %)" in str(risk)
    cycle = 25 * np.sin(2 * np.pi * np.arange(len(TIMES)) / 288)
    with pytest.warns(rv.DataWarning, match="last for hours.*dispatch="):
        risk_of({7: gusts(0, 8) + cycle}, None)
    assert risk_of(WIND + 50, None).count == risk.count  # these means are the grid's power


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plan": PLAN.rename(columns={8: 9})}, "dispatch has the column 9, which is no bus"),
        ({"wind": WIND.rename(columns={8: 9})}, "series has the key 9, which is no bus"),
        ({"plan": PLAN.reset_index(drop=True)}, "dispatch has no times"),
        ({"wind": WIND.reset_index(drop=True)}, "series has no times"),
        ({"plan": PLAN.shift(freq="400D")}, r"dispatch \(2025-02-04.*do not overlap"),
        ({"plan": PLAN.drop(columns="grid")}, "far out of balance: at 2024-01-01 06:00"),
        ({"plan": 60 * PLAN}, "no stable operating point at 2024-01-01 03:00"),
        ({"plan": PLAN.tz_localize("UTC")}, "a time zone, or none.*dispatch has"),
        ({"plan": pd.concat([PLAN, PLAN[5:6]])}, "two rows at 2024-01-01 05:00"),
        ({"wind": WIND.assign(grid="off")}, "must hold only numbers"),
        ({"wind": WIND.assign(grid=np.nan)}, "fewer than two times with a value at bus grid"),
        ({"grid": GRID.replace(base=None)}, r"no base.*replace\(base=100\)"),
        ({"plan": PLAN.to_numpy()}, "dispatch must be a DataFrame"),
    ],
)
def test_bad_tables_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        risk_of(**changes)


def test_two_cases_share_a_plot():
    ax = plt.subplots()[1]
    for label, grid in [("today", GRID), ("$5 more", GRID.with_rating(7, "grid", 1.2))]:
        draw_return_periods(risk_of(grid=grid), line=("grid", 7), label=label, color="C2", ax=ax)
    ax.figure.canvas.draw()
    assert [each.get_text() for each in ax.get_legend().texts] == ["today", "rating", r"\$5 more"]
    assert ax.get_title() == "Line 7–grid"
    plt.close("all")


def test_a_stored_risk_keeps_its_tables(tmp_path):
    store = rv.Store(tmp_path)
    first, again = (store(rv.trip_risk, GRID, WIND, dispatch=PLAN) for _ in range(2))
    assert again is not first
    pd.testing.assert_frame_equal(again.events, first.events)
    pd.testing.assert_frame_equal(again.return_levels(YEAR), first.return_levels(YEAR))
    assert store(rv.trip_risk, GRID.replace(base=90), WIND, dispatch=PLAN).count > first.count


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trip_at", "first", "second"),
    [(1.05, 524, 29), (1.1, 192, 7), (1.2, 36, 0), (1.3, 15, 0), (1.4, 9, 0), (1.5, 5, 0)],
)
def test_a_year_of_operation_has_the_overloads_of_an_independent_count(trip_at, first, second):
    plan, wind = (
        pd.read_csv(data_file(f"wind/rts_gmlc_{name}.csv.gz"), index_col=0, parse_dates=True)
        for name in ("dispatch", "deviations")
    )
    counts = risk_of(wind, plan, case("case_RTS_GMLC"), trip_at=trip_at, relay_time=60).to_frame()
    assert counts.index[0] == (303, 309)
    for line, count in [((303, 309), first), ((121, 325), second)]:
        assert abs(counts.overloads[line] - count) <= 1 + 0.1 * count
