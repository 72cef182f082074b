"""MATPOWER's tables as a case. The other power-flow formats are converted to them."""

import io
from typing import Any

import numpy as np

from rarevents import _checks as check
from rarevents._checks import Floats, Ints

from .case import Case


def mat_tables(content: bytes) -> dict[str, Any]:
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


def _table(tables: dict[str, Any], name: str, columns: list[int]) -> Floats:
    """The columns that matter, of a table that may be empty."""
    if tables.get(name) is None:
        raise ValueError(f"there is no table {name!r}, so this is no MATPOWER case")
    table = np.atleast_2d(np.real(tables[name]))
    if not table.size:
        return np.zeros((0, len(columns)))
    if table.shape[1] <= max(columns):
        raise ValueError(f"{name} has {table.shape[1]} columns, and needs {max(columns) + 1}")
    return check.finite_array(name, table[:, columns])


def from_matpower(tables: dict[str, Any]) -> Case:
    base = check.positive("baseMVA", _table(tables, "baseMVA", [0]).squeeze())
    number, kind, demand, shunt = _table(tables, "bus", [0, 1, 2, 4]).T
    case = Case(number.astype(int).tolist(), load=(demand + shunt) / base)
    case.slack = np.flatnonzero(kind == 3).tolist()
    case.notes += [f"per unit is {base:g} MVA; voltages are 1 and resistances 0"]
    case.notes += ["shunt conductances count as load"] * bool(shunt.any())

    def in_service(name: str, what: str, buses: int, columns: list[int]) -> tuple[Ints, Floats]:
        rows = _table(tables, name, columns)  # the buses first, and the status last
        at = case.positions_of(rows[:, :buses].astype(int), what)
        running = (rows[:, -1] > 0) & np.all(kind[at] != 4, axis=1)
        if not running.all():
            case.notes.append(f"out of service and dropped: {np.sum(~running):,} of the {what}s")
        return at[running], rows[running, buses:-1].T

    at, (output,) = in_service("gen", "generator", 1, [0, 1, 7])
    case.generation = np.bincount(at[:, 0], output, len(number)) / base
    case.ends, (reactance, tap, shift) = in_service("branch", "line", 2, [0, 1, 3, 8, 9, 10])
    with np.errstate(divide="ignore"):
        case.coupling = 1 / (reactance * np.where(tap == 0, 1, tap) + 0.0)
    if shift.any():
        case.doubts.append(
            f"phase shifters are taken as plain lines, which changes the flows: shifts of up to "
            f"{np.abs(shift).max():.3g}° on {case.line_names(case.ends[shift != 0])}"
        )
    if tables.get("dcline") is not None:
        at, (sent, received) = in_service("dcline", "DC line", 2, [0, 1, 3, 4, 2])
        case.transfer = np.bincount(at.T.ravel(), np.append(-sent, received), len(number)) / base
        case.doubts += [f"DC lines are fixed injections: {case.line_names(at)}"] * bool(len(at))
    return case
