import json
import shutil
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
from cases import PULSES, WIND, chain, pair, rated
from hypothesis import given
from hypothesis import strategies as st
from shapes import corridor

import rarevents as rv
from booktools import studies
from rarevents._store.codec import decode, encode

SYSTEM = rv.brazil("a", 0.25, PULSES)
RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture
def store(tmp_path):
    return rv.Store(tmp_path)


def test_a_run_is_computed_once_however_it_is_spelled(store):
    first = store(rv.sample, SYSTEM, 50)
    again = store(rv.sample, rv.brazil("a", 0.25 + 1e-15, PULSES, 100), samples=50, progress=False)
    assert again.seconds == first.seconds
    assert np.array_equal(again.times, first.times)
    assert len(store.used) == 1


def test_every_argument_tells_runs_apart(store):
    for system in (SYSTEM, rv.brazil("a", 0.25, -PULSES), rv.brazil("a", 0.2500001, PULSES)):
        for options in ({}, {"seed": 1}, {"dt": 0.01}, {"samples": 6}):
            store(rv.sample, system, **{"samples": 5} | options)
    assert len(store.used) == 12


def test_a_run_records_enough_to_repeat_it(store):
    store(rv.sample, rv.System(pair(), [0.2, 0.1], [PULSES, rv.Noise()]), 20, seed=7)
    run = rv.read_run(*store.used)
    assert (run.function, run.arguments["seed"]) == ("rarevents.sample", 7)
    assert run.seconds > 0
    assert "cores" in run.hardware
    assert np.array_equal(rv.sample(**run.arguments).times, run.result.times)


@pytest.mark.parametrize("damage", ["cut", "empty", "flipped", "swapped"])
def test_damaged_run_is_reported_and_computed_again(tmp_path, store, damage):
    times = store(rv.sample, SYSTEM, 2000).times
    (path,) = store.used
    other = rv.Store(tmp_path / "other")
    other(rv.sample, SYSTEM, 5)
    content = bytearray(path.read_bytes())
    content[len(content) * 2 // 3] ^= 1
    swapped = next(iter(other.used)).read_bytes()
    path.write_bytes({"cut": content[:900], "empty": b"", "swapped": swapped}.get(damage, content))
    with pytest.warns(rv.DamagedRunWarning, match=path.name):
        assert np.array_equal(store(rv.sample, SYSTEM, 2000).times, times)
    assert np.array_equal(rv.read_run(path).result.times, times)


def test_readers_runs_never_touch_the_books(tmp_path):
    book = rv.Store(tmp_path / "book")
    original = book(rv.sample, SYSTEM, 5)
    (path,) = book.used
    reader = rv.Store(tmp_path / "mine", tmp_path / "book")
    assert reader(rv.sample, SYSTEM, 5).seconds == original.seconds
    path.write_bytes(b"damaged")
    with pytest.warns(rv.DamagedRunWarning):
        reader(rv.sample, SYSTEM, 5)
    reader(rv.sample, SYSTEM, 6)
    assert [each.read_bytes() for each in path.parent.iterdir()] == [b"damaged"]
    assert len(list((tmp_path / "mine").iterdir())) == 2


def test_interrupted_write_leaves_no_file(tmp_path, store, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(np.lib.format, "write_array", interrupt)
    with pytest.raises(KeyboardInterrupt):
        store(rv.sample, SYSTEM, 5)
    assert not list(tmp_path.iterdir())


def test_result_survives_a_folder_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(UserWarning, match="not stored"):
        assert len(rv.Store(tmp_path / "file")(rv.sample, SYSTEM, 5).times) == 5


def test_newer_format_is_refused_and_kept(store):
    store(rv.sample, SYSTEM, 5)
    (path,) = store.used
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("run.json", json.dumps({"format": 99}))
    with pytest.raises(ValueError, match=r"format 99.*upgrade"):
        store(rv.sample, SYSTEM, 5)


def test_nameless_functions_are_refused(store):
    with pytest.raises(ValueError, match="told apart by its name"):
        store(lambda: 1)


def test_run_of_format_1_still_opens_and_is_still_found(tmp_path):
    (path,) = (RELEASED / "format-1").glob("sample-*.npz")
    run = rv.read_run(path)
    assert run.arguments["system"].noise[3].sizes.tolist() == [5, -2]
    assert (len(run.result.times), run.result.lines.shape) == (20, (20, 2))
    shutil.copy(path, tmp_path)
    assert rv.Store(tmp_path)(rv.sample, SYSTEM, 20).seconds == run.result.seconds


scalars = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text()


@given(st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner)))
def test_plain_values_come_back_as_they_were(value):
    assert decode(json.loads(json.dumps(encode(value, {}), allow_nan=False)), {}) == value


