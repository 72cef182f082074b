"""PyPSA's networks, against its own flows."""

import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pypsa
import pytest

import rarevents as rv
from booktools.studies import case_path
from rarevents._readers.grids.matlab import interpret

pytestmark = [
    pytest.mark.filterwarnings("ignore:each (Link|Process) is a fixed injection"),
    pytest.mark.filterwarnings("ignore::FutureWarning"),
]


def ring(**generator):
    network = pypsa.Network()
    network.add("Bus", list("abc"), v_nom=110)
    network.add("Line", ["ab", "bc", "ca"], bus0=list("abc"), bus1=list("bca"), x=12.1, s_nom=90)
    network.add("Generator", ["a", "b"], bus=["a", "b"], **generator)
    network.add("Load", "c", bus="c", p_set=60)
    return network


def meshed():
    """Three voltage levels, a DC grid between two converters, and a plant that also makes heat."""
    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2030-01-01", periods=4, freq="h"))
    add = network.add
    add("Bus", list("abcdef"), v_nom=[380, 380, 380, 110, 110, 20])
    add("Bus", ["dc1", "dc2", "gas", "heat"], carrier=["DC", "DC", "gas", "heat"], v_nom=400)
    standard = "Al/St 240/40 4-bundle 380.0"
    add("Line", "ab", bus0="a", bus1="b", type=standard, length=150, num_parallel=2, s_nom=900)
    add("Line", "bc", bus0="b", bus1="c", type=standard, length=90, num_parallel=1.5, s_nom=700)
    add("Line", ["ac", "ca"], bus0=["a", "c"], bus1=["c", "a"], x=[40, 70], r=2, s_nom=500)
    add("Line", "de", bus0="d", bus1="e", x=9, r=1, s_nom=5, s_nom_extendable=True, capital_cost=1)
    add("Line", "dc", bus0="dc1", bus1="dc2", r=1, s_nom=100)
    add("Transformer", "bd", bus0="b", bus1="d", x=0.12, r=0.002, s_nom=300, tap_ratio=1.08)
    add("Transformer", "ce", bus0="c", bus1="e", x=0.1, r=0.002, s_nom=200)
    add("Transformer", "ef", bus0="e", bus1="f", type="40 MVA 110/20 kV", tap_position=3)
    add("Generator", "coal", bus="a", p_nom=900, marginal_cost=[20, 20, 60, 70])
    add("Generator", "wind", bus="c", p_nom=200, p_max_pu=[1, 0.7, 0.2, 0])
    add("Generator", "gas", bus="gas", p_nom=500, marginal_cost=10)
    add("Load", "city", bus="b", p_set=[300, 350, 500, 420])
    add("Load", ["town", "village", "heat"], bus=["d", "f", "heat"], p_set=[120, 25, 20])
    add("StorageUnit", "pumps", bus="e", p_nom=40, max_hours=2, efficiency_store=0.9)
    add("Store", "battery", bus="d", e_nom=30)
    add("Link", "in", bus0="a", bus1="dc1", p_nom=50, p_min_pu=0.5, efficiency=0.98)
    add("Link", "out", bus0="dc2", bus1="d", p_nom=50, efficiency=0.97)
    add("Link", "chp", bus0="gas", bus1="heat", bus2="e", p_nom=99, efficiency=0.5, efficiency2=0.4)
    return network


def with_set_points():
    network = meshed()
    network.generators_t.p_set["wind"] = [200.0, 140, 40, 0]
    network.storage_units_t.p_set["pumps"] = [-40.0, -10, 30, 40]
    network.stores["p_set"] = 5.0
    network.links["p_set"] = [50.0, 49, 40]
    # PyPSA 1.2.4 finds no optimum of the network with this line.
    network.add("Line", "off", bus0="a", bus1="b", x=5, s_nom=500, active=False)
    network.add("ShuntImpedance", "shunt", bus="d", g=2e-4)
    network.add("Process", "mill", bus0="b", bus1="heat", p_set=7, rate0=-2)
    return network


def optimized(network=None):
    network = meshed() if network is None else network
    assert network.optimize(solver_name="highs") == ("ok", "optimal")
    return network


def after_lpf():
    network = with_set_points()
    network.lpf()
    return network


@pytest.fixture(scope="module", params=[pytest.param(optimized, marks=pytest.mark.slow), after_lpf])
def solved(request):
    return request.param()


def as_in_the_book(network):
    """The grid and the dispatch that the shown lines pass to `trip_risk`."""
    page = (Path(__file__).parents[2] / "book" / "files.md").read_text("utf-8")
    [code] = [each for each in re.findall(r"```python\n(.*?)```", page, re.S) if "buses_t" in each]
    library = SimpleNamespace(
        read_grid=rv.read_grid, trip_risk=lambda g, _, dispatch: (g, dispatch)
    )
    names = {"rv": library, "network": network, "deviations": None}
    exec(code, names)
    return names["risk"]


