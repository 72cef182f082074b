"""Grids from MATPOWER cases, pandapower networks, PanTaGruEl's file and plain tables."""

import copy
import io
import os
from typing import Any

import numpy as np

from rarevents import _checks as check
from rarevents._checks import Floats
from rarevents._files.cell_values import decimal_mark, numbers
from rarevents._files.decoding import decoded, read_bytes, read_text
from rarevents._files.table_layout import Table
from rarevents._model.grid import Grid

from .case import Case, Rules, assemble, from_matpower
from .matlab import interpret


def read_grid(
    path: Any,
    lines: str | os.PathLike[str] | None = None,
    *,
    inertia_constant: float = 5.0,
    droop: float = 0.02,
    self_regulation: float = 0.01,
    frequency: float = 60.0,
) -> Grid:
    """Read a grid. Printing it shows every assumption, and the doubtful ones also warn.

    Parameters
    ----------
    path
        A MATPOWER case (.m or .mat, gzipped or not), PanTaGruEl's HDF5 file, a pandapower network,
        or a table of nodes with the columns node, power and, if known, inertia and damping.
    lines
        With a table of nodes, the table of lines: from, to, and coupling or reactance.
    inertia_constant, droop, self_regulation, frequency
        For a case without dynamics, by the paper's Appendix A, with ω = 2π frequency. A generator
        has M = 2 inertia_constant `|P|` / ω and γ = `|P|` / (droop ω), and a load has no inertia
        and γ = self_regulation `|P|` / 2π, with `self_regulation` per Hz.
    """
    rules = Rules(
        float(check.non_negative("inertia_constant", inertia_constant, 1)[0]),
        check.positive("droop", droop),
        float(check.non_negative("self_regulation", self_regulation, 1)[0]),
        check.positive("frequency", frequency),
    )
    if type(path).__name__ == "pandapowerNet":
        return assemble(_from_pandapower(path), rules._replace(frequency=path.f_hz))
    if not isinstance(path, str | os.PathLike):
        raise ValueError(
            f"path must be a file or a pandapower network, not a {type(path).__name__}"
        )
    if lines is not None:
        return assemble(_from_tables(_Columns(path), _Columns(lines)), rules)
    content = read_bytes(path)
    try:
        return assemble(_from_content(content), rules)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _from_content(content: bytes) -> Case:
    if content.startswith(b"\x89HDF"):
        return _from_pantagruel(content)
    if content.startswith(b"MATLAB") and b"MAT-file" in content[:40]:
        return from_matpower(_mat_tables(content))
    text = decoded(content)
    if "=" not in text:
        raise ValueError("this is no MATPOWER case; for a table of nodes, pass lines= too")
    return from_matpower(interpret(text))


def _mat_tables(content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except Exception as error:  # damage can surface as almost any error
        raise ValueError(f"the MAT-file is damaged, or needs saving with -v7: {error}") from None
    candidates = variables, *variables.values()
    cases = [each for each in candidates if isinstance(each, dict) and "bus" in each]
    if len(cases) != 1:
        raise ValueError(f"the MAT-file holds {len(cases)} cases, and must hold one")
    return cases[0]


def _from_pantagruel(content: bytes) -> Case:
    import h5py

    names = ["bus", "gen", "branch", "gen_inertia", "gen_prim_ctrl", "load_freq_coef", "bus_coord"]
    try:
        with h5py.File(io.BytesIO(content)) as file:
            tables = {name: file[name][()].T for name in names}  # written column by column
    except (OSError, KeyError) as error:
        raise ValueError(f"the HDF5 file is damaged or is not PanTaGruEl's: {error}") from None
    case = from_matpower(tables | {"baseMVA": 100.0})
    at = case.positions_of(tables["gen"][:, 0].astype(int), "generator")
    producing = tables["gen"][:, 1] > 0
    case.inertia, control = (
        1.0 * np.bincount(at, producing * tables[name].ravel(), len(case.labels))
        for name in ("gen_inertia", "gen_prim_ctrl")
    )
    case.damping = control + tables["load_freq_coef"].ravel()
    latitude, longitude = tables["bus_coord"].T
    case.positions = np.column_stack([longitude * np.cos(np.radians(latitude.mean())), latitude])
    case.notes.append("inertia and damping are the file's; idle generators have none")
    return case


def _from_pandapower(network: Any) -> Case:
    from pandapower.converter.pypower import to_ppc

    network = copy.deepcopy(network)  # the conversion writes into it
    tables = to_ppc(
        network, init="flat", calculate_voltage_angles=True, check_connectivity=False, mode="pf"
    )
    # Switches fuse buses, and open lines and three-winding transformers add some.
    lookup, first_extra = network._pd2ppc_lookups["bus"], network.bus.index.max() + 1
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


class _Columns:
    """A table whose columns are asked for by any of several names."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path, text = path, read_text(path)
        try:
            self.table = Table(text)
            cells = self.table.columns(list(range(self.table.width)))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        rows = np.char.strip(np.array(list(cells.values()), str))
        self.rows = np.flatnonzero(np.any(rows != "", axis=0))
        self.cells = rows[:, self.rows]

    def _position(self, names: tuple[str, ...]) -> int:
        for name in names:
            if self.table.matches(name):
                return self.table.find(f"{self.path}: column", name)
        found = self.table.describe(list(range(self.table.width)))
        raise ValueError(f"{self.path} needs a column {' or '.join(names)}, but has {found}")

    def text(self, *names: str) -> Any:
        return self.cells[self._position(names)]

    def labels(self, *names: str) -> Any:
        """A column of bus names. A first row without numbers must not pass for a heading."""
        position = self._position(names)
        if (last := self.table.names(position)[-1]) != self.table.name(position):
            raise ValueError(f"{self.path}: the row of {last[:40]!r} lacks its numbers")
        return self.cells[position]

    def numbers(self, *names: str, optional: bool = False) -> Any:
        if optional and not any(map(self.table.matches, names)):
            return None
        cells = self.text(*names)
        values: Floats = numbers(cells, decimal_mark(cells, self.table.delimiter))
        for k in np.flatnonzero(~np.isfinite(values))[:1]:
            line = self.rows[k] + self.table.first_line
            raise ValueError(
                f"{self.path}, line {line}: {names[0]} is {str(cells[k])!r}, and no number"
            )
        return values


def _from_tables(nodes: _Columns, lines: _Columns) -> Case:
    names, power = nodes.labels("node", "bus", "label", "name", "id"), nodes.numbers("power")
    coupling = lines.numbers("coupling", "capacity", optional=True)
    if coupling is None:
        with np.errstate(divide="ignore"):
            coupling = 1 / lines.numbers("reactance", "x", "x_pu", "coupling")
    case = Case(names.tolist(), load=(-power).clip(min=0))
    case.generation, case.coupling = power.clip(min=0), coupling
    ends = lines.labels("from", "from_bus", "source"), lines.text("to", "to_bus", "target")
    case.ends = case.positions_of(np.transpose(ends), "line")
    if all(name.isdecimal() and name == str(int(name)) for name in case.labels):
        case.labels = [int(name) for name in case.labels]
    case.inertia = nodes.numbers("inertia", optional=True)
    case.damping = nodes.numbers("damping", optional=True)
    return case
