"""The generation that meets the demand of a grid without losses."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from rarevents._base import checks as check
from rarevents._base.checks import Floats
from rarevents._paper.model.power_flow import incidence_of

from .case import Case

_BALANCE_TOLERANCE = 1e-9  # of the demand; a smaller surplus is rounding
_LIMIT_TOLERANCE = 1e-9  # per unit; rounding must not put a generator above its limit
_LOWEST_FACTOR_FOR_LOSSES = 0.85  # scaling generation down further is more than losses can explain
_LOOP_FLOW_TOLERANCE = 1e-6  # of the largest power; a smaller flow round a loop is rounding


def balanced(case: Case, keep: np.ndarray) -> Floats:
    """At the buses that are kept. The slack buses act as in a power flow, within their limits."""
    generation = case.generation * keep
    demand = (case.load - case.transfer) * keep
    power = generation - demand
    surplus = power.sum()
    slack = [bus for bus in case.slack if keep[bus]]

    flow = _LinearFlow(case, keep)
    reference = slack[0] if slack else int(keep.argmax())
    _note_phase_shifters(case, flow, reference, power)

    if len(slack) > 1:
        added = flow.injections(slack, power) - power
        return _balanced_by_slack(case, keep, slack, generation, surplus, added)
    if abs(surplus) <= _BALANCE_TOLERANCE * abs(demand.sum()):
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
    names = check.listing(case.labels[bus] for bus in slack)
    shortfall = -surplus
    note = f"slack bus {names} makes up the balance with {shortfall:.4g} p.u."

    passes_limit = np.any(new_generation > limit + _LIMIT_TOLERANCE)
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
    if _LOWEST_FACTOR_FOR_LOSSES < factor < 1:
        case.notes.append(note)
    else:
        case.doubts.append(note)
    return generation - (1 - factor) * producing


class _LinearFlow:
    """The linear power flow among the buses that are kept, with the phase shifts of the case."""

    def __init__(self, case: Case, keep: np.ndarray) -> None:
        self.case = case
        self.keep = keep
        self.incidence = incidence_of(case.ends, len(keep))
        self.coupling = case.coupling * keep[case.ends[:, 0]]
        weighted = self.incidence.multiply(self.coupling[:, None])
        self.laplacian = sparse.csr_array(self.incidence.T @ weighted)

    def line_flows(self, held: list[int], power: Floats) -> Floats:
        """The flow on each line, if the buses in `held` keep their angles."""
        size = len(self.keep)
        angle = np.zeros(size)
        angle[held] = [self.case.slack.get(bus, 0.0) for bus in held]
        free = self.keep & ~np.isin(np.arange(size), held)
        from_shifts = self.incidence.T @ (self.coupling * self.case.shift)
        right_side = power + from_shifts - self.laplacian @ angle
        angle[free] = spsolve(self.laplacian[free][:, free], right_side[free])
        return self.coupling * (self.incidence @ angle - self.case.shift)

    def injections(self, held: list[int], power: Floats) -> Floats:
        """The power that each bus feeds into these flows."""
        return self.incidence.T @ self.line_flows(held, power)


def _note_phase_shifters(case: Case, flow: _LinearFlow, reference: int, power: Floats) -> None:
    """A shift that drives no flow round a loop, such as a vector group's, only turns the angles."""
    if not np.any(case.shift):
        return
    loop_flows = flow.line_flows([reference], 0 * power)
    has_loop_flow = np.abs(loop_flows) > _LOOP_FLOW_TOLERANCE * np.abs(power).max()
    shifters = has_loop_flow & (case.shift != 0)
    if shifters.any():
        largest = np.degrees(np.abs(case.shift * shifters).max())
        case.doubts.append(
            "phase shifters are taken as plain lines, which changes the flows: shifts of up "
            f"to {largest:.3g}° on {case.line_names(case.ends[shifters])}"
        )