def their_flows(network, labels):
    """In MW, as (snapshot, from, to), with parallel branches added up."""
    flows = np.zeros((len(network.snapshots), len(labels), len(labels)))
    for kind in ("lines", "transformers"):
        for name, flow in getattr(network, f"{kind}_t").p0.fillna(0).items():
            first, second = getattr(network, kind).loc[name, ["bus0", "bus1"]]
            if first in labels:
                flows[:, labels.index(first), labels.index(second)] += flow.to_numpy()
    return flows - flows.transpose(0, 2, 1)


def flow_error(network, grid, planned, scale=1.0):
    """The largest, as a share of the largest flow. A small `scale` makes the sine linear."""
    ours = []
    for injection in planned.to_numpy():
        angle = grid.replace(power=scale * injection / grid.base).operating_point()
        ours.append(grid.coupling.toarray() * np.sin(angle[:, None] - angle) * grid.base / scale)
    theirs = their_flows(network, grid.labels)
    return np.abs(ours - theirs).max() / np.abs(theirs).max()


def test_the_flows_are_those_of_pypsa(solved):
    grid, planned = as_in_the_book(solved)
    assert grid.labels == tuple("abcdef")
    assert grid.base == 100
    assert planned.index.equals(solved.snapshots)
    assert solved.storage_units_t.p.pumps.abs().max() > 10
    assert flow_error(solved, grid, planned) < 3e-4
    assert flow_error(solved, grid, planned, scale=0.01) < 1e-7
    assert grid.power == pytest.approx(planned.mean().to_numpy() / 100)


def test_the_flows_tell_a_wrong_tap_and_forgotten_storage(solved):
    grid, planned = as_in_the_book(solved)
    untapped = with_set_points()
    untapped.transformers["tap_ratio"] = 1.0
    assert flow_error(solved, rv.read_grid(untapped), planned) > 2e-3
    pumped = solved.storage_units_t.p.pumps
    forgotten = planned.assign(e=planned.e - pumped, a=planned.a + pumped)
    assert flow_error(solved, grid, forgotten) > 3e-2


def test_the_network_stays_unchanged():
    network = with_set_points()
    rv.read_grid(network)
    assert network.equals(with_set_points())


def test_set_points_give_the_power_that_lpf_does():
    unsolved, solved = rv.read_grid(with_set_points()), rv.read_grid(after_lpf())
    assert unsolved.power == pytest.approx(solved.power)
    assert unsolved.inertia == pytest.approx(solved.inertia)
    assert "mean of the set points" in repr(unsolved)
    assert np.flatnonzero(solved.inertia).tolist() == [0, 2]  # storage and links have none


def test_what_is_left_out_is_told():
    network = with_set_points()
    network.lines["s_max_pu"] = 0.7
    with pytest.warns(rv.DataWarning, match="each Link is a fixed injection.*: in, out, chp"):
        grid = rv.read_grid(network)
    assert "not AC are dropped, with all at them: dc1, dc2, gas, heat" in repr(grid)
    assert "storage is a fixed injection" in repr(grid)
    assert "s_max_pu is a planning margin" in repr(grid)
    assert grid.ratings[0, 1] == pytest.approx(9)


def test_circuits_and_ratings(solved):
    grid = rv.read_grid(solved)
    assert grid.circuits.toarray()[[0, 1, 0], [1, 2, 2]].tolist() == [2, 1, 2]
    assert grid.without("a", "b").ratings[0, 1] == pytest.approx(4.5)
    assert grid.ratings[4, 5] == pytest.approx(0.4)  # from the standard type
    extended = solved.lines.s_nom_opt.de if solved.is_solved else 5
    assert grid.ratings[3, 4] == pytest.approx(extended / 100)


@pytest.mark.slow
def test_a_saved_network_gives_the_same(solved, tmp_path):
    solved.export_to_netcdf(tmp_path / "network.nc")
    grid, planned = as_in_the_book(pypsa.Network(tmp_path / "network.nc"))
    assert flow_error(solved, grid, planned) < 3e-4
    assert repr(grid) == repr(rv.read_grid(solved, frequency=50))


@pytest.mark.slow
def test_a_line_that_is_not_built_is_dropped():
    network = ring(p_nom=100, marginal_cost=[1, 2])
    network.lines.loc["ab", ["s_nom_extendable", "capital_cost"]] = True, 1e6
    with pytest.warns(rv.DataWarning, match="not built.*: ab"):
        grid, planned = as_in_the_book(optimized(network))
    assert flow_error(network, grid, planned) < 1e-7


