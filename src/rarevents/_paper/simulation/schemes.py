"""The two integration schemes, as coefficients for the kernel.

"euler" is the explicit method of the paper, of first order. It is stable only for short steps.

"implicit" is the default. It takes central differences, with δ²φ = φ₊ − 2φ + φ₋:

    (M / dt² + β L₀) δ²φ + γ (φ₊ − φ₋) / (2 dt) = P + p − outflow(φ).

L₀ is the Laplacian of the unloaded grid, which is at least as stiff as any other state. Its term
is of second order in dt and makes every step stable, however stiff the grid and whether or not its
nodes have inertia. It adds no damping to a motion that the steps resolve.

In both, p decays and gets a *kick* in each step: σ times the noise's increment over dt, drawn from
its Brownian part and its table of jumps. In the implicit scheme the decay is exact, and the kick is
shrunk a little for its own decay within the step, so that the variance of p is exact too.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from rarevents._base import Floats, Ints
from rarevents._paper.model import System, factorize
from rarevents._paper.simulation.kernel.random_numbers import alias_table
from rarevents._paper.simulation.kernel.stepping import (
    NEVER,
    Factors,
    Kicks,
    SparseRows,
    StepMatrices,
    copied,
)

# β. Stability needs more than 1/4; the excess damps the zigzag mode of nodes without inertia.
STABILIZER = 0.27


class Stepper(NamedTuple):
    matrices: StepMatrices
    kicks: Kicks
    position: Ints  # of each node among the kernel's
    dt: float


def _rows(matrix: sparse.sparray) -> SparseRows:
    rows = sparse.csr_array(matrix).sorted_indices()
    return SparseRows(rows.indptr.astype(np.uint64), rows.indices.astype(np.uint64), rows.data)


def step_matrices(system: System, scheme: str, dt: float) -> tuple[StepMatrices, Ints]:
    """The step of the angles, and the position of each node in it."""
    grid = system.grid
    network = grid._network
    noisy = system.sigma > 0
    mass = grid.inertia / dt**2
    drag = grid.damping / dt
    # Both schemes solve `matrix` a = force for the second difference a of the angles. The implicit
    # one adds a to this step's change (lead 1), and Euler's only to the next, if there is inertia.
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
    matrices = StepMatrices(
        rest=grid.operating_point()[order],
        power=grid.power[order],
        drag=drag[order],
        lead=lead[order],
        ends=position[network.ends].astype(np.uint64),
        limit=np.full(len(network.ends), np.pi),
        outflow=_rows(sparse.csr_array(network.incidence.T.multiply(network.capacity))[order]),
        source=np.where(noisy, np.cumsum(noisy) - 1, -1)[order],
        factors=kernel_factors(factors),
    )
    return matrices, position


def stepper(
    system: System,
    scheme: str,
    dt: float,
    matrices_of: Callable[[System, str, float], tuple[StepMatrices, Ints]] = step_matrices,
) -> Stepper:
    """By default for the plain swing equations, whose run ends when a line's angle passes π."""
    matrices, position = matrices_of(system, scheme, dt)
    return copied(Stepper(matrices, _kicks(system, scheme, dt), position, dt))


def kernel_factors(factors: Any) -> Factors:
    lower = sparse.tril(factors.L, k=-1)
    return Factors(_rows(lower), _rows(lower.T), 1 / factors.U.diagonal())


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
        # A jump that is seldom is timed, one that is frequent is counted in each step, and the sum
        # of very many is as good as Gaussian: its skewness is 1e-3.
        seldom = expected < 0.2
        smooth = expected > 1e6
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
