"""A pandapower network, through its own conversion to MATPOWER's tables."""

import copy
from typing import Any

import numpy as np

from .case import Case
from .matpower import from_matpower


def from_pandapower(network: Any) -> Case:
    from pandapower.converter.pypower import to_ppc

    network = copy.deepcopy(network)  # the conversion writes into it
    tables = to_ppc(
        network, init="flat", calculate_voltage_angles=True, check_connectivity=False, mode="pf"
    )
    # Switches fuse buses, and open lines and three-winding transformers add some.
    lookup, first_extra = network["_pd2ppc_lookups"]["bus"], network.bus.index.max() + 1
    numbers = first_extra + np.arange(len(tables["bus"]))
    for index in network.bus.index[network.bus.in_service][::-1]:
        numbers[lookup[index]] = index
    for name, columns in [("bus", [0]), ("gen", [0]), ("branch", [0, 1])]:
        tables[name][:, columns] = numbers[tables[name][:, columns].real.astype(int)]
    case = from_matpower({name: tables[name] for name in ("baseMVA", "bus", "gen", "branch")})
    case.notes.append("pandapower's conversion counts static generators as negative load")
    for kind in ("dcline", "vsc", "tcsc"):
        if len(network.get(kind, ())):
            case.doubts.append(f"the network's {kind} elements are not modelled")
    return case
