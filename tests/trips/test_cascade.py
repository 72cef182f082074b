"""What follows the opening of a line."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import chain, data_file, grids, rated
from hypothesis import given, settings

import rarevents as rv
from booktools.studies import case_path
from rarevents.plot import draw_cascade


def five_nodes(trip_at=1, relay_time=None):
    """Of Schäfer, Witthaut, Timme and Latora (2018)."""
    lines = np.zeros((5, 5))
    lines[[0, 0, 0, 1, 1, 2, 3], [1, 2, 4, 2, 3, 3, 4]] = 1
    lines += lines.T
    grid = rv.Grid([-1, 1.5, -1, -1, 1.5], 1, 0.1, 1.63 * lines, "12345", ratings=lines)
    return rv.System(grid, 0.01, trip_at=trip_at, relay_time=relay_time)


def test_the_five_node_cascade():
    found = rv.cascade(five_nodes(), (3, 1))
    assert (found.lines + 1).tolist() == [[2, 4], [4, 5], [2, 3], [1, 2], [1, 5], [1, 3]]
    reference = [0, 1.247676, 1.502523, 2.194765, 2.338053, 2.404270]
    assert found.times == pytest.approx(reference, abs=1e-4)
    assert [each.tolist() for each in found.islands] == [[2, 3], [0], [1], [4]]
    assert found.imbalances.tolist() == [-2, -1, 1.5, 1.5]
    ax = draw_cascade(five_nodes(), found, ax=plt.figure().add_subplot())
    plt.close()
    assert {"4–5", "1–3"} <= {text.get_text().strip() for text in ax.get_legend().get_texts()}
    assert len(rv.cascade(five_nodes(), (1, 3), duration=1.4).times) == 2
    assert len(rv.cascade(five_nodes(1.6), (1, 3)).times) == 1


def test_a_swing_trips_a_line_that_the_new_balance_would_not():
    """Undamped and nearly linear, the flow goes from 1/3 round 1 up to 5/3: ω² = K / M."""
    ring = 100 * (1 - np.eye(3))
    for rating, time in [(1.5, np.arccos(-0.75) / 50**0.5), (1.7, None)]:
        grid = rv.Grid([1, 0, -1], [1, 0, 1e7], [0, 0, 1], ring, ratings=chain(rating, 0))
        found = rv.cascade(rv.System(grid, [0, 0, 1], trip_at=1), (0, 2), duration=2)
        assert found.times[1:] == pytest.approx([time] if time else [], abs=1e-3)


def test_an_unrated_line_falls_out_of_step():
    grid = rv.Grid([1.5, 0, -1.5], 0.1, 0.1, [[0, 1.3, 2], [1.3, 0, 3], [2, 3, 0]])
    found = rv.cascade(rv.System(grid, 1), (0, 2))
    assert (found.tripped.tolist(), len(found.islands)) == ([True, False], 2)


def test_islands_without_machines_and_lines_in_series():
    grid = rv.Grid(
        [1, 0, 0.2, -1.2], [0.1, 0, 0, 0], [1, 0, 0, 0], chain(5, 5, 5), ratings=chain(1.1, 1.1, 2)
    )
    system = rv.System(grid, [0.01, 0, 0, 0], trip_at=1)
    found = rv.cascade(system, (0, 1), [0, 0, 0, -0.1])
    assert len(found.times) == 1
    assert found.imbalances == pytest.approx([-1.1, 1])


@settings(max_examples=15)
@given(grids)
def test_no_closed_line_stays_beyond_its_limit_and_no_power_is_lost(grid):
    grid = grid.at_margin(0.5)
    angle = grid.operating_point()
    ratings = grid.coupling * (1.2 * np.abs(np.sin(angle[:, None] - angle)) + 0.02)
    found = rv.cascade(rv.System(rated(grid, ratings), 1, trip_at=1), grid.lines[0], duration=10)
    assert np.nan_to_num(found.loading).max() < 1 + 1e-5
    assert np.all(np.diff(found.times) >= 0)
    assert sorted(np.concatenate(found.islands)) == list(range(len(angle)))
    assert found.imbalances.sum() == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([(0, 3)], "two ends of a line"),
        ([1], "two ends of a line"),
        ([(0, 1), [9, -9, 0, 0, 0]], "folds at"),
        ([(0, 1), None, 0], "duration must be positive"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        rv.cascade(five_nodes(), *arguments)


def parallel(coupling, rating, **protection):
    """One p.u. flows through these circuits, and follows a change within microseconds."""
    nodes = pd.DataFrame({"node": [1, 2], "power": [1, -1], "inertia": 0, "damping": 1e-4})
    lines = pd.DataFrame({"from": 1, "to": 2, "coupling": coupling, "rating": rating})
    return rv.System(rv.read_grid(nodes, lines), 0.01, **protection)


@pytest.mark.parametrize("relay_time", [0.5, 60, 600])
def test_relays_open_equal_circuits_when_their_equation_says(relay_time):
    """The loading steps from 2/3 to 4/3, so the reading is half-way after ln 2 relay times."""
    grid = rv.Grid([1, -1], 0, 1e-4, chain(9), ratings=chain(1.5), circuits=chain(2))
    system = rv.System(grid, 0.01, trip_at=1, relay_time=relay_time)
    found = rv.cascade(system, (0, 1), duration=relay_time)
    assert found.lines.tolist() == [[0, 1], [0, 1]]
    assert found.times[1] == pytest.approx(np.log(2) * relay_time, rel=1e-4)
    assert found.tripped.all()
    assert np.nanmax(found.loading) == pytest.approx(4 / 3, rel=1e-4)
    assert "not over" not in repr(found)
    early = rv.cascade(system, (0, 1), duration=relay_time / 2)
    assert "not over: line 0–1 is still above its limit" in repr(early)


def test_unequal_circuits_open_in_the_order_in_which_they_fill():
    """The second is fullest. Then the third carries 1/4 of the flow, on a rating of 0.2."""
    system = parallel([6, 4, 2], [1.1, 0.35, 0.2], trip_at=1, relay_time=10)
    found = rv.cascade(system, (0, 1), duration=200)
    before, after = 1 / 6 / 0.2, 1 / 4 / 0.2
    assert found.times == pytest.approx([0, 10 * np.log((after - before) / (after - 1))], abs=1e-3)
    assert found.loading[[0, -1], 0] == pytest.approx([1 / 3 / 0.35, 1 / 1.1], rel=1e-5)
    assert len(found.islands) == 1


def test_all_circuits_of_a_line_fall_out_of_step_before_a_slow_relay_acts():
    found = rv.cascade(parallel([0.4] * 3, 0.38, trip_at=1, relay_time=60), (0, 1))
    assert found.tripped.tolist() == [True, False, False]
    assert len(found.islands) == 2


def test_a_quick_relay_is_an_instant_one_and_a_slow_one_misses_the_swing():
    instant, quick = (rv.cascade(five_nodes(1, each), (3, 1)) for each in (None, 1e-4))
    assert np.array_equal(quick.lines, instant.lines)
    assert quick.times == pytest.approx(instant.times, abs=1e-3)
    assert len(rv.cascade(five_nodes(1, 10), (3, 1)).times) == 1


def test_the_reliability_test_system_survives_one_circuit_of_a_double_line():
    grid = rv.read_grid(case_path("case24_ieee_rts"))
    assert (len(grid.lines), grid.circuits.sum()) == (34, 2 * 38)
    found = rv.cascade(rv.System(grid, 0.01, trip_at=1, relay_time=10), (14, 20))
    assert len(found.times) == 1
    assert found.loading[-1].max() == pytest.approx(0.78, abs=0.005)
    merged = rv.cascade(rv.System(rated(grid, grid.ratings), 0.01, trip_at=1), (14, 20))
    assert len(merged.islands[0]) == 24 - 5


def test_a_cascade_in_europe():
    grid = rv.read_grid(data_file("grids/pantagruel.h5.gz"))
    system = rv.System(grid, 0.002 * np.abs(grid.power) * (grid.inertia > 0), trip_at=1.2)
    (trip,) = rv.trips(system, 1)
    found = rv.cascade(system, trip.line, trip.fluctuation, duration=0.05)
    assert np.unique(found.lines, axis=0, return_counts=True)[1].tolist() == [2, 2, 2]
    assert found.imbalances.sum() == pytest.approx(trip.fluctuation.sum())
