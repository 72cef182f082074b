"""Predictions on corridors, stars, rings and ladders, by relations that need no reference."""

import numpy as np
import pytest
from cases import GAUSSIAN, PULSES, agrees
from hypothesis import given, settings
from hypothesis import strategies as st
from shapes import copies, corridor, ladder, rebuilt, ring, star

import rarevents as rv
from rarevents._trips.failure_modes import likeliest_failures

# The relations hold with a doubt too.
pytestmark = pytest.mark.filterwarnings("ignore::rarevents.ApproximationWarning")

KINDS = [{}, {"relay_time": 10}, {"relay_time": 10, "noise": PULSES}]
shapes, kinds = st.sampled_from([corridor, star, ring, ladder]), st.sampled_from(KINDS)
systems = st.builds(lambda shape, size, kind: shape(size, **kind), shapes, st.integers(2, 4), kinds)
quick = settings(max_examples=8)


@quick
@given(st.integers(2, 12), kinds)
def test_cutting_a_line_into_sections_keeps_the_time(sections, kind):
    whole, cut = corridor(1, others=0, **kind), corridor(sections, others=0, **kind)
    grid = cut.grid
    inner = np.arange(sections + 1) % sections > 0
    bare = rv.Grid(
        grid.power,
        grid.inertia * ~inner,
        grid.damping * ~inner,
        sections * grid.coupling,
        ratings=grid.ratings,
    )
    cut = rv.System(bare, cut.sigma, trip_at=1, **kind)
    assert rv.predict(cut).mean == pytest.approx(rv.predict(whole).mean, rel=0.01)


@quick
@given(systems, st.integers(0, 100), st.sampled_from([1e-3, 0.1, 100]))
def test_relabelling_nodes_and_changing_the_power_base_keep_the_time(system, seed, base):
    order = np.random.default_rng(seed).permutation(len(system.sigma))
    changed = rv.predict(rebuilt(system, order, base))
    assert changed.mean == pytest.approx(rv.predict(system).mean, rel=0.02)


@quick
@given(systems, st.integers(2, 4))
def test_copies_that_are_far_apart_multiply_the_rate(system, count):
    one, many = (rv.predict(copies(system, each)) for each in (1, count))
    # The few correlation times in which the noise builds up pass only once.
    assert many.mean == pytest.approx(one.mean / count, rel=0.02, abs=150)


@quick
@given(systems, st.integers(0, 100))
def test_one_more_rating_never_lengthens_the_time(system, which):
    i, j = system.grid.lines[which % len(system.grid.lines)]
    ratings = system.grid.ratings.copy()
    ratings[i, j] = ratings[j, i] = 0
    with_it, without = rv.predict(system), rv.predict(rebuilt(system, ratings=ratings))
    assert with_it.mean < 1.02 * without.mean
    assert with_it.log_mean <= with_it.log_times.min() + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    "system",
    [corridor(8), corridor(12, 0.025, 0.003, relay_time=10, noise=PULSES), ring(4, relay_time=10)],
    ids=["corridor", "with jumps", "ring"],
)
def test_ways_that_nearly_coincide_keep_their_rate(system):
    found, run = rv.predict(system), rv.sample_rare(system, 0.04, progress=False)
    assert not found.doubts
    assert len(found.splits) >= 8
    assert agrees(run, found.mean, 0.04 * found.mean)
    assert not agrees(run, 1 / np.exp(-found.log_times).sum())


def test_of_equal_lines_in_series_the_one_that_swings_counts_in_either_order():
    lines = np.diag([1, 1], 1) + np.diag([1, 1], -1)
    grid = rv.Grid([0.5, 0, -0.5], [0.02, 3, 1], [0.02, 0, 5], 5 * lines, ratings=lines)
    system = rv.System(grid, [0.03, 0, 0], trip_at=1)
    turned = rebuilt(system, np.array([2, 1, 0]))
    assert rv.predict(turned).mean == pytest.approx(rv.predict(system).mean, rel=1e-3)
    assert rv.sample(turned, 1).dt == rv.sample(system, 1).dt
    assert len(rv.trips(system, 9)) == 2


def test_every_feeder_of_a_large_hub_counts():
    one, many = rv.predict(star(1, noise=GAUSSIAN)), rv.predict(star(130))
    assert len(many.splits) == 130
    assert many.mean == pytest.approx(one.mean / 130, rel=0.03)


def test_many_ways_beyond_the_window_count_together(monkeypatch):
    """Each of the quiet feeders is e^4 times rarer than the first, and so outside this window."""
    from rarevents._paper.reductions import search

    monkeypatch.setattr(search, "ACTION_RANGE", 3.0)
    hub = star(40)
    sigma = np.where(np.arange(41) > 1, 0.0103, hub.sigma)
    found, _ = likeliest_failures(rv.System(hub.grid, sigma, trip_at=1), action_range=3.0)
    assert len(found) == 40


@pytest.mark.parametrize("method", [rv.predict, rv.optimal_path])
@pytest.mark.parametrize("change", ["margin", "variant", "damping", "coupling"])
def test_a_split_of_another_grid_is_refused(method, change):
    own = rv.brazil("a", 0.05)
    parts = {name: getattr(own.grid, name) for name in ("power", "inertia", "damping", "coupling")}
    other = {
        "margin": lambda: rv.brazil("a", 0.05, margin=0.2).grid,
        "variant": lambda: rv.brazil("b").grid,
        "damping": lambda: rv.Grid(**parts | {"damping": own.grid.damping[::-1]}),
        "coupling": lambda: rv.Grid(**parts | {"coupling": 1.01 * own.grid.coupling}),
    }[change]()
    with pytest.raises(ValueError, match="another system, whose grid"):
        method(rv.System(other, own.sigma), rv.splits(own)[0])


def test_a_reduction_takes_another_grids_split_only_if_it_has_that_cut_too():
    system, split = rv.brazil("a", 0.05, margin=0.2), rv.splits(rv.brazil("a", 0.05))[0]
    assert rv.overload(system, split).action == rv.overload(system).action
    for method in (rv.two_area, rv.overload):
        with pytest.raises(ValueError, match="another system, whose grid"):
            method(rv.System(corridor(5).grid, 0.05), split)


def test_a_trip_at_another_limit_is_refused():
    system = corridor(1)
    (trip,) = rv.trips(system, 1)
    assert rv.predict(system, trip).mean == pytest.approx(rv.predict(system).mean)
    with pytest.raises(ValueError, match=r"limits; take one from trips\(system\)"):
        rv.predict(rv.System(system.grid, system.sigma, trip_at=1.1), trip)
