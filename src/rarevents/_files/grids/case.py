"""From the tables of a power-flow case to a grid, with every assumption noted."""

import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rarevents import _checks as check
from rarevents._checks import Floats, Ints
from rarevents._model.grid import Grid, line_names
from rarevents._warnings import DataWarning


class Rules(NamedTuple):
    """The constants of the paper's Appendix A."""

    inertia_constant: float
    droop: float
    self_regulation: float
    frequency: float


@dataclass
class Case:
    """A grid before it is tidied. Powers are per unit; no reactance means infinite coupling."""

    labels: list[Any]
    load: Floats
    generation: Floats = field(init=False)  # a reader sets these three once it can look up buses
    ends: Ints = field(init=False)
    coupling: Floats = field(init=False)
    slack: list[int] = field(default_factory=list)
    transfer: Floats | float = 0.0  # by DC lines
    inertia: Floats | None = None
    damping: Floats | None = None
    positions: Floats | None = None
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # notes that also warn

    def positions_of(self, names: Any, what: str) -> Ints:
        position = {label: k for k, label in enumerate(self.labels)}
        if len(position) < len(self.labels):
            twice = [label for k, label in enumerate(self.labels) if position[label] != k]
            raise ValueError(f"bus {twice[0]} is listed twice")
        try:
            found = [position[name] for name in np.ravel(names).tolist()]
        except KeyError as error:
            message = f"a {what} is at bus {error}, which is not in the table of buses"
            raise ValueError(message) from None
        return np.array(found, int).reshape(np.shape(names))

    def line_names(self, ends: Any) -> str:
        return check.listing(line_names(self.labels, ends), 4)


def assemble(case: Case, rules: Rules) -> Grid:
    coupling = _coupling(case)
    keep = _main_island(case, coupling)
    generation, load = case.generation * keep, case.load * keep
    generation = _balanced(case, generation, (load - case.transfer * keep).sum(), keep)

    omega = 2 * np.pi * rules.frequency
    inertia, damping = case.inertia, case.damping
    if inertia is None:
        inertia = 2 * rules.inertia_constant * np.abs(generation) / omega
        case.notes.append(
            f"inertia is assumed: a constant of {rules.inertia_constant:g} s on each generator's "
            f"output, at {rules.frequency:g} Hz"
        )
    if damping is None:
        damping = np.abs(generation) / (rules.droop * omega)
        damping += rules.self_regulation * np.abs(load) / (2 * np.pi)
        case.notes.append(
            f"damping is assumed: a droop of {100 * rules.droop:g} %, and loads that change by "
            f"{100 * rules.self_regulation:g} % per Hz"
        )
    grid = Grid(
        (generation - load + case.transfer)[keep],
        inertia[keep],
        damping[keep],
        coupling[keep][:, keep],
        [label for label, kept in zip(case.labels, keep, strict=True) if kept],
        positions=None if case.positions is None else case.positions[keep],
        notes=case.notes + case.doubts,
    )
    for doubt in case.doubts:
        warnings.warn(doubt, DataWarning, stacklevel=3)
    return grid


def _coupling(case: Case) -> sparse.csr_array:
    """Parallel lines added up. A sine cannot model the rest, so those become stiff ties."""
    real = case.ends[:, 0] != case.ends[:, 1]
    if not real.all():
        case.notes.append(
            f"lines from a bus to itself are dropped: {case.line_names(case.ends[~real])}"
        )
    size = len(case.labels)
    upper = sparse.coo_array((case.coupling[real], np.sort(case.ends[real]).T), shape=(size, size))
    upper.sum_duplicates()
    sound = np.isfinite(upper.data) & (upper.data > 0)
    if not sound.any():
        raise ValueError("no line in service has a positive reactance")
    stiff = 10 * upper.data[sound].max()
    for name, odd in [("zero", np.isinf(upper.data)), ("negative", upper.data < 0)]:
        if odd.any():
            names = case.line_names(np.transpose(upper.coords)[odd])
            case.doubts.append(
                f"lines of {name} reactance become ties with K = {stiff:.3g}: {names}"
            )
            upper.data[odd] = stiff
    upper.eliminate_zeros()
    return sparse.csr_array(upper + upper.T)


def _main_island(case: Case, coupling: sparse.csr_array) -> np.ndarray:
    _, island = connected_components(coupling, directed=False)
    sizes = np.bincount(island)
    keep = island == np.argmax(sizes)
    alone = sizes[island] == 1
    for dropped, what, report in [
        (alone, "isolated buses are dropped", case.notes),
        (~keep & ~alone, "only the largest island is kept, without buses", case.doubts),
    ]:
        if dropped.any():
            names = check.listing(case.labels[k] for k in np.flatnonzero(dropped))
            report.append(f"{what}: {names}, with {case.load[dropped].sum():.3g} p.u. of load")
    return keep


def _balanced(case: Case, generation: Floats, demand: float, keep: np.ndarray) -> Floats:
    """The generation that meets the demand of a grid without losses."""
    surplus, producing = generation.sum() - demand, generation.clip(min=0)
    slack = [bus for bus in case.slack if keep[bus]]
    if abs(surplus) <= 1e-9 * abs(demand):
        return generation
    if slack and (surplus < 0 or producing.sum() <= surplus):
        case.notes.append(
            f"slack bus {case.labels[slack[0]]} makes up the balance with {-surplus:.4g} p.u."
        )
        return generation - surplus * (np.arange(len(keep)) == slack[0])
    if producing.sum() <= max(surplus, 0):
        raise ValueError(f"power cannot be balanced: it sums to {surplus:.4g} p.u.")
    factor = 1 - surplus / producing.sum()
    report = case.notes if 0.85 < factor < 1 else case.doubts  # more than losses can explain
    report.append(
        f"generation is scaled by {factor:.4g} to spread the losses of {surplus:.4g} p.u."
    )
    return generation - (1 - factor) * producing
