"""A pandapower network, through its own conversion to MATPOWER's tables."""

import copy
from typing import Any

import numpy as np

from rarevents._base import Floats, Ints, check

from .case import Case
from .matpower import BR_X, BUS_I, F_BUS, GEN_BUS, RATE_A, T_BUS, Tables, from_matpower

# The kinds of element that have a rating, and how the table of switches refers to each
_RATED = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_NOT_MODELLED = ("vsc", "vsc_stacked", "vsc_bipolar", "tcsc", "asymmetric_load", "asymmetric_sgen")


def from_pandapower(network: Any) -> Case:
    """The case of a pandapower network, which stays unchanged."""
    from pandapower.converter.pypower import to_ppc

    network = copy.deepcopy(network)  # the conversion writes into it
    limited_count = _fill_loading_limits(network)
    tables = to_ppc(
        network, init="flat", calculate_voltage_angles=True, check_connectivity=False, mode="pf"
    )
    tables["branch"] = _rated_circuits(network, tables)

    # Switches fuse buses, and open lines and three-winding transformers add some.
    row_of_bus = network["_pd2ppc_lookups"]["bus"]
    buses = network.bus.index[network.bus.in_service]
    # The conversion has dropped the buses that nothing joins to the rest.
    isolated = buses[row_of_bus[buses] >= len(tables["bus"])]
    buses = buses.drop(isolated)
    number_of_row = _restore_bus_numbers(network, tables, buses, row_of_bus)
    tables["dcline"] = _dc_lines(network, buses, row_of_bus, number_of_row)

    case = from_matpower({k: tables[k] for k in ("baseMVA", "bus", "gen", "branch", "dcline")})
    case.max_generation = None  # an external grid takes any surplus or deficit
    case.frequency = network.f_hz
    _add_notes(case, network, isolated, limited_count)
    return case


def _fill_loading_limits(network: Any) -> int:
    """Without one, the conversion takes a placeholder as the rating. Counts those not at 100 %."""
    limited_count = 0
    for kind in _RATED:
        table = network[kind]
        given = np.asarray(table.get("max_loading_percent", np.nan), float)
        table["max_loading_percent"] = np.where(given > 0, given, np.full(len(table), 100.0))
        limited_count += int(np.sum(table.in_service & (table.max_loading_percent != 100)))
    return limited_count


def _rated_circuits(network: Any, tables: Tables) -> np.ndarray:
    """The table of branches with their ratings, and with a row for each parallel circuit."""
    branches = tables["branch"]
    # For each branch, its row before those out of service were dropped
    original_rows = np.flatnonzero(tables["internal"]["branch_is"])
    circuits = np.ones(len(original_rows), int)
    for kind, (first, end) in network["_pd2ppc_lookups"]["branch"].items():
        of_kind = (original_rows >= first) & (original_rows < end)
        rows = original_rows[of_kind] - first
        branches[of_kind, RATE_A] = _ratings(network, kind, rows, branches[of_kind, RATE_A])
        if kind in ("line", "trafo"):
            circuits[of_kind] = network[kind]["parallel"].to_numpy()[rows]
    # The conversion makes one branch of an element's parallel circuits.
    branches[:, BR_X] *= circuits
    branches[:, RATE_A] /= circuits
    return np.repeat(branches, circuits, axis=0)


def _restore_bus_numbers(network: Any, tables: Tables, buses: Any, row_of_bus: Ints) -> Ints:
    """Give the buses in the tables the network's own numbers, and return the number of each row."""
    row_count = len(tables["bus"])
    first_unused_number = network.bus.index.max() + 1
    number_of_row = first_unused_number + np.arange(row_count)
    number_of_row[row_of_bus[buses[::-1]]] = buses[::-1]  # of fused buses, the first is kept
    # A bus that was fused into another keeps a row, which nothing refers to.
    branch_ends = tables["branch"][:, [F_BUS, T_BUS]].real
    in_use = np.isin(np.arange(row_count), [*row_of_bus[buses], *branch_ends.flat])
    tables["bus"] = tables["bus"][in_use]
    for name, columns in [("bus", [BUS_I]), ("gen", [GEN_BUS]), ("branch", [F_BUS, T_BUS])]:
        rows = tables[name][:, columns].real.astype(int)
        tables[name][:, columns] = number_of_row[rows]
    return number_of_row


