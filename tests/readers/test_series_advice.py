"""Logs that would be misread without a word, and the advice that then reads them rightly."""

import ast
import re

import numpy as np
import pandas as pd
import pytest

import rarevents as rv

TIMES = pd.date_range("2023-05-30 22:00", periods=3000, freq="min")
STEPS = np.random.default_rng(0).normal(0, 3, 3000)
WALK = pd.Series(500 + np.rint(STEPS.cumsum()), TIMES, name="power").rename_axis("time")


@pytest.fixture
def saved(tmp_path):
    def save(frame, **options):
        frame.to_csv(tmp_path / "log.csv", **options)
        return tmp_path / "log.csv"

    return save


def test_a_log_of_changes_is_held_only_on_request(saved):
    path = saved(WALK[WALK.diff() != 0])
    with pytest.warns(rv.DataWarning, match="hold=True"):
        rv.read_series(path)
    held = rv.read_series(path, hold=True)
    assert held.values.tolist() == WALK[: len(held.values)].tolist()
    assert len(held.values) > 2990
    assert np.all(rv.read_series(path, hold=False).increments() != 0)


def test_lost_rows_are_not_taken_for_a_log_of_changes(saved):
    smooth = WALK + STEPS / 100
    assert not rv.read_series(saved(smooth.sample(frac=0.9, random_state=0))).missing


def test_a_log_of_events_is_refused_until_it_is_held(saved):
    seconds = np.cumsum(np.random.default_rng(1).exponential(20, 3000)).round(2)
    path = saved(WALK.set_axis(TIMES[0] + pd.to_timedelta(seconds - seconds[0], "s")))
    with pytest.raises(ValueError, match="hold=True and interval="):
        rv.read_series(path)
    held = rv.read_series(path, hold=True, interval=10)
    last = np.searchsorted(seconds - seconds[0], held.time + 5) - 1
    assert np.mean(held.values == WALK.to_numpy()[last]) > 0.995


@pytest.mark.parametrize("lag", ["0s", "7s", "3D"], ids=["same times", "other times", "later"])
@pytest.mark.parametrize("order", ["stacked", "interleaved"])
def test_several_sensors_are_not_joined_in_silence(saved, lag, order):
    other = (2 * WALK).set_axis(TIMES + pd.Timedelta(lag))
    frame = pd.concat([WALK.to_frame().assign(sensor="east"), other.to_frame().assign(sensor="w")])
    path = saved(frame.sort_index(kind="stable") if order == "interleaved" else frame)
    with pytest.raises((ValueError, rv.DataWarning), match="where=") as caught:
        rv.read_series(path)
    where = ast.literal_eval(re.search(r"where=(\{.*?\})", str(caught.value))[1])
    assert rv.read_series(path, where=where).values.tolist() == WALK.tolist()


def test_overlapping_exports_of_one_sensor_are_joined(saved):
    path = saved(pd.concat([WALK[1000:], WALK[:2000]]))
    assert rv.read_series(path).values.tolist() == WALK.tolist()


@pytest.mark.parametrize(
    "parts",
    [
        {"year": "%Y", "doy": "%j", "t": "%H%M"},
        {"day": "%j", "clock": "%H:%M"},
        {"t": "%d. Mai %H:%M"},
    ],
    ids=["numbers", "day and clock", "German"],
)
def test_a_clock_that_goes_unread_is_named_and_can_be_read(saved, parts):
    kept = WALK[:1500].drop(TIMES[700:710])
    frame = pd.DataFrame(
        {name: kept.index.strftime(form).str.lstrip("0") for name, form in parts.items()}
    )
    frame = frame.replace(regex={"^$": "0", "^:": "0:"}).assign(power=kept.to_numpy())
    path = saved(frame, index=False)
    with pytest.warns(rv.DataWarning, match="are not read.*time_format="):
        rv.read_series(path, "power", 60)
    series = rv.read_series(path, "power", time=list(parts), time_format=" ".join(parts.values()))
    assert (series.interval, len(series.increments())) == (60, len(kept) - 2)
    assert len(rv.read_series(path, "power", 60, time=False).increments()) == len(kept) - 1


def test_a_format_with_an_offset_keeps_the_files_clock(saved):
    local = WALK.tz_localize("Asia/Tokyo")
    path = saved(local, date_format="%H.%M on %d.%m.%Y %z")
    series = rv.read_series(path, time="time", time_format="%H.%M on %d.%m.%Y %z")
    assert series.start == TIMES[0]


def test_a_row_number_is_no_clock(saved):
    assert len(rv.read_series(saved(WALK.reset_index(drop=True)), interval=60).values) == 3000
