"""The mean first-passage time of q' = −α q + s ξ, from 0 to a threshold.

For Gaussian noise q is an Ornstein-Uhlenbeck process, and Siegert's formula is exact. With jumps, q
is replaced by Markov chains on three meshes, and their times are extrapolated to zero spacing.
At an action too large for the mesh, the prefactor is that of Gaussian noise with the same action.
"""

import numpy as np
from scipy.integrate import quad
from scipy.linalg import lu_factor, lu_solve, toeplitz
from scipy.special import dawsn, erfcx

from rarevents._base.checks import Floats
from rarevents._paper.model.noise import Noise
from rarevents._paper.reductions.action import RateFunction

_LARGEST_ACTION = 120.0  # that the mesh resolves
# The finest mesh has so many cells for each factor e in probability, within these bounds. The cost
# grows as the cube of the number.
_CELLS_PER_E_FOLD = 25
_FEWEST_CELLS = 1000
_MOST_CELLS = 1600
_REFINEMENTS = (1, 2, 4)
_SMALL_JUMP = 20  # cells; for a shorter jump, the error of rounding it to the mesh is corrected


def log_passage_time(
    noise: Noise, strength: float, correlation_time: float, threshold: float
) -> float:
    """The logarithm of the mean first-passage time in seconds."""
    rate_function = RateFunction.single(noise, strength, correlation_time)
    momentum = rate_function.likeliest_momentum(np.ones(1), threshold)
    if momentum is None:
        return np.inf
    action = float(rate_function.actions(momentum)[0])
    if rate_function.gaussian or action > _LARGEST_ACTION:
        return _log_siegert(np.sqrt(action)) + np.log(correlation_time)
    # The mesh starts where q is far too rare to matter, but not further out than it need be.
    spread = strength * np.sqrt(correlation_time / 2)
    depth = max(5 * spread, min(threshold, -strength * noise.sizes.min(initial=0)))
    in_all = np.clip(_CELLS_PER_E_FOLD * momentum[0] * threshold, _FEWEST_CELLS, _MOST_CELLS)
    above_zero = int(in_all * threshold / (threshold + depth))
    cells = max(above_zero // _REFINEMENTS[-1], 10)  # of the coarsest mesh
    # Smaller jumps count as diffusion. They must be the same on all three meshes, and that
    # serves the better, the larger the action is.
    smallest = np.clip(action / 8, 1, 3) * threshold / cells
    times = [
        _log_chain_time(rate_function, momentum[0], threshold, depth, k * cells, smallest)
        for k in _REFINEMENTS
    ]
    # Richardson extrapolation. The error is of second order with diffusion, and of first without.
    first, second = np.diff(times)
    convergence = np.clip(first / (second or 1), 2, 4)
    return times[2] + second / (convergence - 1)


def _log_siegert(y: float) -> float:
    """ln of √π ∫₀^y exp(u²) (1 + erf u) du, the exact α <T> of Gaussian noise (Siegert, 1951)."""
    rest = quad(erfcx, 0, min(y, 30))[0] * np.exp(-(y**2))
    return y**2 + np.log(np.sqrt(np.pi) * (2 * dawsn(y) - rest))


def _log_chain_time(
    rate_function: RateFunction,
    momentum: float,
    threshold: float,
    depth: float,
    cells: int,
    smallest: float,
) -> float:
    """The same for a Markov chain with `cells` steps from 0 to the threshold."""
    noise, _ = rate_function.groups[0]
    strength = rate_function.sigma[0]
    step = threshold / cells
    origin = min(int(depth / step) + 1, 8 * cells)
    q = step * np.arange(-origin, cells)
    count = len(q)
    variance = (strength / step) ** 2
    jumps = strength * noise.sizes / step
    placed = np.abs(strength * noise.sizes) >= smallest
    rates = noise.rates * placed

    # A jump is shared between the two nearest points; diffusion and drift restore mean and
    # variance.
    lower = np.floor(jumps)
    share = jumps - lower
    targets = np.concatenate([lower, lower + 1]).clip(-count, count).astype(int) + count
    target_rates = np.concatenate([rates * (1 - share), rates * share])
    spectrum = np.bincount(targets, target_rates, 2 * count + 1).astype(float)  # rates by length
    spectrum[count] = 0
    diffusion = variance - rates @ (jumps**2 + share * (1 - share))
    drift = -q / step / rate_function.correlation_time - rates @ jumps
    # Where jumps leave too little diffusion, steps along the drift add some of their own. The rate
    # down is therefore set so that the chain's Hamiltonian is exact on the optimal path.
    up = np.maximum((diffusion + drift) / 2, drift.clip(min=0))
    momenta = np.linspace(0, momentum, 200)[:, None]
    on_path = np.interp(q, rate_function.fluctuation(momenta)[:, 0], momenta[:, 0])
    tilt = step * on_path.clip(min=1e-6 * momentum)
    # That includes the higher cumulants of the jumps that are too small for the mesh to get right.
    x = step * momenta  # per cell
    small = np.abs(jumps) < _SMALL_JUMP
    z = jumps[small]
    below = lower[small]
    above = share[small]
    # exp(x z) as the chain has it: shared between two points, or as diffusion
    if_shared = np.exp(x * below) * (1 + above * np.expm1(x)) - x**2 / 2 * above * (1 - above)
    in_chain = np.where(placed[small], if_shared, 1 + x * z + (x * z) ** 2 / 2)
    missing = np.interp(tilt, x[:, 0], (np.exp(x * z) - in_chain) @ noise.rates[small])
    hamiltonian = drift * tilt + diffusion * tilt**2 / 2 + missing
    down = (hamiltonian - up * np.expm1(tilt)) / np.expm1(-tilt)
    moves, escape = _transition_rates(spectrum, up, down.clip(min=0))
    return _log_escape_time(moves, escape, origin)


def _transition_rates(spectrum: Floats, up: Floats, down: Floats) -> tuple[Floats, Floats]:
    """The rates from each cell to each other, and from each cell over the threshold.

    `spectrum` has the rates of jumps by −count to +count cells, `up` and `down` of single steps.
    """
    count = len(up)
    moves = toeplitz(spectrum[count:0:-1], spectrum[count:-1])
    moves[:, 0] += np.cumsum(spectrum)[count - 1 :: -1]  # what would leave below stays at the edge
    escape = np.cumsum(spectrum[::-1])[::-1][:count:-1].copy()
    # The threshold is the edge of the last cell, so half of what lands on it is still below.
    moves[:, -1] += spectrum[:count:-1] / 2
    escape -= spectrum[:count:-1] / 2
    moves += np.diag(up[:-1], 1) + np.diag(down[1:], -1)
    escape[-1] += up[-1]
    np.fill_diagonal(moves, 0)
    return moves, escape


def _log_escape_time(moves: Floats, escape: Floats, origin: int) -> float:
    """Of a Markov chain with these rates between its states, and out of each.

    It is the time per return to the origin, over the chance to escape first. Returns are quick, so
    the equations are well conditioned, and take no differences that could swamp a tiny chance.
    """
    others = np.arange(len(escape)) != origin
    matrix = (np.diag(moves.sum(axis=1) + escape) - moves)[np.ix_(others, others)]
    visits = lu_solve(lu_factor(matrix.T), moves[origin, others])
    return float(np.log(1 + visits.sum()) - np.log(escape[origin] + visits @ escape[others]))