@pytest.mark.slow
def test_pypsa_counts_an_inactive_load_in_its_buses_as_the_book_warns():
    network = ring(p_nom=100, marginal_cost=[1, 2])
    network.add("Load", "closed", bus="b", p_set=10, active=False)
    grid, planned = as_in_the_book(optimized(network))
    assert grid.power == pytest.approx([0.6, 0, -0.6])
    assert planned.to_numpy().sum() == pytest.approx(-10)


def test_only_solved_snapshots_count():
    network = with_set_points()
    network.lpf(network.snapshots[:2])
    grid, planned = as_in_the_book(network)
    assert grid.power == pytest.approx(planned[:2].mean().to_numpy() / 100)


def test_the_losses_of_pf_are_spread():
    network = ring(p_set=[0, 20])
    network.lines["r"] = 3.0
    network.pf()
    grid = rv.read_grid(network)
    assert "to spread the losses" in repr(grid)
    assert grid.power == pytest.approx(network.buses_t.p.iloc[0].to_numpy() / 100, abs=0.01)


def test_each_island_has_one_slack():
    network = ring(p_set=[10, 20], control=["PV", "Slack"])
    network.add("Generator", "second", bus="c", control="Slack")
    assert rv.read_grid(network).power == pytest.approx([0.1, 0.5, -0.6])
    network.generators["control"] = "PQ"
    network.add("Bus", "island")
    network.add("Generator", "island", bus="island", control="Slack", p_set=1)
    with pytest.warns(rv.DataWarning, match="largest island"):
        assert rv.read_grid(network).power == pytest.approx([0.4, 0.2, -0.6])


def test_set_points_that_are_no_dispatch():
    with pytest.warns(rv.DataWarning, match="scaled by 0.5"):
        assert rv.read_grid(ring(p_set=[90, 30])).power == pytest.approx([0.45, 0.15, -0.6])
    with pytest.warns(rv.DataWarning) as caught:
        assert rv.read_grid(ring(p_nom=[30, 90])).power == pytest.approx([0.15, 0.45, -0.6])
    assert "call network.optimize()" in str(caught[0].message)


def test_a_phase_shift_in_a_loop_warns():
    network = ring(p_set=30)
    network.add("Transformer", "shifter", bus0="a", bus1="b", x=0.1, s_nom=100, phase_shift=5)
    with pytest.warns(rv.DataWarning, match="shifts of up to 5°"):
        rv.read_grid(network)


def test_investment_periods_warn():
    network = ring(p_set=30)
    network.set_investment_periods([2030, 2040])
    with pytest.warns(rv.DataWarning, match="investment periods are merged"):
        rv.read_grid(network)


def test_a_bus_on_a_line_is_ac_under_any_other_name():
    network = ring(p_set=30)
    network.buses["carrier"] = "electricity"
    assert rv.read_grid(network).labels == tuple("abc")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda network: network.remove("Load", "c"), "give them a p_set"),
        (lambda network: network.remove("Line", network.lines.index), "no line in service"),
        (lambda network: network.remove("Generator", ["a", "b"]), "cannot be balanced"),
        (lambda network: network.remove("Bus", "b"), "at bus 'b', which is not in the table"),
        (lambda network: network.set_scenarios({"dry": 0.5, "wet": 0.5}), "get_scenario"),
    ],
)
def test_what_cannot_be_read_is_refused(change, message):
    change(network := ring())
    with pytest.raises(ValueError, match=message):
        rv.read_grid(network)


def test_a_network_is_known_by_its_class():
    network = ring(p_set=30)
    network.__class__ = type("Mine", (pypsa.Network,), {})
    assert rv.read_grid(network).labels == tuple("abc")
    with pytest.raises(ValueError, match="a pandapower or PyPSA network"):
        rv.read_grid(type("Network", (), {})())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["case14", "case118", "case300"])
def test_an_imported_case_equals_its_file(name):
    tables = interpret(Path(case_path(name)).read_text("utf-8"))
    case = {key: np.array(tables[key], float) for key in ("bus", "gen", "branch")}
    network = pypsa.Network()
    network.import_from_pypower_ppc(case | {"baseMVA": 100, "version": "2"}, 9900)
    ours, theirs = rv.read_grid(case_path(name)), rv.read_grid(network)
    assert theirs.labels == tuple(map(str, ours.labels))
    assert theirs.coupling.toarray() == pytest.approx(ours.coupling.toarray())
    assert theirs.power == pytest.approx(ours.power)
    assert theirs.damping == pytest.approx(ours.damping)


@pytest.mark.slow
def test_the_library_does_not_import_pypsa():
    code = "import sys, rarevents; rarevents.read_grid; sys.exit('pypsa' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
