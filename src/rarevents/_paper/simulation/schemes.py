"""The three integration schemes, as coefficients for the kernel.

"implicit" takes central differences of the swing equations, with δ²φ = φ₊ − 2φ + φ₋:

    (M / dt² + β L₀) δ²φ + γ (φ₊ − φ₋) / (2 dt) = P + p − outflow(φ).

L₀ is the Laplacian of the unloaded grid, which is at least as stiff as any other state. Its term
is of second order in dt and makes every step stable, however stiff the grid and whether or not its
nodes have inertia. It adds no damping, and p is advanced with its exact decay and variance.

"balanced" lets nothing swing. After each change of p it solves the full balance

    outflow(φ) = P + p − γ Σp / Σγ

by the chord method, with the matrix L₀ + γ / dt. The same sweeps serve the massless nodes of the
implicit scheme. `balance` decides where either applies.

"euler" is the explicit method of the paper, of first order.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import exprel, gammaln

from rarevents._base.checks import Floats, Ints
from rarevents._paper.model.power_flow import factorize
from rarevents._paper.model.system import System, limits
from rarevents._paper.simulation.kernel.random_numbers import alias_table
from rarevents._paper.simulation.kernel.relays import Relays
from rarevents._paper.simulation.kernel.stepping import (
    NEVER,
    Balance,
    Factors,
    Kicks,
    SparseRows,
    StepMatrices,
    copied,
)
from rarevents._trips.quasi_static import massless, missed_flow, sweeps_to_balance

# β. Stability needs more than 1/4; the excess damps the zigzag mode of nodes without inertia.
STABILIZER = 0.27
_FREQUENT = 0.2  # jumps per step, above which drawing their number is cheaper than timing each
_GAUSSIAN = 1e6  # jumps per step, above which their sum is as good as Gaussian: skewness 1e-3


class Stepper(NamedTuple):
    matrices: StepMatrices
    kicks: Kicks
    position: Ints  # of each node among the kernel's
    dt: float


def stepper(system: System, scheme: str, dt: float) -> Stepper:
    matrices, position = step_matrices(system, scheme, dt)
    return copied(Stepper(matrices, _kicks(system, scheme, dt), position, dt))


def _rows(matrix: sparse.sparray) -> SparseRows:
    rows = sparse.csr_array(matrix).sorted_indices()
    return SparseRows(rows.indptr.astype(np.uint64), rows.indices.astype(np.uint64), rows.data)


def step_matrices(
    system: System, scheme: str, dt: float, readings: bool = False, sweeps: int | None = None
) -> tuple[StepMatrices, Ints]:
    """With `readings`, instant relays too have a reading, in place of a limit on the angle."""
    grid = system.grid
    network = grid._network
    noisy = system.sigma > 0
    mass = grid.inertia / dt**2
    drag = grid.damping / dt
    if scheme == "euler":
        matrix = sparse.diags_array(np.where(mass > 0, mass, drag))
        lead = np.where(mass > 0, 0.0, 1.0)
    else:
        stabilizer = network.weighted(STABILIZER * network.capacity)
        matrix = sparse.diags_array(mass + drag / 2) + stabilizer
        lead = np.ones(network.size)
    factors = factorize(matrix)
    position = factors.perm_c.astype(np.int64)
    order = np.argsort(position)
    nodes = _kept_in_balance(system, scheme)
    readings = readings or bool(system.relay_time)
    relays, balance = None, None
    if readings or nodes.any():
        relays = _relays(system, dt, readings)
        balance = _balance(system, nodes, order, dt, sweeps)
    matrices = StepMatrices(
        rest=grid.operating_point()[order],
        power=grid.power[order],
        drag=drag[order],
        lead=lead[order],
        ends=position[network.ends].astype(np.uint64),
        limit=np.full(len(network.ends), np.pi) if readings else _angle_limits(system, nodes, dt),
        outflow=_rows(sparse.csr_array(network.incidence.T.multiply(network.capacity))[order]),
        source=np.where(noisy, np.cumsum(noisy) - 1, -1)[order],
        factors=_factors(factors),
        relays=relays,
        balance=balance,
    )
    return matrices, position


def _kept_in_balance(system: System, scheme: str) -> np.ndarray:
    if scheme == "implicit":
        return massless(system)
    return np.full(len(system.sigma), scheme == "balanced")


def _factors(factors: Any) -> Factors:
    lower = sparse.tril(factors.L, k=-1)
    return Factors(_rows(lower), _rows(lower.T), 1 / factors.U.diagonal())


def _angle_limits(system: System, balanced: np.ndarray, dt: float) -> Floats:
    """The angle across each line that ends a run, if relays are instant."""
    limit = limits(system)
    if system.trip_at and balanced.any() and not balanced.all():
        network = system.grid._network
        sine = np.sin(limit) - missed_flow(system, balanced, dt) / network.capacity
        at_rest = np.abs(system.grid._across)
        lowered = np.maximum(np.arcsin(sine.clip(-1, 1)), (at_rest + limit) / 2)
        return np.where(limit < np.pi, lowered, limit)
    return limit


def _relays(system: System, dt: float, readings: bool) -> Relays:
    """Without `readings` there are none."""
    limit = limits(system)
    lines = np.flatnonzero(limit < np.pi) if readings else np.zeros(0, int)
    lapse = dt / system.relay_time if system.relay_time else np.inf
    decay = float(np.exp(-lapse))
    now = float(1 - exprel(-lapse))
    at_rest = np.abs(np.sin(system.grid._across))
    return Relays(
        line=lines.astype(np.uint64),
        limit=np.sin(limit[lines]),
        steady=at_rest[lines],
        decay=decay,
        before=1 - decay - now,
        now=now,
    )


def _balance(
    system: System, nodes: np.ndarray, order: Ints, dt: float, sweeps: int | None
) -> Balance:
    """The sweeps for these nodes, with all others held."""
    network = system.grid._network
    if not nodes.any():
        sweeps = 0
    elif not sweeps:
        sweeps = sweeps_to_balance(system)
    inside = sparse.diags_array(nodes.astype(float))
    # Each sweep lasts a share of the step, in which the damping takes up the sum of p.
    diagonal = np.where(nodes, system.grid.damping * sweeps / dt, 1)
    matrix = inside @ network.weighted(network.capacity) @ inside + sparse.diags_array(diagonal)
    ordered = factorize(sparse.csr_array(matrix)[order][:, order], "NATURAL")
    assert np.array_equal(ordered.perm_c, np.arange(network.size)), "the kernel has one order"
    factors = _factors(ordered)
    return Balance(factors._replace(pivot=factors.pivot * nodes[order]), sweeps, bool(nodes.all()))


def relaxation(lapse: float) -> tuple[float, float]:
    """Over `lapse` correlation times: the decay of p, and of a kick in the rest of its step."""
    return np.exp(-lapse), np.sqrt(-np.expm1(-2 * lapse) / (2 * lapse))


def _kicks(system: System, scheme: str, dt: float) -> Kicks:
    lapse = dt / system.correlation_time
    decay, shrink = (1 - lapse, 1.0) if scheme == "euler" else relaxation(lapse)
    noisy = np.flatnonzero(system.sigma)
    drift, variance = np.zeros((2, len(noisy) + len(noisy) % 2))
    rare, tables = [], []  # arrays whose rows are weight, jump and source
    for source, node in enumerate(noisy):
        noise = system.noise[node]
        strength = shrink * system.sigma[node]
        expected = noise.rates * dt
        jump = strength * noise.sizes
        smooth = expected > _GAUSSIAN
        seldom = expected < _FREQUENT
        variance[source] = noise.brownian * strength**2 * dt + (expected * jump**2)[smooth].sum()
        drift[source] = -(expected * jump)[~smooth].sum()
        rare.append(np.array([expected, jump, np.full(len(jump), source)])[:, seldom])
        for k in np.flatnonzero(~smooth & ~seldom):
            counts, chances = _poisson(expected[k])
            tables.append(np.array([chances, jump[k] * counts, np.full(len(counts), source)]))

    tables.insert(0, np.hstack(rare))
    aliases = [alias_table(table[0]) for table in tables]
    keep = np.concatenate([chances for chances, _ in aliases])
    other = np.concatenate([alternatives for _, alternatives in aliases])
    _, jumps, sources = np.hstack(tables)
    return Kicks(
        decay=float(decay),
        drift=drift,
        deviation=np.sqrt(variance),
        wait=1 / max(float(tables[0][0].sum()), float(NEVER) ** -2),
        bounds=np.cumsum([0] + [table.shape[1] for table in tables]),
        keep=keep,
        other=other,
        jump=jumps,
        source=sources.astype(np.uint64),
    )


def _poisson(mean: float) -> tuple[Floats, Floats]:
    """The counts that hold all but 1e-15 of a Poisson distribution, and their probabilities."""
    reach = 8 * np.sqrt(mean) + 12
    counts = np.arange(max(0, np.floor(mean - reach)), mean + reach)
    return counts, np.exp(counts * np.log(mean) - mean - gammaln(counts + 1))
