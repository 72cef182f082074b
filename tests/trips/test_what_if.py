"""Copies of a grid or a system with one thing changed."""

import numpy as np
import pandas as pd
import pytest
from cases import PULSES, chain, grids
from hypothesis import given
from scipy.signal import lfilter

import rarevents as rv
from booktools.rated import case

RING = 1 - np.eye(3)
GRID = rv.Grid(
    [1.2, -0.6, -0.6],
    0.05,
    0.3,
    20 * RING,
    labels=[101, 102, "east"],
    ratings=RING,
    circuits=chain(2, 1),
    positions=np.eye(3, 2),
    notes=["a ring"],
    base=100,
)
PARAMETERS = "power inertia damping coupling labels ratings circuits positions notes base"


def changed(one, other):
    names = PARAMETERS.split()
    return {name for name in names if not np.array_equal(getattr(one, name), getattr(other, name))}


def test_a_copy_keeps_all_else():
    assert changed(GRID, GRID.replace(damping=2)) == {"damping"}
    assert changed(GRID, GRID.replace(coupling=30 * RING)) == {"coupling"}
    assert changed(GRID, GRID.with_rating("east", "101", 2.6)) == {"ratings"}
    assert GRID.with_rating("east", 101, 2.6).ratings[0].tolist() == [0, 1, 2.6]
    assert changed(GRID, GRID.at_margin(0.5)) == {"power", "notes"}
    assert GRID.replace(coupling=chain(20, 20)).ratings.tolist() == chain(1, 1).tolist()


@given(grids)
def test_a_copy_without_changes_is_the_same_grid(grid):
    assert not changed(grid, grid.replace())


def test_one_circuit_goes_out_at_a_time():
    once = GRID.without(102, 101)
    assert (once.coupling[0, 1], once.ratings[0, 1], once.circuits[0, 1]) == (10, 0.5, 1)
    twice = once.without(101, 102)
    assert twice.lines.tolist() == [[0, 2], [1, 2]]
    assert "101–102 is out" in repr(twice)
    with pytest.raises(ValueError, match="2 islands"):
        twice.without(102, "east")


def test_of_unequal_circuits_the_one_that_fills_first_goes():
    nodes = pd.DataFrame({"node": ["a", "b"], "power": [0.5, -0.5]})
    lines = pd.DataFrame({"from": "a", "to": "b", "coupling": [10, 5], "rating": [1, 2]})
    grid = rv.read_grid(nodes, lines)
    left = grid.without("a", "b")
    assert (left.coupling[0, 1], left.ratings[0, 1]) == (5, pytest.approx(2))
    doubled = grid.with_rating("a", "b", 2 * grid.ratings[0, 1]).without("a", "b")
    assert doubled.ratings[0, 1] == pytest.approx(4)


def test_an_outage_leaves_the_flows_at_which_its_cascade_settles():
    grid = case("case_RTS_GMLC")
    assert grid.base == 100
    ends = [grid.labels.index(bus) for bus in (315, 321)]
    settled = rv.cascade(grid, ends, trip_at=3).loading[-1]
    after = grid.without(315, 321)
    assert after._network.loading(after.operating_point()) == pytest.approx(settled, abs=1e-4)


def test_a_cascade_needs_no_noise():
    with_noise = rv.cascade(rv.System(GRID, 0.01, trip_at=1, relay_time=2), (0, 2))
    assert len(with_noise.times) > 1
    assert rv.cascade(GRID, (0, 2), relay_time=2).times.tolist() == with_noise.times.tolist()


def test_a_system_keeps_its_noise_its_relays_and_its_validated_range():
    system = rv.System(GRID, 0.1, PULSES, 30, trip_at=1.2, relay_time=5).replace(sigma=0.2)
    assert repr(system) == repr(rv.System(GRID, 0.2, PULSES, 30, trip_at=1.2, relay_time=5))
    series = rv.read_series(lfilter([1], [1, -0.95], rv.Noise().increments(1, 30_000)), interval=2)
    fitted = rv.calibrate(series).system(GRID, [0.1, 0, 0], trip_at=1)
    with pytest.warns(rv.DataWarning, match="validates the fit only"):
        rv.sample_rare(fitted.replace(sigma=fitted.sigma / 3), 0.3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GRID.replace(rating=1), "no parameter rating; it has power"),
        (lambda: GRID.without(101, 0), "is 0, which is no bus.*101, 102, east"),
        (lambda: GRID.without(101, 101), "no line joins"),
        (lambda: GRID.with_rating(101, 102, -1), "ratings must not be negative"),
    ],
)
def test_bad_changes_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
