"""Where grids split."""

import itertools

import numpy as np
import pytest
from cases import PULSES, WIND, grids, pair, random_grid
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import rarevents as rv
from booktools.studies import case_path
from rarevents._paper.reductions.action import RateFunction


@pytest.mark.parametrize(
    ("variant", "exporting", "lines", "ratio"),
    [
        ("a", [3], [[3, 4]], 0.98644),
        ("b", [0, 1, 2], [[0, 4], [1, 4]], 0.91050),
        ("c", [0, 1, 2], [[0, 4], [1, 4]], 0.91357),
    ],
)
def test_finds_the_papers_cuts_and_the_reference_actions(variant, exporting, lines, ratio):
    system = rv.brazil(variant)
    split = rv.splits(system)[0]
    assert (split.exporting.tolist(), split.lines.tolist()) == (exporting, lines)
    assert split.flow == pytest.approx(split.capacity / 1.1)
    assert split.action / rv.overload(system).action == pytest.approx(ratio, abs=1e-5)
    assert system.grid.fiedler(split.angle)[0] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("size", [5, 300])
def test_fiedler_mode_of_a_chain_is_a_cosine(size):
    chain = rv.Grid(
        np.zeros(size), 0, 1, sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(size, size))
    )
    value, vector = chain.fiedler()
    assert value == pytest.approx(4 * np.sin(np.pi / 2 / size) ** 2)
    assert abs(vector @ np.cos(np.pi * (np.arange(size) + 0.5) / size)) == pytest.approx(
        (size / 2) ** 0.5
    )


def test_ranks_by_risk_and_by_the_whole_noise():
    star = rv.Grid([0.9, -1.4, 0.5], 0, [1e-3, 1, 1e-3], [[0, 1, 0], [1, 0, 1], [0, 1, 0]])

    def first(sigma, noise):
        return rv.splits(rv.System(star, sigma, [rv.Noise(), rv.Noise(), noise]))[
            0
        ].exporting.tolist()

    assert first([1e-4, 0, 0.01], rv.Noise()) == [2]
    assert first([0.003, 0, 0.01], rv.Noise()) == [0]
    assert first([0.003, 0, 0.01], WIND) == [2]


def survives(system, fluctuation):
    grid = system.grid
    change = fluctuation - grid.damping * fluctuation.sum() / grid.damping.sum()
    return grid._network.follow(grid.power, grid.operating_point(), change, 1.0, 1e-4)[0] == 1


@pytest.mark.slow
@given(grids, st.floats(0.02, 0.5), st.sampled_from([rv.Noise(), PULSES, WIND]), st.integers(0, 99))
def test_first_split_is_a_fold_and_no_cut_is_likelier(grid, margin, noise, seed):
    size, random = len(grid.power), np.random.default_rng(seed)
    sigma = 0.1 * random.random(size) * (random.random(size) < 0.6) + 0.01 * np.eye(size)[0]
    system = rv.System(grid.at_margin(margin), sigma, noise)
    split = rv.splits(system, 1)[0]
    assert survives(system, 0.99 * split.fluctuation)
    assert not survives(system, 1.01 * split.fluctuation)
    cost, grid = RateFunction.of(system), system.grid
    for inside in np.array(list(itertools.product([0.0, 1.0], repeat=size))[1:-1]):
        spare = inside @ grid.coupling @ (1 - inside) - inside @ grid.power
        momentum = cost.likeliest_momentum(inside - np.average(inside, weights=grid.damping), spare)
        assert cost.actions(momentum).sum() > split.action * (1 - 1e-6)


def test_many_noisy_nodes_take_the_random_probes():
    system = rv.System(random_grid(1, 400, 40).at_margin(0.1), 0.02)
    found = rv.splits(system, 4)
    assert [split.action for split in found] == sorted(split.action for split in found)
    assert survives(system, 0.99 * found[0].fluctuation)
    assert not survives(system, 1.01 * found[0].fluctuation)


def test_noise_that_the_damping_absorbs_reaches_no_fold():
    with pytest.raises(ValueError, match="reaches no fold"):
        rv.splits(rv.System(pair(damping=[1, 0]), [0.1, 0]))


@pytest.mark.filterwarnings("ignore:phase shifters")
@pytest.mark.parametrize("name", ["case118", "case1354pegase"])
def test_no_bridge_is_likelier_than_the_first_split(name):
    import networkx

    grid = rv.read_grid(case_path(name)).at_margin(0.1)
    system = rv.System(
        grid, grid.inertia * np.random.default_rng(0).lognormal(0, 2, len(grid.power))
    )
    first, graph = rv.splits(system, 1)[0], networkx.Graph(grid.lines.tolist())
    for i, j in list(networkx.bridges(graph)):
        side = networkx.node_connected_component(networkx.restricted_view(graph, [], [(i, j)]), i)
        inside = np.isin(range(len(grid.power)), list(side))
        strength = np.linalg.norm(
            system.sigma * (inside - np.average(inside, weights=grid.damping))
        )
        spare = grid.coupling[i, j] - abs(grid.power[inside].sum())
        assert spare**2 / 100 >= first.action * strength**2 * (1 - 1e-6)


def test_a_bus_that_only_passes_power_on_is_no_area():
    """Its two weak lines have the least capacity to spare, yet it parts no source from a sink."""
    coupling = np.zeros((6, 6))
    coupling[[0, 1, 2, 3, 0, 4], [1, 2, 3, 4, 5, 5]] = 10, 10, 10, 10, 1, 1.1
    power = np.array([1, 0, 0, 0, -1, 0])
    grid = rv.Grid(power, 0, abs(power), coupling + coupling.T).at_margin(0.1)
    (split,) = rv.splits(rv.System(grid, 0.1 * (power > 0)), 1)
    assert split.flow == pytest.approx(grid.power[0])