def values_of(result):
    """What a result of any kind says, as numbers."""
    if isinstance(result, list):
        return np.concatenate([values_of(each) for each in result])
    fields = result if isinstance(result, dict) else {k: getattr(result, k, None) for k in NUMBERS}
    return np.concatenate([np.ravel(fields[k]) for k in NUMBERS if fields.get(k) is not None])


NUMBERS = ["mean", "action", "times", "hitting_time", "capacity"]


@pytest.mark.parametrize(
    ("function", "arguments", "tolerance", "correction"),
    [
        (rv.sample, (SYSTEM, 20), 1e-3, None),
        (rv.sample_rare, (rv.brazil("a", 0.05, PULSES), 0.2), 0.7, "could miss the likeliest"),
        (rv.predict, (rv.brazil("a", 0.05, PULSES),), 0.01, "skewness of small jumps"),
        (rv.splits, (rv.brazil("b"), 3), 1e-6, "of a meshed grid"),
        (rv.overload, (rv.brazil("b"),), 1e-6, "of a meshed grid"),
        (rv.optimal_path, (rv.System(pair(inertia=0), [0.1, 0]),), 1e-4, None),
        (studies.mean_time, (SYSTEM, 5, 0, 0.01, "implicit"), 1e-3, None),
    ],
    ids=lambda each: getattr(each, "__name__", ""),
)
def test_every_kind_of_released_run_answers_its_call(
    tmp_path, function, arguments, tolerance, correction
):
    """With today's values. Two rare runs to 20 % differ by 70 % at 2.5 standard errors."""
    store = rv.Store(tmp_path, RELEASED / "format-1")
    with warnings.catch_warnings(record=True, action="always") as caught:
        stored = store(function, *arguments)
    assert [path.parent for path in store.used] == [RELEASED / "format-1"]
    outdated = [str(each.message) for each in caught if each.category is rv.OutdatedRunWarning]
    assert [correction in each for each in outdated] == ([True] if correction else [])
    with warnings.catch_warnings(action="ignore", category=rv.ApproximationWarning):
        fresh = function(*arguments)
    assert values_of(stored) == pytest.approx(values_of(fresh), rel=tolerance)


WAVES = rv.read_series(np.sin(np.arange(1201) * 2 * np.pi / 300), interval=1)


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: (rv.predict, corridor(8)), "failure modes that overlap"),
        (lambda: (WIND.cumulant, 3), "does not record the method's object"),
        (lambda: (rv.replay, pair(), WAVES, [3, 1]), "counts a gust anew"),
        (
            lambda: (
                rv.predict,
                rv.brazil("a", 0.05, margin=0.2),
                rv.splits(rv.brazil("a", 0.05))[0],
            ),
            "belongs to another grid",
        ),
    ],
)
def test_a_run_from_before_a_correction_answers_and_says_so(tmp_path, call, reason):
    store = rv.Store(tmp_path, RELEASED / "format-1-ratings")
    with pytest.warns(rv.OutdatedRunWarning, match=rf"0\.1\.0.*{reason}.*delete that file"):
        store(*call())
    assert not list(tmp_path.iterdir())


def test_a_released_prediction_gives_its_doubts_again(tmp_path):
    store = rv.Store(tmp_path, RELEASED / "format-1-ratings")
    with pytest.warns(rv.ApproximationWarning, match="not slow"):
        store(rv.predict, rv.brazil("a", 1.0, correlation_time=1))
    assert not list(tmp_path.iterdir())


def test_a_released_replay_answers_only_for_its_own_ratings(tmp_path):
    store = rv.Store(tmp_path, RELEASED / "format-1-ratings")
    for rating, computed in [(0.8, 0), (0.9, 1)]:
        arguments = rv.System(rated(pair(capacity=9), chain(rating)), 1), WAVES, [1, 0]
        run = store(rv.replay, *arguments, trip_at=1)
        assert run.times == pytest.approx(rv.replay(*arguments, trip_at=1).times, abs=run.dt)
        assert len(list(tmp_path.iterdir())) == computed


def test_a_released_cascade_that_merged_circuits_answers_with_a_warning(tmp_path):
    store = rv.Store(tmp_path, RELEASED / "format-1-ratings")
    system = rv.System(rv.read_grid(studies.case_path("case24_ieee_rts")), 0.01, trip_at=1)
    with pytest.warns(rv.OutdatedRunWarning, match="parallel circuits.*delete that file"):
        assert len(store(rv.cascade, system, (14, 20), duration=2).islands[0]) == 19
    assert store(rv.trips, system, 1)[0].line.tolist() == [6, 7]
    assert not list(tmp_path.iterdir())
