"""A logger's faults, each beside a clean twin that must pass with no warning."""

import ast
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from cases import data_file
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import rarevents as rv

SIZE = 4000
TIMES = pd.date_range("2024-03-01", periods=SIZE, freq="10s", name="time")


def output(seed=0, level=1500.0, step=20.0):
    kicks = step * np.random.default_rng(seed).laplace(0, 0.5**0.5, SIZE)
    return (level + lfilter([1], [1, -0.99], kicks)).round(1)


def with_zeros(values):
    values[[300, 900, 901, 902, 2500]] = 0
    return values


def wrapped(values):
    return ((values - np.quantile(values, 0.1)) % 6553.6).round(1)


def wrapped_with_a_sign(values):
    return (values - np.quantile(values, 0.9) + 65536).round() % 65536 - 32768


def frozen(values):
    values[500:900], values[2000:2300] = values[500], values[2000]
    return values


def interpolated(values):
    known = np.r_[0:500, 800:2000, 2400:SIZE]
    return np.interp(np.arange(SIZE), known, values[known]).round(1)


FAULTS = {
    with_zeros: "5 values may be drop-outs.*00:50:00",
    wrapped: "wrapped around, by jumps of 6553.6",
    wrapped_with_a_sign: "wrapped around, by jumps of 65536",
    frozen: "698 values.*frozen",
    interpolated: "interpolated",
}


def read(values, **options):
    return rv.read_series(pd.Series(values, TIMES[: len(values)]), **options)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_with_its_effect_and_dropped_only_on_request(fault):
    values = fault(output())
    with pytest.warns(rv.DataWarning) as caught:
        assert read(values).values.tolist() == values.tolist()
    assert re.search(FAULTS[fault] + ".*standard deviation is", str(caught[0].message))
    assert read(values, drop_suspect=True).increments().std() == pytest.approx(20, rel=0.05)
    assert read(values, drop_suspect=False).values.tolist() == values.tolist()


@pytest.mark.parametrize("period", [2, 5, 2.5])
def test_repeats_between_the_readings_of_a_slow_sensor_are_thinned_out(period):
    values = output()[((np.arange(SIZE) + 1) / period).astype(int)]
    with pytest.warns(rv.DataWarning, match="faster than its sensor, and repeats"):
        assert read(values).interval == 10
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*too few")
        series = read(values, drop_suspect=True)
    assert series.interval == 10 * np.ceil(period)
    assert np.mean(series.increments() == 0) < 0.02


def test_interpolation_between_all_readings_is_undone():
    values = np.interp((np.arange(SIZE) + 2) / 3, np.arange(SIZE), output()).round(1)
    series = read(values, drop_suspect=True)
    assert series.values == pytest.approx(output()[1 : 1 + len(series.values)])
    assert (series.interval, series.start) == (30, TIMES[1])


def with_a_trip(values):
    values[1000:1060] = 0
    values[1060:1100] *= np.linspace(0, 1, 40)
    return values.round(1)


TWINS = {
    "plain": lambda values: values,
    "a trip and a restart": with_a_trip,
    "calm at zero": lambda values: (values - 1450).clip(min=0),
    "clipped": lambda values: values.clip(max=1600),
    "negative": lambda values: values - 1500,
    "coarse": lambda values: 50 * np.round(values / 50),
    "a clear sky": lambda values: (900 * np.sin(np.arange(SIZE) / 1300) + values / 900).round(),
    "on and off near 655": lambda values: (values / 2.6).round() * (np.arange(SIZE) % 900 < 600),
}


@settings(max_examples=40)
@given(st.sampled_from(sorted(TWINS)), st.integers(0, 999))
def test_sound_values_are_neither_warned_of_nor_dropped(twin, seed):
    values = TWINS[twin](output(seed))
    read(values)
    assert len(read(values, drop_suspect=True).values) == SIZE


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"), [("wind/aemo_sa_5min.csv.gz", 1), ("solar/livermore_ghi_2s.csv.gz", 0)]
)
def test_measured_records_get_few_alarms(name, most):
    with warnings.catch_warnings(record=True, action="always") as caught:
        rv.read_sites(data_file(name))
    assert len(caught) <= most


@pytest.fixture
def saved(tmp_path):
    def save(frame):
        frame.to_csv(tmp_path / "log.csv")
        return tmp_path / "log.csv"

    return save


def advised(path, match):
    """The series that following the warning's advice gives."""
    with pytest.warns(rv.DataWarning, match=match) as caught:
        rv.read_series(path, "power")
    where = ast.literal_eval(re.search(r"where=(\{.*?\})", str(caught[0].message))[1])
    return rv.read_series(path, "power", where=where)


@pytest.mark.parametrize(
    ("heading", "states"), [("x", (0, 1)), ("Status", (7, 12)), ("note", ("Run", "Limited"))]
)
def test_a_flag_is_named_if_its_rows_change_the_fit(saved, heading, states):
    marked = np.isin(np.arange(SIZE) // 200, [7, 12])
    frame = pd.DataFrame({"power": output(), heading: np.where(marked, *states[::-1])}, TIMES)
    rv.read_series(saved(frame), "power")
    frame.loc[marked, "power"] = output(1, level=400, step=2)[marked]
    series = advised(saved(frame), f"'{heading}' marks 400 rows")
    assert series.values.tolist() == output()[~marked].tolist()


def test_a_column_that_tells_rows_of_one_time_apart_is_named(saved):
    frame = pd.DataFrame({"run": 3, "power": output()}, TIMES)
    again = frame[:60].assign(run=4, power=output(1)[:60])
    path = saved(pd.concat([again, frame]).sort_index(kind="stable"))
    assert advised(path, "60 times have rows that disagree").values.tolist() == output().tolist()


@pytest.mark.parametrize("heading", ["TurbID", "wtg_no", "Unit"])
def test_turbines_with_numbers_are_not_joined(saved, heading):
    frame = pd.DataFrame({heading: np.repeat([11, 12], SIZE // 2), "power": output()}, TIMES)
    assert len(advised(saved(frame), heading).values) == SIZE // 2


@pytest.mark.parametrize("index", [TIMES, pd.Index(10 * np.arange(SIZE), name="time (s)")])
def test_text_in_the_first_rows_counts_like_text_elsewhere(saved, index):
    frame = pd.DataFrame({"power": ["Starting", "Error", *output()[2:]]}, index)
    with pytest.warns(rv.DataWarning, match="2 cells are no numbers.*'Starting' in line 2"):
        series = rv.read_series(saved(frame))
    assert (series.name, series.missing, series.time[0]) == ("power", 2, 20)


def test_spaces_after_a_name_make_no_second_turbine(saved):
    frame = pd.DataFrame({"turbine": ["T1", "T1 "] * (SIZE // 2), "power": output()}, TIMES)
    assert len(rv.read_series(saved(frame)).values) == SIZE


def test_many_sites_get_one_warning_for_each_kind(saved):
    frame = pd.DataFrame({f"farm {k}": with_zeros(output(k)) for k in range(5)}, TIMES)
    with pytest.warns(rv.DataWarning, match="'farm 0': 5 values.*'farm 4'") as caught:
        rv.read_sites(saved(frame))
    assert len(caught) == 1
    sites = rv.read_sites(saved(frame), drop_suspect=True)
    assert [each.missing for each in sites.values()] == [5] * 5
