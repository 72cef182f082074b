"""pandapower's networks, against its own linear power flow."""

import warnings

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from cases import chain

import rarevents as rv
from booktools.studies import case_path


def ring():
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 4, 110, index=[3, 5, 8, 13])
    for a, b, km in [(3, 5, 10), (5, 8, 20), (8, 13, 15), (13, 3, 40)]:
        pp.create_line_from_parameters(net, a, b, km, 0, 0.4, 0, 1)
    pp.create_ext_grid(net, 3)
    pp.create_gen(net, 5, 30)
    pp.create_load(net, 8, 70)
    return net


def test_the_parallel_circuits_of_a_line_stay_apart():
    single, net = rv.read_grid(ring()), ring()
    net.line.loc[0, "in_service"] = False
    net.line.loc[1, "parallel"] = 3
    grid = rv.read_grid(net)
    assert grid.circuits.toarray()[[1, 2], [2, 3]].tolist() == [3, 1]
    assert grid.coupling[1, 2] == pytest.approx(3 * single.coupling[1, 2])
    assert grid.ratings[1, 2] == pytest.approx(3 * single.ratings[1, 2])


def fuse(net):
    pp.create_switch(net, 8, pp.create_bus(net, 110, index=21), "b")
    pp.create_load(net, 21, 5)


def transform(net):
    pp.create_transformer(net, 13, pp.create_bus(net, 20, index=21), "25 MVA 110/20 kV")
    pp.create_load(net, 21, 5)


CHANGES = {
    "export": lambda net: pp.create_gen(net, 13, 90),
    "two external grids": lambda net: pp.create_ext_grid(net, 13, va_degree=1),
    "DC line": lambda net: pp.create_dcline(net, 5, 13, 20, 5, 1, 1, 1),
    "DC line backwards": lambda net: pp.create_dcline(net, 5, 13, -20, 5, 1, 1, 1),
    "static generator": lambda net: pp.create_sgen(net, 13, 20),
    "fused buses": fuse,
    "vector group": transform,
}


@pytest.mark.filterwarnings("ignore:DC lines are fixed")
@pytest.mark.parametrize("change", CHANGES)
def test_the_powers_are_those_of_pandapowers_flow(change):
    CHANGES[change](net := ring())
    grid = rv.read_grid(net)
    pp.rundcpp(net)
    sent = np.zeros(22)
    for table, ends in [("line", ("from", "to")), ("trafo", ("hv", "lv"))]:
        for end in ends:
            np.add.at(sent, net[table][f"{end}_bus"], net[f"res_{table}"][f"p_{end}_mw"] / 100)
    assert grid.labels == (3, 5, 8, 13, 21)[: 4 + (change == "vector group")]
    assert grid.power == pytest.approx(sent[list(grid.labels)], abs=2e-4)
    assert ("20 MW are negative load, with no inertia" in repr(grid)) == ("static" in change)
    assert "isolated" not in repr(grid)


@pytest.mark.filterwarnings("ignore")
def test_pandapower_network_equals_its_matpower_case():
    ours, theirs = rv.read_grid(case_path("case9")), rv.read_grid(pandapower.networks.case9())
    assert theirs.coupling.toarray() == pytest.approx(ours.coupling.toarray())
    assert theirs.power[3:] == pytest.approx(ours.power[3:])


def test_ratings_of_lines_and_transformers():
    net = pp.create_empty_network(sn_mva=50)
    pp.create_buses(net, 4, [110, 110, 20, 20])
    pp.create_line_from_parameters(net, 0, 1, 10, 0, 0.4, 0, 9, in_service=False)
    pp.create_line_from_parameters(net, 0, 1, 10, 0, 0.4, 0, 0.5, parallel=2)
    pp.create_transformer(net, 1, 2, "25 MVA 110/20 kV")
    pp.create_impedance(net, 2, 3, 0, 0.1, 10)
    pp.create_ext_grid(net, 0)
    pp.create_load(net, 3, 5)
    assert rv.read_grid(net).ratings.toarray() * 50 == pytest.approx(chain(110 * 3**0.5, 25, 0))


FULL = 3**0.5 * 110 / 100  # per unit, for 1 kA


def test_a_loading_limit_scales_the_rating():
    net = ring()
    net.line["max_loading_percent"] = [50, np.nan, 100, 80]
    grid = rv.read_grid(net)
    assert grid.ratings.toarray()[[0, 1, 2, 3], [1, 2, 3, 0]] / FULL == pytest.approx(
        [0.5, 1, 1, 0.8]
    )


def test_a_switch_limits_its_element_or_is_a_rated_line():
    net = ring()
    pp.create_switch(net, 5, 1, "l", in_ka=0.6)
    pp.create_switch(net, 13, 2, "l", in_ka=3)
    pp.create_switch(
        net, 13, pp.create_bus(net, 110, index=20), "b", closed=False, z_ohm=1, in_ka=9
    )
    pp.create_switch(net, 8, pp.create_bus(net, 110, index=21), "b", z_ohm=0.5, in_ka=0.25)
    pp.create_load(net, 21, 5)
    grid = rv.read_grid(net)
    assert grid.ratings.toarray()[[1, 2, 2], [2, 3, 4]] / FULL == pytest.approx([0.6, 1, 0.25])


def test_a_switch_limits_one_side_of_a_three_winding_transformer():
    net = ring()
    middle, low = pp.create_bus(net, 20, index=20), pp.create_bus(net, 10, index=21)
    pp.create_transformer3w(net, 13, middle, low, "63/25/38 MVA 110/20/10 kV")
    with warnings.catch_warnings(action="ignore"):
        before = rv.read_grid(net).ratings.toarray()
        pp.create_switch(net, middle, 0, "t3", in_ka=0.1)
        after = rv.read_grid(net).ratings.toarray()
    assert after[4].sum() == pytest.approx(3**0.5 * 20 * 0.1 / 100)
    assert after[5].sum() == before[5].sum() == pytest.approx(0.38)


def test_the_rating_of_a_switch_that_fuses_two_buses_is_not_lost_in_silence():
    net = ring()
    pp.create_switch(net, 8, pp.create_bus(net, 110, index=21), "b", in_ka=0.25)
    with pytest.warns(rv.DataWarning, match="1 of them lose their rating"):
        rv.read_grid(net)


def test_a_load_behind_an_open_switch_is_not_lost_in_silence():
    net = ring()
    pp.create_switch(net, 8, pp.create_bus(net, 110, index=6), "b", closed=False)
    pp.create_load(net, 6, 5)
    with pytest.warns(rv.DataWarning, match="buses.*: 6"):
        assert rv.read_grid(net).labels == (3, 5, 8, 13)
