"""From a case to a grid, with every assumption noted."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rarevents._base import DataWarning, Floats, warn
from rarevents._paper.model import Grid, symmetric
from rarevents._paper.model.circuits import ParallelCircuits

from .case import PLACEHOLDER_RATING, Case
from .dispatch import balanced

DEFAULT_FREQUENCY = 60.0


class Assumptions(NamedTuple):
    """The constants of the paper's Appendix A, for what a case does not give."""

    inertia_constant: float
    droop: float
    self_regulation: float
    frequency: float


def assemble(case: Case, assumed: Assumptions) -> Grid:
    """Tidy the case in place, make a grid of it, and give its warnings."""
    _drop_false_ratings(case)
    merged = _merge_series_capacitors(case)
    coupling = _coupling(case)
    keep = _main_island(case, coupling, merged)
    generation = balanced(case, keep)
    load = case.load * keep

    frequency = _frequency(case, assumed)
    inertia = _inertia(case, assumed, generation, frequency)
    damping = _damping(case, assumed, generation, load, frequency)
    power = generation - load + case.transfer
    # Where a bus's generation and load cancel, rounding must not look like an imbalance.
    power[np.abs(power) < 1e-14 * (np.abs(generation) + np.abs(load))] = 0
    grid = Grid(
        power[keep],
        inertia[keep],
        damping[keep],
        coupling[keep][:, keep],
        [label for label, kept in zip(case.labels, keep, strict=True) if kept],
        ratings=_ratings(case, coupling)[keep][:, keep],
        circuits=_parallel_circuits(case, keep),
        positions=None if case.positions is None else case.positions[keep],
        notes=case.notes + case.doubts,
        base=case.base,
    )
    warn(DataWarning, *case.doubts)
    return grid


def _frequency(case: Case, assumed: Assumptions) -> float:
    """The case's own, or else the user's."""
    frequency = case.frequency or assumed.frequency
    if assumed.frequency not in (frequency, DEFAULT_FREQUENCY):
        case.doubts.append(
            f"frequency={assumed.frequency:g} is not used, since the case says {frequency:g} Hz"
        )
    return frequency


def _inertia(case: Case, assumed: Assumptions, generation: Floats, frequency: float) -> Floats:
    """The case's own, plus an assumed one for the generation that has none."""
    known: Floats | float
    if case.inertia is None:
        known = 0.0
        uncovered = np.abs(generation)
    else:
        known = case.inertia
        uncovered = np.abs(case.unknown_machines)
        if not uncovered.any():
            return case.inertia
    case.notes.append(
        f"inertia is assumed: a constant of {assumed.inertia_constant:g} s on each generator's "
        f"output, at {frequency:g} Hz"
    )
    omega = 2 * np.pi * frequency
    return 2 * assumed.inertia_constant * uncovered / omega + known


def _damping(
    case: Case, assumed: Assumptions, generation: Floats, load: Floats, frequency: float
) -> Floats:
    """The case's own, or else that of the assumed governors and loads."""
    if case.damping is not None:
        return case.damping
    case.notes.append(
        f"damping is assumed: a droop of {100 * assumed.droop:g} %, and loads that change by "
        f"{100 * assumed.self_regulation:g} % per Hz"
    )
    omega = 2 * np.pi * frequency
    of_governors = np.abs(generation) / (assumed.droop * omega)
    of_loads = assumed.self_regulation * np.abs(load) / (2 * np.pi)
    return of_governors + case.machine_damping + of_loads


def _drop_false_ratings(case: Case) -> None:
    """Negative ones, and placeholders that neither the line nor the whole demand could reach."""
    rating = np.full(len(case.ends), case.rating)
    negative = np.sum(rating < 0)
    if negative:
        case.doubts.append(f"a negative rating is taken as none, on {negative:,} of the lines")
    # As in the file. It is rounded, since dividing by the base may have changed it.
    written = (rating * (case.base or 1)).round(6)
    # A rating of so many MVA looks like a placeholder for "no limit".
    like_placeholder = (written >= 9000.0) | (np.floor(written) == PLACEHOLDER_RATING)
    all_load = np.abs(case.load).sum()
    # But it is taken as one only if it exceeds the line's coupling, or ten times all load.
    unreachable = rating > np.minimum(np.abs(case.coupling), 10 * all_load)
    placeholders = like_placeholder & unreachable
    if placeholders.any():
        case.notes.append(
            f"ratings such as {written[placeholders][0]:g} are placeholders, and are taken as "
            f"none, on {placeholders.sum():,} of the lines"
        )
    case.rating = np.where(placeholders, 0, rating.clip(min=0))
    if case.base and case.rating.any():
        case.notes.append(
            "ratings in MVA are held against active power alone; reactive power would use up a part"
        )


