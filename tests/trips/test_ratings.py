"""Ratings, from the files to a system that trips."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from cases import chain, data_file, pair, rated, rated_brazil
from scipy import sparse

import rarevents as rv
from booktools.studies import case_path
from rarevents._store.format_1 import file_names
from rarevents._store.names import Call


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_ratings_come_back_as_given_and_survive_a_margin(form):
    grid = rv.Grid([1, 0, -1], 1, 1, form(chain(4, 5)), "abc", ratings=form(chain(0, 2)))
    for each in (grid, grid.at_margin(0.2)):
        assert sparse.issparse(each.ratings) == sparse.issparse(grid.coupling)
        assert np.array_equal(sparse.csr_array(each.ratings).toarray(), chain(0, 2))
    assert "rated lines: 1; the most loaded is b–c, at 50 %" in repr(grid)
    assert not pair().ratings.any()


@pytest.mark.parametrize(
    ("ratings", "message"),
    [
        (np.triu(chain(1, 2)), "ratings must be symmetric"),
        (chain(1, -2), "ratings must not be negative"),
        (1 - np.eye(3), "no line, but are not for 0–2"),
        ([1, 2], "ratings must be 3 by 3"),
    ],
)
def test_bad_ratings_are_refused(ratings, message):
    with pytest.raises(ValueError, match=message):
        rv.Grid([1, 0, -1], 1, 1, chain(4, 5), ratings=ratings)


def test_trip_at_needs_ratings_and_room():
    with pytest.raises(ValueError, match=r"none of the lines 1–2, .*ratings="):
        rv.System(rv.read_grid(case_path("case14")), 0.1, trip_at=1)
    with pytest.raises(ValueError, match=r"at rest on line 4–5, with up to 0.879 .*raise trip_at"):
        rated_brazil(trip_at=0.85)
    assert "trip at 1.2 times" in repr(rated_brazil(trip_at=1.2))


def test_the_first_parallel_circuit_to_fill_limits_them_all():
    """The circuits take 3/4 and 1/4 of the flow."""
    nodes = pd.DataFrame({"node": [1, 2], "power": [1, -1]})
    for ratings, limit in [([3, 0.5], 2), ([1.2, 9], 1.6), ([0, 1], 4)]:
        lines = pd.DataFrame({"from": [1, 2], "to": [2, 1], "coupling": [6, 2], "rating": ratings})
        assert rv.read_grid(nodes, lines).ratings[0, 1] == pytest.approx(limit)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_circuits_come_back_as_given_and_survive_a_margin(form):
    grid = rv.Grid([1, 0, -1], 1, 1, form(chain(4, 5)), circuits=form(chain(0, 3)))
    for each in (grid, grid.at_margin(0.2)):
        assert np.array_equal(sparse.csr_array(each.circuits).toarray(), chain(1, 3))
    assert np.array_equal(pair().circuits, chain(1))


@pytest.mark.parametrize(
    ("circuits", "message"),
    [
        (chain(1, 2.5), "whole numbers .* is 2.5 for line 1–2"),
        (chain(1, 1e12), "whole numbers up to"),
        (chain(1, -2), "circuits must not be negative"),
        (2 - 2 * np.eye(3), "no line, but are not for 0–2"),
        (2, "circuits must be 3 by 3"),
    ],
)
def test_bad_circuits_are_refused(circuits, message):
    with pytest.raises(ValueError, match=message):
        rv.Grid([1, 0, -1], 1, 1, chain(4, 5), circuits=circuits)


@pytest.mark.parametrize(
    ("protection", "message"),
    [
        ({"relay_time": 5}, "relay_time=5 needs trip_at"),
        ({"relay_time": -1, "trip_at": 1}, "relay_time must not be negative"),
        ({"relay_time": np.inf, "trip_at": 1}, "relay_time must be finite"),
        ({"relay_time": np.nan, "trip_at": 1}, "relay_time must be finite"),
        ({"relay_time": [1, 2], "trip_at": 1}, "relay_time must be a single number"),
    ],
)
def test_bad_relay_times_are_refused(protection, message):
    with pytest.raises(ValueError, match=message):
        rv.System(rated_brazil().grid, 0.1, **protection)


def test_the_relay_time_is_printed_and_stored(tmp_path):
    store, grid = rv.Store(tmp_path), rated_brazil().grid
    for relay_time in (None, 0, 5, 60):
        store(rv.trips, system := rv.System(grid, 0.1, trip_at=1, relay_time=relay_time), 1)
    assert "relay time of 60 s" in repr(system)
    stored = {rv.read_run(path).arguments["system"].relay_time for path in store.used}
    assert stored == {None, 5, 60}


def test_circuits_name_a_stored_cascade_and_no_other_run(tmp_path):
    store = rv.Store(tmp_path)
    for count in 2 * [1, 2, 3]:
        grid = rv.Grid([1, -1], 0, 1, chain(9), ratings=chain(1.1), circuits=chain(count))
        system = rv.System(grid, 0.01, trip_at=1)
        assert len(store(rv.cascade, system, (0, 1)).times) == count
        store(rv.trips, system)
    assert len(store.used) == 4


def test_ratings_of_matpower():
    grid = rv.read_grid(case_path("case39"))
    assert (grid.ratings.nnz, grid.ratings[15, 18]) == (92, pytest.approx(6))


def test_pantagruel_stands_at_its_ratings():
    grid = rv.read_grid(data_file("grids/pantagruel.h5.gz"))
    with pytest.raises(ValueError, match=r"up to 1\.008 times"):
        rv.System(grid, grid.inertia, trip_at=1)


def test_ratings_name_a_stored_run_only_where_they_count(tmp_path):
    store, plain = rv.Store(tmp_path), rv.System(pair(), [0.022, 0])
    grids = [rated(plain.grid, chain(each)) for each in (0.7, 0.8)]
    store(rv.splits, plain, 1)
    store(rv.splits, rv.System(grids[0], plain.sigma), 1)
    assert len(store.used) == 1
    systems = [rv.System(grid, plain.sigma, trip_at=1) for grid in grids]
    for system in 2 * systems:
        assert store(rv.trips, system, 1)[0].limit == pytest.approx(system.grid.ratings[0, 1])
    runs = [rv.read_run(path) for path in tmp_path.glob("trips*")]
    assert sorted(run.arguments["system"].grid.ratings[0, 1] for run in runs) == [0.7, 0.8]
    for method, arguments in [(rv.cascade, [(0, 1)]), (rv.predict, []), (rv.sample, [2])]:
        assert len({repr(store(method, systems[0], *arguments)) for _ in range(2)}) == 1


def test_stored_cascade_follows_the_ratings_without_trip_at(tmp_path):
    for rating in 0.7, 0.8:
        system = as_system(rated(pair(), chain(rating)))
        run = rv.Store(tmp_path)(rv.cascade, system, (0, 1))
        assert run.loading[0, 0] == pytest.approx(system.grid.power[0] / rating)


def largest_rating(given):
    given = given[0] if isinstance(given, list) else given
    return getattr(given, "grid", given).ratings.max()


def as_system(grid):
    return rv.System(grid, [0.022, 0])


WRAPPINGS = [lambda grid: grid, as_system, lambda grid: [as_system(grid)]]


@pytest.mark.parametrize("wrap", WRAPPINGS)
def test_ratings_always_count_for_a_function_of_ones_own(tmp_path, wrap):
    store, grids = rv.Store(tmp_path), [pair(), *(rated(pair(), chain(x)) for x in (0.7, 0.8))]
    assert [store(largest_rating, wrap(grid)) for grid in 2 * grids] == 2 * [0, 0.7, 0.8]
    assert len(store.used) == 3


def test_ratings_count_where_the_library_is_given_a_bare_grid(tmp_path):
    store, grids = rv.Store(tmp_path), [pair(), *(rated(pair(), chain(x)) for x in (0.7, 0.8))]
    assert [store(rv.Grid.at_margin, grid, 0.5).ratings.max() for grid in grids] == [0, 0.7, 0.8]


@pytest.mark.parametrize("wrap", WRAPPINGS)
def test_a_run_from_before_ratings_answers_for_a_grid_that_has_gained_them(tmp_path, wrap):
    store = rv.Store(tmp_path)
    store(largest_rating, wrap(pair()))
    [written] = store.used
    with zipfile.ZipFile(written) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    written.unlink()
    record = json.loads(members["run.json"]) | {"format": 1}
    path = tmp_path / file_names(Call.of(largest_rating, [wrap(pair())], {}))[-1]
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"run.json": json.dumps(record)}).items():
            archive.writestr(name, content)

    assert store(largest_rating, wrap(rated(pair(), chain(0.7)))) == 0
    assert list(tmp_path.iterdir()) == [path]
