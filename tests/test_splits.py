"""Where grids split, and the two reductions."""

import itertools

import numpy as np
import pytest
from cases import DIRECT, PULSES, WIND, agrees, grids, noises, pair, random_grid
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.integrate import quad

import rarevents as rv
from booktools.paper import SOLAR_CUMULANTS
from rarevents._model.grid import network_of
from rarevents._theory.fluctuation_cost import Cost

SPARE = 13.624 / 11
SKEWED = rv.Noise(np.array([-1, 100]) / np.sqrt(10100), [100, 1])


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
    return network_of(grid).follow(grid.power, grid.operating_point(), change, 1.0, 1e-4)[0] == 1


@given(grids, st.floats(0.02, 0.5), st.sampled_from([rv.Noise(), PULSES, WIND]), st.integers(0, 99))
def test_first_split_is_a_fold_and_no_cut_is_likelier(grid, margin, noise, seed):
    size, random = len(grid.power), np.random.default_rng(seed)
    sigma = 0.1 * random.random(size) * (random.random(size) < 0.6) + 0.01 * np.eye(size)[0]
    system = rv.System(grid.at_margin(margin), sigma, noise)
    split = rv.splits(system, 1)[0]
    assert survives(system, 0.99 * split.fluctuation)
    assert not survives(system, 1.01 * split.fluctuation)
    cost, grid = Cost.of(system), system.grid
    for inside in np.array(list(itertools.product([0.0, 1.0], repeat=size))[1:-1]):
        spare = inside @ grid.coupling @ (1 - inside) - inside @ grid.power
        momentum = cost.cheapest(inside - np.average(inside, weights=grid.damping), spare)
        assert cost.actions(momentum).sum() > split.action * (1 - 1e-6)


def test_many_noisy_nodes_take_the_random_probes():
    system = rv.System(random_grid(1, 400, 40).at_margin(0.1), 0.02)
    found = rv.splits(system, 4)
    assert [split.action for split in found] == sorted(split.action for split in found)
    assert survives(system, 0.99 * found[0].fluctuation)
    assert not survives(system, 1.01 * found[0].fluctuation)


def test_two_areas_sum_the_noise_exactly():
    system = rv.System(rv.brazil("c").grid, [0.1, 0.2, 0, 0, 0, 0], [WIND, PULSES] * 3)
    two = rv.two_area(system)
    assert two.sigma == pytest.approx([0.05**0.5, 0])
    assert two.noise[0].cgf(two.sigma[0] * 0.7) == pytest.approx(WIND.cgf(0.07) + PULSES.cgf(0.14))
    assert two.grid.damping.sum() == pytest.approx(system.grid.damping.sum())


def test_two_areas_last_as_long_as_the_full_grid():
    run = rv.sample(rv.two_area(rv.brazil("a", 0.123855)), 20_000)
    assert agrees(run, 1463, 10)
    assert not agrees(run, 1463 * 1.08, 10)


@pytest.mark.parametrize(
    "row", [*DIRECT, ("a", 0.038, rv.Noise(), 100, 21.2465), ("a", 0.036, PULSES, 100, 20.4302)]
)
def test_uncut_actions_match_the_references(row):
    assert rv.overload(rv.brazil(*row[:4])).action == pytest.approx(row[-1], abs=1e-4)


FOURIER = rv.Noise.from_cumulants([0, 0.3, 0, 3, 0, 91.35])
POISSON = rv.Noise.from_cumulants([0, 3.3, 0, 22.5, 0, 346.5])
EVEN = rv.Noise([*SKEWED.sizes, *-SKEWED.sizes], [50, 0.5, 50, 0.5])


@pytest.mark.parametrize(
    ("noise", "x", "action"),
    [
        (FOURIER, 760, 7.58516),
        (FOURIER, 1515, 15.08934),
        (POISSON, 760, 7.45001),
        (POISSON, 1515, 14.58386),
        (WIND, 360, 2.68484),
        (WIND, 1000, 5.87440),
        (rv.Noise.from_cumulants(SOLAR_CUMULANTS), 1000, 6.53985),
        ([SKEWED] * 4 + [-SKEWED] * 2, 1000, 9.13687),
        (EVEN, 1000, 9.92053),
        ([-SKEWED] * 4 + [SKEWED] * 2, 1000, 11.13852),
    ],
)
def test_cut_actions_match_the_references(noise, x, action):
    system = rv.brazil("a", SPARE * np.sqrt(2 / x), noise)
    assert rv.overload(system, order=8).action == pytest.approx(action, abs=2e-5)


@given(noises(), st.floats(0.003, 0.3))
def test_overload_path_has_no_energy_and_spends_the_action(noise, sigma):
    found = rv.overload(rv.System(pair(), sigma, noise))
    momentum = found.momentum.max()
    assert found.fluctuation.max() == pytest.approx(0.5)
    assert found.noise.cgf(found.sigma * momentum) == pytest.approx(0.5 * momentum / 100)
    inner = quad(lambda u: 100 * found.noise.cgf(found.sigma * u) / u, 0, momentum)[0]
    assert found.action == pytest.approx(0.5 * momentum - inner, rel=1e-7)


def test_huge_actions_do_not_overflow():
    found = rv.overload(rv.brazil("a", 1e-6))
    assert found.action == pytest.approx(2 * SPARE**2 / 1e-10)
    assert found.hitting_time == np.inf > found.log_hitting_time
    assert 1e4 < rv.overload(rv.brazil("a", 1e-6, WIND)).action < found.action


def test_hitting_time_approaches_the_exact_first_passage_time():
    found = rv.overload(rv.brazil("a", 0.025))
    exact = 100 * np.sqrt(np.pi) * quad(lambda u: 2 * np.exp(u**2), 0, np.sqrt(found.action))[0]
    assert found.hitting_time == pytest.approx(exact, rel=1 / found.action)


def test_cut_series_says_when_it_fails():
    with pytest.raises(ValueError, match="order 3 has no root"):
        rv.overload(rv.System(pair(), [0.01, 0], -WIND), order=3)
    with pytest.warns(rv.ApproximationWarning, match="but in full it is"):
        rv.overload(rv.brazil("a", 0.01, WIND), order=4)


def test_noise_that_the_damping_absorbs_reaches_no_fold():
    with pytest.raises(ValueError, match="reaches no fold"):
        rv.splits(rv.System(pair(damping=[1, 0]), [0.1, 0]))
