import numpy as np
import pandas as pd
import pytest
from cases import data_file

import rarevents as rv
from rarevents._readers.table_layout import Table

TIMES = pd.date_range("2025-03-01", periods=1500, freq="5min", name="time")
WIDE = pd.DataFrame(
    np.random.default_rng(0).normal(50, 9, (1500, 3)).round(2), TIMES, ["North", "Hill 2", "317"]
)
LONG = WIDE.reset_index().melt("time", var_name="name", value_name="MW")


def saved(tmp_path, frame, **options):
    frame.to_csv(tmp_path / "sites.csv", index=frame.index.name is not None, **options)
    return tmp_path / "sites.csv"


def holds(found, frame=WIDE):
    assert sorted(found) == sorted(frame)
    for name, series in found.items():
        valid = frame[name].dropna()
        assert (series.name, series.interval) == (name, 300)
        assert np.array_equal(series.values, valid)
        assert list(series.start + pd.to_timedelta(series.time, "s")) == list(valid.index)
    return True


@pytest.mark.parametrize(
    "frame",
    [
        WIDE,
        WIDE[::-1],
        LONG,
        LONG.sort_values("time", kind="stable"),
        LONG.sample(frac=1, random_state=0).sort_values("time"),
        LONG[["MW", "name", "time"]],
        LONG.assign(region="NSW"),
    ],
    ids=["wide", "newest first", "stacked", "interleaved", "mixed", "values first", "constant"],
)
def test_wide_and_long_tables_give_the_same_series(tmp_path, frame):
    assert holds(rv.read_sites(saved(tmp_path, frame)))
    assert holds(rv.read_sites(saved(tmp_path, frame, sep=";", decimal=",")))
    assert holds(rv.read_sites(frame))


def test_sites_may_have_numbers_for_names():
    numbered = LONG.assign(name=LONG.name.map({"North": 1, "Hill 2": 2, "317": 317}))
    assert holds(rv.read_sites(numbered), WIDE.set_axis(["1", "2", "317"], axis=1))


def test_a_gap_belongs_to_its_own_site():
    holey = WIDE.copy()
    holey.iloc[100:300, 0] = np.nan
    holey.iloc[:40, 1] = np.nan
    assert holds(rv.read_sites(holey), holey)
    assert holds(rv.read_sites(holey.fillna(-9999)), holey)
    assert holds(rv.read_sites(holey.reset_index().melt("time").dropna()), holey)


def test_options_choose_columns_and_rows():
    assert holds(rv.read_sites(WIDE, ["north", "317"]), WIDE[["North", "317"]])
    both = pd.concat([LONG.assign(kind="P"), LONG.assign(kind="Q", MW=0.0)])
    assert holds(rv.read_sites(both, where={"kind": "P"}))
    assert holds(rv.read_sites(LONG.assign(speed=LONG.MW / 5), "MW"))
    untimed = rv.read_sites(LONG[["name", "MW"]], interval=300, site="name")
    assert np.array_equal(untimed["North"].values, WIDE.North)


def test_the_table_is_parsed_once(monkeypatch):
    calls, columns = [], Table.columns
    monkeypatch.setattr(Table, "columns", lambda *given: calls.append(1) or columns(*given))
    rv.read_sites(WIDE)
    assert len(calls) == 1


@pytest.mark.parametrize("clock", ["period", "hour"])
def test_times_may_be_spread_over_columns(clock):
    parts = {"Year": TIMES.year, "Month": TIMES.month, "Day": TIMES.day}
    if clock == "period":
        parts["Period"] = TIMES.hour * 12 + TIMES.minute // 5 + 1
    else:
        parts |= {"Hour": TIMES.hour, "Minute": TIMES.minute}
    table = pd.DataFrame(parts | {name: WIDE[name].to_numpy() for name in WIDE})
    assert holds(rv.read_sites(table.drop(index=range(400, 420))), WIDE.drop(TIMES[400:420]))
    assert rv.read_series(table, "North").start == TIMES[0]


def test_warnings_name_their_sites_and_come_once():
    with pytest.warns(rv.DataWarning) as given:
        found = rv.read_sites(WIDE.assign(Idle=np.nan, Off=np.nan))
    assert holds(found)
    assert [str(each.message)[:24] for each in given] == ["'Idle', 'Off': left out,"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (LONG.assign(speed=LONG.MW / 5), "several columns could hold the values"),
        (WIDE.set_axis(["A", "A", "B"], axis=1), "share a name"),
        (LONG.assign(name=LONG.name.mask(LONG.index == 7)), "1 rows name no site"),
        (pd.concat([WIDE, WIDE + 1]), "site 'North'.*repeat a time"),
        (WIDE[["North"]].assign(state=["on", "off", "on"] * 500), "pass it as site="),
        (WIDE.North, "path must be a file or a DataFrame"),
    ],
)
def test_what_is_unclear_is_refused(table, message):
    with pytest.raises(ValueError, match=message):
        rv.read_sites(table)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rarevents.DataWarning")
def test_a_measured_year_reads_as_it_does_column_by_column():
    path = data_file("wind/aemo_nsw_5min.csv.gz")
    farms = rv.read_sites(path)
    assert len(farms) == 19
    for name in list(farms)[::9]:
        alone = rv.read_series(path, name)
        assert np.array_equal(alone.values, farms[name].values)
        assert np.array_equal(alone.time, farms[name].time)
