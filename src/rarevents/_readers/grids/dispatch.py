"""The generation that meets the demand of a grid without losses."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from rarevents._base import Floats
from rarevents._paper.model.power_flow import incidence_of

from .case import Case


def balanced(case: Case, keep: np.ndarray) -> Floats:
    """At the buses that are kept. The slack buses act as in a power flow, within their limits."""
    generation = case.generation * keep
    demand = (case.load - case.transfer) * keep
    power = generation - demand
    surplus = power.sum()
    slack = [bus for bus in case.slack if keep[bus]]

    reference = slack[0] if slack else int(keep.argmax())
    case.doubts += _doubts_of_phase_shifters(case, keep, reference, power)

    if len(slack) > 1:
        flows = _linear_flows(case, keep, slack, power)
        added = incidence_of(case.ends, len(keep)).T @ flows - power
        return _balanced_by_slack(case, keep, slack, generation, surplus, added)
    if abs(surplus) <= 1e-9 * abs(demand.sum()):  # a smaller surplus is rounding
        return generation
    surplus_may_be_losses = 0 < surplus < generation.clip(min=0).sum()
    slack_is_larger_grid = case.max_generation is None
    if slack and (slack_is_larger_grid or not surplus_may_be_losses):
        return _balanced_by_slack(case, keep, slack, generation, surplus, added=-surplus)
    return _balanced_by_scaling(case, generation, surplus)


def _balanced_by_slack(
    case: Case,
    keep: np.ndarray,
    slack: list[int],
    generation: Floats,
    surplus: float,
    added: Floats | float,
) -> Floats:
    """Each slack bus gets its part of `added`. If they cannot, all generators share a shortfall."""
    at_slack = np.isin(np.arange(len(keep)), slack)
    new_generation = generation + at_slack * added
    limit: Floats | float = np.inf
    if case.max_generation is not None:
        limit = np.maximum(case.max_generation * keep, generation)
    names = case.bus_names(slack)
    shortfall = -surplus
    note = f"slack bus {names} makes up the balance with {shortfall:.4g} p.u."

    # Rounding must not put a generator above its limit.
    passes_limit = np.any(new_generation > limit + 1e-9)
    if not passes_limit:
        case.notes.append(note)
        return new_generation
    room = limit - generation
    if 0 < shortfall <= np.sum(room):
        case.doubts.append(
            f"slack bus {names} cannot make up a shortfall of {shortfall:.4g} p.u., so the "
            "outputs are no dispatch; all generators share it by their room below Pmax"
        )
        return generation + shortfall * room / np.sum(room)
    case.doubts.append(f"{note}, which passes its Pmax")
    return new_generation


def _balanced_by_scaling(case: Case, generation: Floats, surplus: float) -> Floats:
    """All generators change by one factor, as if to spread the losses."""
    producing = generation.clip(min=0)
    if producing.sum() <= max(surplus, 0):
        raise ValueError(f"power cannot be balanced: it sums to {surplus:.4g} p.u.")
    factor = 1 - surplus / producing.sum()
    note = f"generation is scaled by {factor:.4g} to spread the losses of {surplus:.4g} p.u."
    explained_by_losses = 0.85 < factor < 1  # losses cannot explain scaling down further
    case.tell(note, warns=not explained_by_losses)
    return generation - (1 - factor) * producing


def _linear_flows(case: Case, keep: np.ndarray, held: list[int], power: Floats) -> Floats:
    """On each line among the buses that are kept, if those in `held` keep their angles.

    The grid's `Network` cannot give them: it joins parallel circuits, and has no phase shifts.
    """
    size = len(keep)
    incidence = incidence_of(case.ends, size)
    coupling = case.coupling * keep[case.ends[:, 0]]
    laplacian = sparse.csr_array(incidence.T @ incidence.multiply(coupling[:, None]))
    angle = np.zeros(size)
    angle[held] = [case.slack.get(bus, 0.0) for bus in held]
    free = keep & ~np.isin(np.arange(size), held)
    from_shifts = incidence.T @ (coupling * case.shift)
    right_side = power + from_shifts - laplacian @ angle
    angle[free] = spsolve(laplacian[free][:, free], right_side[free])
    return coupling * (incidence @ angle - case.shift)


def _doubts_of_phase_shifters(
    case: Case, keep: np.ndarray, reference: int, power: Floats
) -> Iterator[str]:
    """A shift that drives no flow round a loop, such as a vector group's, only turns the angles."""
    if not np.any(case.shift):
        return
    loop_flows = _linear_flows(case, keep, [reference], 0 * power)
    has_loop_flow = np.abs(loop_flows) > 1e-6 * np.abs(power).max()  # a smaller one is rounding
    shifters = has_loop_flow & (case.shift != 0)
    if shifters.any():
        largest = np.degrees(np.abs(case.shift * shifters).max())
        yield (
            "phase shifters are taken as plain lines, which changes the flows: shifts of up "
            f"to {largest:.3g}° on {case.line_names(case.ends[shifters])}"
        )
