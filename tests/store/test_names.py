"""Two calls that differ never share a stored run, and a run comes back whole."""

import dataclasses
import types
import warnings
import zipfile
from datetime import timedelta, timezone
from fractions import Fraction
from functools import cache

import numpy as np
import pandas as pd
import pytest
from cases import PULSES, WIND, chain, pair, rated, rated_brazil
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.signal import lfilter

import rarevents as rv
from rarevents._store.names import Call

pytestmark = pytest.mark.filterwarnings("ignore:.*(far tail is too|too few for cumulants)")


@pytest.fixture
def store(tmp_path):
    return rv.Store(tmp_path / "runs")


@cache
def series():
    return rv.read_series(lfilter([1], [1, -0.96], PULSES.increments(2, 20_000)), interval=2)


@cache
def fit():
    return rv.calibrate(series())


def echo(value=None, time_limit=None, progress=None, executor=None):
    return [value, time_limit, progress, executor]


GRID = {
    "power": [1, 0, -1],
    "inertia": 1,
    "damping": 1,
    "coupling": chain(4, 5),
    "ratings": chain(2, 2),
}
SYSTEM = {"sigma": 0.1, "trip_at": 1}
CHANGES = [{}, {"power": [1, -1, 0]}, {"inertia": 2}, {"damping": 2}, {"coupling": chain(5, 4)}]
CHANGES += [{"ratings": chain(2, 3)}, {"labels": "abc"}, {"circuits": chain(2, 1)}]
CHANGES += [{"positions": np.ones((3, 2))}, {"notes": ["a"]}, {"base": 100}]
OPTIONS = [{}, {"sigma": 0.2}, {"noise": PULSES}, {"correlation_time": 5}, {"relay_time": 5}]
OPTIONS += [{"trip_at": 1.1}, {"trip_at": None}]
VALUES = [None, 0, 1, True, "1", 1.5, 1e12, 1e12 + 1, [], [1], {}, {"a": 1}, np.array([1j]), np.inf]
VALUES += [
    PULSES,
    -PULSES,
    sparse.csr_array(chain(1)),
    *(rv.Grid(**GRID | each) for each in CHANGES),
]
VALUES += [rv.System(rv.Grid(**GRID), **SYSTEM | each) for each in OPTIONS]
calls = st.tuples(
    st.integers(0, len(VALUES) - 1), st.sampled_from(["value", "time_limit", "progress"])
)


def test_every_value_of_an_argument_has_its_own_name():
    assert len({Call.of(echo, [each], {}).file_name for each in VALUES}) == len(VALUES)


@given(calls, calls)
def test_calls_share_a_name_only_if_they_are_equal(one, other):
    names = {Call.of(echo, (), {name: VALUES[k]}).file_name for k, name in (one, other)}
    assert (len(names) == 1) == (one == other or one[0] == other[0] == 0)


def test_ratings_count_where_trip_at_is_given_beside_a_system(store):
    systems = [rv.System(rated(pair(capacity=9), chain(each)), 1) for each in (1.0, 1.1)]
    for system in 2 * systems:
        arguments = system, series(), [0.1, 0]
        assert store(rv.replay, *arguments, trip_at=1).mean == rv.replay(*arguments, trip_at=1).mean
    assert len(store.used) == 2


class Plant:
    def __init__(self, size):
        self.size = size

    def output(self, share):
        return share * self.size


def test_a_bound_method_is_told_apart_by_its_object(store):
    for noise in 2 * [PULSES, WIND]:
        assert store(noise.cumulant, 3) == noise.cumulant(3)
    assert [store(Plant(size).output, 2) for size in (1, 2, 1)] == [2, 4, 2]
    assert len(store.used) == 4
    with pytest.warns(UserWarning, match="called, but not stored"):
        assert store(Plant(Fraction(3)).output, 2) == 6


def test_functions_of_one_name_in_two_modules_are_told_apart(store):
    for name in ("study.first", "study.second"):
        function = types.FunctionType(echo.__code__, {"__name__": name}, argdefs=echo.__defaults__)
        store(function)
    assert len(store.used) == 2


def test_a_file_that_has_changed_is_read_again(store, tmp_path):
    for path in (tmp_path / "log.txt", str(tmp_path / "log.txt")):
        for factor in (1, 2):
            np.savetxt(path, factor * series().values)
            found = store(rv.read_series, path, interval=2)
            assert np.array_equal(found.values, factor * series().values)


class OwnWarning(RuntimeWarning):
    pass


def complain(fail=False):
    warnings.warn("slow", rv.LongRunWarning, stacklevel=1)
    warnings.warn("odd", OwnWarning, stacklevel=1)
    return 1 / (not fail)


