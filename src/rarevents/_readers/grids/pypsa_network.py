"""A PyPSA network, through its own tables and methods, so that PyPSA is never imported."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from rarevents._base import Floats, check
from rarevents._paper.model import symmetric

from .case import Case

_BASE = 100.0  # in MVA; PyPSA's own per unit is 1 MVA
_NO_LIMIT = 1e9  # in MW; it is finite, since generators share a shortfall by their room


def from_pypsa(network: Any) -> Case:
    """The case of a PyPSA network, which stays unchanged."""
    if network.has_scenarios:
        raise ValueError("the network has scenarios; read one, as network.get_scenario(name)")
    # PyPSA writes the reactances into the copy. A solver's model cannot be copied, so it stays out.
    network = copy.deepcopy(network, {id(network._model): None})
    network.calculate_dependent_values()

    buses = network.components["Bus"].static
    branches = pd.concat([_active(network, "Line"), _active(network, "Transformer")])
    # PyPSA's flows take every carrier but "DC" as AC, such as "electricity".
    dc_buses = buses.index[buses.carrier == "DC"]
    branches = branches[~(branches.bus0.isin(dc_buses) & branches.bus1.isin(dc_buses))]
    is_ac = (buses.carrier == "AC") | buses.index.isin([*branches.bus0, *branches.bus1])
    case = Case(buses.index[is_ac].tolist(), load=np.zeros(is_ac.sum()), base=_BASE)
    case.notes.append(f"per unit is {_BASE:g} MVA; voltages are 1 and resistances 0")
    if not is_ac.all():
        names = check.listing(buses.index[~is_ac])
        case.notes.append(f"buses that are not AC are dropped, with all at them: {names}")
    if network.has_periods:
        case.doubts.append("investment periods are merged, so lines count whenever they are built")

    _add_branches(case, branches, is_optimized=network.is_solved)
    _add_power(case, network)
    _add_slack(case, _active(network, "Generator"))
    return case


def _active(network: Any, kind: str) -> pd.DataFrame:
    """The table of the components of one kind that are in service."""
    return network.components[kind].static.query("active")


def _add_branches(case: Case, branches: pd.DataFrame, is_optimized: bool) -> None:
    """Lines and transformers, with a row for each parallel circuit."""
    is_sized = branches.s_nom_extendable & is_optimized
    branches = branches.assign(rating=branches.s_nom_opt.where(is_sized, branches.s_nom))
    # A line that the optimum does not build would otherwise count as one without a limit.
    absent = (is_sized & (branches.rating <= 0)) | ~np.isfinite(branches.x_pu_eff)
    if absent.any():
        names = check.listing(branches.index[absent])
        case.doubts.append(f"branches not built, or of no finite reactance, are dropped: {names}")
    if (branches.s_max_pu != 1).any():
        case.notes.append("s_max_pu is a planning margin, and does not scale the ratings")

    # PyPSA's reactance and rating are those of all the circuits together.
    is_whole = (branches.num_parallel % 1 == 0) & (branches.num_parallel > 0)
    branches = branches.assign(count=branches.num_parallel.where(is_whole, 1))[~absent]
    circuits = branches.iloc[np.repeat(np.arange(len(branches)), branches["count"].astype(int))]
    case.ends = case.positions_of(circuits[["bus0", "bus1"]].to_numpy(), "line")
    case.coupling = np.array(1 / (circuits.x_pu_eff * circuits["count"] * _BASE))
    case.rating = np.nan_to_num(circuits.rating / circuits["count"] / _BASE, posinf=0)
    case.shift = np.radians(circuits.phase_shift.fillna(0).to_numpy())


def _add_power(case: Case, network: Any) -> None:
    """The mean over the snapshots that are solved, or else that of the set points."""
    # A solution of some snapshots leaves zeros in the others.
    results = network.components["Bus"].dynamic["p"]
    solved = results.index[results.any(axis=1)]

    def injected(kind: str, port: str = "") -> Floats:
        """Per unit at each bus, by one kind of component, or by one of its ports."""
        table = _active(network, kind)
        if len(solved):
            power = network.components[kind].dynamic[f"p{port}"].loc[solved]
        else:
            power = _set_points(network, kind, port)
        mean = power.fillna(0).mean() * table.get("sign", -1)  # a port's power is what it draws
        by_bus = mean.groupby(table[f"bus{port}"]).sum()
        return np.array(by_bus.reindex(case.labels, fill_value=0) / _BASE, float)

    case.generation = injected("Generator")
    case.load = -injected("Load") - injected("ShuntImpedance")
    case.transfer = injected("StorageUnit") + injected("Store")
    if np.any(case.transfer):
        case.notes.append("storage is a fixed injection, with no inertia")
    for kind in sorted(network.controllable_branch_components):
        table = _active(network, kind)
        if len(table):
            case.transfer += sum(injected(kind, port) for port in network.components[kind].ports)
            names = check.listing(table.index)
            case.doubts.append(f"each {kind} is a fixed injection, with no inertia: {names}")

    if not case.generation.any() and not case.load.any():
        raise ValueError(
            "no generator or load at an AC bus has any power, and inertia and damping follow from "
            "that; give them a p_set, and solve the network again if it has results"
        )
    source = "solved snapshots" if len(solved) else "set points"
    case.notes.append(f"power is the unweighted mean of the {source}")
    if not len(solved) and not case.generation.any():
        case.doubts.append("no generator has a set point; for a dispatch, call network.optimize()")


def _set_points(network: Any, kind: str, port: str) -> pd.DataFrame:
    """In MW for each snapshot and component, with the signs that the results would have."""
    dense = network.get_switchable_as_dense
    if kind == "ShuntImpedance":
        return network.components[kind].static[["g_pu"]].T  # the same at all times
    if kind == "Process":
        return -dense(kind, "p_set") * dense(kind, f"rate{port}")
    if kind == "Link" and port != "0":
        return -dense(kind, "p_set") * dense(kind, "efficiency" + ("" if port == "1" else port))
    return dense(kind, "p_set")


def _add_slack(case: Case, generators: pd.DataFrame) -> None:
    """As in PyPSA, each island has one: its first slack generator, or else its first generator."""
    size = len(case.labels)
    generators = generators[generators.bus.isin(case.labels)]
    buses = case.positions_of(generators.bus, "generator")
    has_limit = (generators.p_nom > 0) & ~generators.p_nom_extendable
    limit = generators.p_nom.where(has_limit, _NO_LIMIT).clip(upper=_NO_LIMIT)
    case.max_generation = np.bincount(buses, limit, size) / _BASE

    _, island = connected_components(symmetric(case.ends, np.ones(len(case.ends)), size))
    candidates = np.concatenate([buses[generators.control == "Slack"], buses])
    _, first = np.unique(island[candidates], return_index=True)
    case.slack = dict.fromkeys(candidates[first].tolist(), 0.0)