def _dc_lines(network: Any, buses: Any, row_of_bus: Ints, number_of_row: Ints) -> list[list[float]]:
    """As rows of MATPOWER's table: the two buses, the status, and the MW sent and received."""
    rows = []
    for line in network.dcline.itertuples():
        ends = [line.from_bus, line.to_bus] if line.p_mw > 0 else [line.to_bus, line.from_bus]
        if line.in_service and np.isin(ends, buses).all():
            sender, receiver = number_of_row[row_of_bus[ends]]
            sent = abs(line.p_mw)
            received = sent * (1 - line.loss_percent / 100) - line.loss_mw
            rows.append([sender, receiver, 1, sent, received])
    return rows


def _add_notes(case: Case, network: Any, isolated: Any, limited_count: int) -> None:
    """What the conversion has dropped or changed."""
    if len(isolated):
        note = f"isolated buses are dropped, with all at them: {check.listing(isolated)}"
        has_power = any(network[kind].bus.isin(isolated).any() for kind in ("load", "gen", "sgen"))
        case.tell(note, warns=has_power)
    if limited_count:
        case.notes.append(
            f"max_loading_percent scales the ratings of {limited_count:,} of the branches"
        )
    switches = _rated_switches(network)
    between_buses = switches.et == "b"
    has_impedance = switches.z_ohm > 0
    fused = np.sum(between_buses & ~has_impedance)
    if fused:
        case.doubts.append(
            f"closed switches fuse their buses, and {fused:,} of them lose their rating in_ka; "
            "give a switch a z_ohm to keep it as a line"
        )
    static = network.sgen.eval("p_mw * scaling * in_service").sum()
    if static:
        case.notes.append(
            f"static generators of {static:.4g} MW are negative load, with no inertia"
        )
    for kind in _NOT_MODELLED:
        if kind in network and network[kind].in_service.any():
            case.doubts.append(f"the network's {kind} elements are not modelled")


def _rated_switches(network: Any) -> Any:
    """The closed ones that have a rated current, with that as MVA in the column `rating`."""
    switches = network.switch
    voltage = network.bus.vn_kv.loc[switches.bus].to_numpy()
    current = np.asarray(switches.get("in_ka", np.nan), float)
    rating = 3**0.5 * voltage * current
    return switches.assign(rating=rating)[switches.closed & (rating > 0)]


def _ratings(network: Any, kind: str, rows: Ints, converted: Floats) -> Floats:
    """In MVA, of these rows among the conversion's branches of one kind of element."""
    switches = _rated_switches(network)
    if kind == "switch":
        as_branches = network.switch.index[network["_impedance_bb_switches"]]
        return np.asarray(switches.rating.reindex(as_branches[rows], fill_value=0))
    if kind not in _RATED:
        return np.zeros(len(rows))
    # A switch at the end of an element limits it too.
    table = network[kind]
    at_ends = switches[switches.et == _RATED[kind]]
    elements = table.index[rows % len(table)]
    if kind == "trafo3w":  # the rows are all high-voltage sides, then all middle and all low ones
        sides = table[["hv_bus", "mv_bus", "lv_bus"]].to_numpy().T.ravel()[rows]
        lowest = at_ends.groupby(["element", "bus"]).rating.min()
        switch_limits = lowest.reindex(list(zip(elements, sides, strict=True)))
    else:
        lowest = at_ends.groupby("element").rating.min()
        switch_limits = lowest.reindex(elements)
    own_limits = np.where(converted > 0, converted.real, np.nan)
    return np.asarray(np.fmin(own_limits, switch_limits).fillna(0))