def test_a_hit_gives_the_warnings_again_even_if_the_first_call_ignored_them(store):
    system = rv.brazil("a", 1.0, correlation_time=1)
    with warnings.catch_warnings(action="ignore"):
        store(rv.predict, system)
    with pytest.warns(rv.ApproximationWarning, match="too fast") as caught:
        store(rv.predict, system)
    assert caught[0].filename == __file__
    assert "too fast" in rv.read_run(*store.used).warnings[0]
    for expected in ([rv.LongRunWarning, OwnWarning], [OwnWarning]):
        with warnings.catch_warnings(record=True, action="always") as caught:
            store(complain)
        assert [each.category for each in caught] == expected


def test_a_call_that_fails_still_gives_its_warnings(store):
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        pytest.raises(ZeroDivisionError),
    ):
        store(complain, True)
    assert len(caught) == 2


def same(one, other):
    if sparse.issparse(one):
        return type(one) is type(other) and not (one != other).nnz
    if isinstance(one, np.ndarray | float):
        return np.allclose(one, other, 1e-12, 0, equal_nan=True)
    if type(one) is not type(other):
        return False
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(same, one, other))
    if isinstance(one, rv.Hamiltonian):
        return one.parts == other.parts
    names = [name for name in dir(one) if not name.startswith("_")]
    if dataclasses.is_dataclass(one) or isinstance(one, rv.Grid | rv.System | rv.Noise):
        fields = [name for name in names if not callable(getattr(one, name))]
        return repr(one) == repr(other) and all(
            same(getattr(one, k), getattr(other, k)) for k in fields
        )
    return one == other


BRAZIL, RATED = rv.brazil("a", 0.1), rated_brazil(0.1, 100)
PUBLIC_CALLS = {
    "calibrate": lambda: (rv.calibrate, series()),
    "bootstrap": lambda: (fit().bootstrap, None, 40),
    "check_lags": lambda: (fit().check_lags, 10),
    "check_levels": lambda: (fit().check_levels,),
    "system": lambda: (fit().system, pair(), 0.01),
    "detrended": lambda: (series().detrended, 100),
    "fourier": lambda: (rv.Noise.fourier, series().increments(), 2),
    "step_distribution": lambda: (fit().noise.fit.step_distribution, 1),
    "brazil": lambda: (rv.brazil,),
    "Grid": lambda: (rv.Grid, *list(GRID.values())[:4]),
    "at_margin": lambda: (
        rv.Grid(**GRID, circuits=chain(1, 2), positions=np.eye(3, 2), notes="a").at_margin,
        0.5,
    ),
    "laplacian": lambda: (BRAZIL.grid.laplacian,),
    "fiedler": lambda: (BRAZIL.grid.fiedler,),
    "Hamiltonian": lambda: (rv.Hamiltonian, BRAZIL),
    "two_area": lambda: (rv.two_area, BRAZIL),
    "overload": lambda: (rv.overload, BRAZIL),
    "optimal_path": lambda: (rv.optimal_path, rv.System(pair(inertia=0), [0.1, 0])),
    "predict": lambda: (rv.predict, RATED),
    "sample": lambda: (rv.sample, RATED, 3),
    "sample_rare": lambda: (rv.sample_rare, RATED, 0.3),
    "trajectory": lambda: (rv.trajectory, BRAZIL, 1),
    "cascade": lambda: (rv.cascade, RATED, (3, 4), None, 0.1),
    "replay": lambda: (rv.replay, pair(), series(), [0.2, 0]),
}


@pytest.mark.parametrize("name", PUBLIC_CALLS)
def test_every_public_result_comes_back_as_it_was(store, name):
    first, again = (store(*PUBLIC_CALLS[name]()) for _ in range(2))
    assert again is not first
    assert same(first, again)
    assert rv.read_run(*store.used).library_version != "0.1.0"


def test_an_array_beyond_the_limit_of_a_plain_zip_is_stored(store, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 4000)
    store(echo, np.arange(1000.0))
    assert np.array_equal(rv.read_run(*store.used).result[0], np.arange(1000))


@pytest.mark.parametrize("zone", [None, "Europe/Berlin", timezone(timedelta(hours=-5))])
def test_a_table_is_stored_with_its_times_and_labels(store, zone):
    times = pd.date_range("2024-03-31", periods=4, freq="h", tz=zone)
    frame = pd.DataFrame({101: [1.0, 2, 3, 4], "east": np.nan}, times)
    for table in (frame, frame.shift(freq="1h"), frame[101], pd.Series({101: 0.5, 102: 1})):
        again = [store(echo, table) for _ in range(2)][1][0]
        assert again is not table
        assert again.to_csv() == table.to_csv()
    assert len(store.used) == 4