def _merge_series_capacitors(case: Case) -> np.ndarray:
    """Through a bus with nothing else on it, reactances add. Returns which buses are gone."""
    removable = _empty_buses_on_two_lines(case)
    merged = np.zeros(len(case.labels), bool)
    shift = np.full(len(case.ends), case.shift)
    rating = np.full(len(case.ends), case.rating)
    for line in np.flatnonzero(case.coupling < 0):
        while case.coupling[line] < 0 and removable[case.ends[line]].any():
            side = removable[case.ends[line]].argmax()
            middle = case.ends[line, side]
            removable[middle] = False
            at_middle = (case.ends == middle) & (case.coupling != 0)[:, None]
            at_middle[line] = False
            if not at_middle.any():
                continue
            other, other_side = np.argwhere(at_middle)[0]

            # The line takes over the other one, and now reaches its far end.
            merged[middle] = True
            case.ends[line, side] = case.ends[other, 1 - other_side]
            same_direction = other_side != side
            if same_direction:
                shift[line] += shift[other]
            else:
                shift[line] -= shift[other]
            given_ratings = [each for each in rating[[line, other]] if each != 0]
            rating[line] = min(given_ratings, default=0)
            with np.errstate(divide="ignore"):
                case.coupling[line] = 1 / np.sum(1 / case.coupling[[line, other]])
            case.coupling[other] = 0
    case.shift = shift
    case.rating = rating
    if merged.any():
        names = case.bus_names(np.flatnonzero(merged))
        case.notes.append(f"series capacitors are merged with their lines, without buses {names}")
    return merged


def _empty_buses_on_two_lines(case: Case) -> np.ndarray:
    """Which buses only join two lines, with no power or dynamics of their own."""
    size = len(case.labels)
    empty = np.ones(size, bool)
    for values in (case.load, case.generation, case.transfer, case.inertia, case.damping):
        if values is not None:
            empty &= values == 0
    empty[list(case.slack)] = False
    line_count = np.bincount(case.ends.ravel(), minlength=size)
    return empty & (line_count == 2)


def _coupling(case: Case) -> sparse.csr_array:
    """Parallel lines added up. Those of zero or negative reactance become stiff ties."""
    loops = case.ends[:, 0] == case.ends[:, 1]
    if loops.any():
        case.notes.append(
            f"lines to their own bus are dropped: {case.line_names(case.ends[loops])}"
        )
        case.coupling[loops] = 0
    ordinary = np.isfinite(case.coupling) & (case.coupling > 0)
    if not ordinary.any():
        raise ValueError("no line in service has a positive reactance")

    size = len(case.labels)
    strongest = symmetric(case.ends, np.where(ordinary, case.coupling, 0), size).max()
    stiff = 10 * strongest  # a tie must be stiffer than any line
    total = _sum_over_parallel(case, case.coupling)
    for name, total_is_unusable in [("zero", np.isinf(total)), ("negative", total < 0)]:
        ties = total_is_unusable & ~ordinary & (case.coupling != 0)
        if ties.any():
            names = case.line_names(case.ends[ties])
            case.doubts.append(
                f"lines of {name} reactance become ties with K = {stiff:.3g}: {names}"
            )
            case.coupling[ties] = stiff
    return symmetric(case.ends, case.coupling, size)


def _sum_over_parallel(case: Case, values: Floats) -> Floats:
    """For each line, the sum of `values` over all lines between the same two buses."""
    sums = symmetric(case.ends, values, len(case.labels))
    return sums[case.ends[:, 0], case.ends[:, 1]]


def _ratings(case: Case, coupling: sparse.csr_array) -> sparse.csr_array:
    """Parallel circuits share the flow by their coupling, so a line is full when the first is."""
    rating = np.asarray(case.rating)
    rated = np.flatnonzero((rating > 0) & (case.coupling != 0))
    sines = rating[rated] / np.abs(case.coupling[rated])  # of the angle at which each is full
    order = np.argsort(sines)
    pairs = np.sort(case.ends[rated[order]])
    ends, first = np.unique(pairs, axis=0, return_index=True)
    lowest_sines = symmetric(ends, sines[order][first], len(case.labels))
    return sparse.csr_array(lowest_sines * coupling)


def _parallel_circuits(case: Case, keep: np.ndarray) -> ParallelCircuits:
    """Those of the lines that are kept, with their ends as the grid numbers its nodes."""
    positive = case.coupling > 0
    negative = case.coupling < 0
    parallel = _sum_over_parallel(case, positive.astype(float)) > 1
    # A circuit of negative reactance could not stand alone, so its line stays whole.
    compensated = _sum_over_parallel(case, negative.astype(float)) > 0
    chosen = parallel & ~compensated & positive & keep[case.ends[:, 0]]
    position = np.cumsum(keep) - 1
    rating = np.asarray(case.rating, float)
    return ParallelCircuits(position[case.ends[chosen]], case.coupling[chosen], rating[chosen])


def _main_island(case: Case, coupling: sparse.csr_array, merged: np.ndarray) -> np.ndarray:
    """Which buses belong to the largest connected part."""
    _, island = connected_components(coupling, directed=False)
    keep = island == np.argmax(np.bincount(island))
    power_of_island = np.bincount(island, np.abs(case.generation) + np.abs(case.load))
    powered = power_of_island[island] > 0

    def described(buses: np.ndarray) -> str:
        names = case.bus_names(np.flatnonzero(buses))
        return f"{names}, with {case.load[buses].sum():.3g} p.u. of load"

    without_power = ~keep & ~powered & ~merged
    if without_power.any():
        case.notes.append(f"isolated buses without power are dropped: {described(without_power)}")
    with_power = ~keep & powered
    if with_power.any():
        case.doubts.append(
            f"only the largest island is kept, without buses: {described(with_power)}"
        )
    return keep
