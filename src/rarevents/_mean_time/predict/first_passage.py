"""The mean first-passage time of q' = −α q + s ξ, from 0 to a threshold.

For Gaussian noise q is an Ornstein-Uhlenbeck process, and Siegert's formula is exact. With jumps, q
is replaced by Markov chains on three meshes, and their times are extrapolated to zero spacing.
At an action too large for the mesh, the prefactor is that of Gaussian noise with the same action.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import quad
from scipy.linalg import lu_factor, lu_solve, toeplitz
from scipy.special import dawsn, erfcx

from rarevents._base import Floats
from rarevents._paper.model import Noise
from rarevents._paper.reductions.action import RateFunction


def log_passage_time(
    noise: Noise, strength: float, correlation_time: float, threshold: float
) -> float:
    """The logarithm of the mean first-passage time in seconds."""
    rate_function = RateFunction.single(noise, strength, correlation_time)
    momentum = rate_function.likeliest_momentum(np.ones(1), threshold)
    if momentum is None:
        return np.inf
    action = float(rate_function.actions(momentum)[0])
    if rate_function.gaussian or action > 120:  # no mesh resolves more
        return _log_siegert(np.sqrt(action)) + np.log(correlation_time)
    process = _Process(noise, strength, correlation_time, rate_function, momentum[0])
    # The mesh starts where q is far too rare to matter, but not further out than it need be.
    spread = strength * np.sqrt(correlation_time / 2)
    depth = max(5 * spread, min(threshold, -strength * noise.sizes.min(initial=0)))
    # The finest has 25 cells for each factor e in probability. It costs their number cubed.
    in_all = np.clip(25 * momentum[0] * threshold, 1000, 1600)
    above_zero = int(in_all * threshold / (threshold + depth))
    cells = max(above_zero // 4, 10)  # of the coarsest mesh
    # Smaller jumps count as diffusion. They must be the same on all three meshes, and that
    # serves the better, the larger the action is.
    smallest = np.clip(action / 8, 1, 3) * threshold / cells
    times = [_log_chain_time(process, threshold, depth, k * cells, smallest) for k in (1, 2, 4)]
    # Richardson extrapolation. The error is of second order with diffusion, and of first without.
    first, second = np.diff(times)
    convergence = np.clip(first / (second or 1), 2, 4)
    return times[2] + second / (convergence - 1)


def _log_siegert(y: float) -> float:
    """ln of √π ∫₀^y exp(u²) (1 + erf u) du, the exact α <T> of Gaussian noise (Siegert, 1951)."""
    rest = quad(erfcx, 0, min(y, 30))[0] * np.exp(-(y**2))
    return y**2 + np.log(np.sqrt(np.pi) * (2 * dawsn(y) - rest))


class _Process(NamedTuple):
    noise: Noise
    strength: float  # s
    correlation_time: float
    rate_function: RateFunction
    momentum: float  # λ at the threshold


class _Jumps(NamedTuple):
    """The jumps of q, in cells of a mesh.

    One that is *placed* lands on the two nearest cells, in shares that keep its mean. The others
    are too small for that, and count as diffusion.
    """

    length: Floats
    below: Floats  # the whole number of cells below the length
    upper_share: Floats  # that lands one cell further
    placed: np.ndarray
    rates: Floats  # of all jumps

    @classmethod
    def of(cls, process: _Process, cell: float, smallest: float) -> "_Jumps":
        sizes = process.strength * process.noise.sizes
        length = sizes / cell
        below = np.floor(length)
        return cls(length, below, length - below, np.abs(sizes) >= smallest, process.noise.rates)

    def spectrum(self, count: int) -> Floats:
        """The rates of moves by −count to +count cells."""
        rates = self.rates * self.placed
        lengths = np.concatenate([self.below, self.below + 1]).clip(-count, count).astype(int)
        shared = np.concatenate([rates * (1 - self.upper_share), rates * self.upper_share])
        spectrum = np.bincount(lengths + count, shared, 2 * count + 1).astype(float)
        spectrum[count] = 0
        return spectrum

    def mean_and_variance(self) -> tuple[Any, Any]:
        """Of those moves, per second. Sharing a jump adds to its variance."""
        rates = self.rates * self.placed
        by_sharing = self.upper_share * (1 - self.upper_share)
        return rates @ self.length, rates @ (self.length**2 + by_sharing)

    def missing_cumulants(self, x: Floats) -> Floats:
        """Σ rate exp(x length) less what the chain has of it, from the third cumulant on."""
        small = np.abs(self.length) < 20  # a longer jump is hardly changed by the mesh
        length, below, upper_share, placed, rates = (field[small] for field in self)
        x = x[:, None]
        if_placed = np.exp(x * below) * (1 + upper_share * np.expm1(x))
        if_placed -= x**2 / 2 * upper_share * (1 - upper_share)  # which the diffusion takes back
        if_diffusing = 1 + x * length + (x * length) ** 2 / 2
        return (np.exp(x * length) - np.where(placed, if_placed, if_diffusing)) @ rates


def _log_chain_time(
    process: _Process, threshold: float, depth: float, cells: int, smallest: float
) -> float:
    """The same for a Markov chain with `cells` steps from 0 to the threshold."""
    cell = threshold / cells
    origin = min(int(depth / cell) + 1, 8 * cells)  # the index of q = 0
    q = cell * np.arange(-origin, cells)
    jumps = _Jumps.of(process, cell, smallest)
    up, down = _single_steps(process, jumps, q, cell)
    moves, escape = _transition_rates(jumps.spectrum(len(q)), up, down)
    return _log_escape_time(moves, escape, origin)


def _single_steps(
    process: _Process, jumps: _Jumps, q: Floats, cell: float
) -> tuple[Floats, Floats]:
    """The rates of steps by one cell, which make up the drift and the variance that jumps leave.

    Central differences would give (diffusion ± drift) / 2. But where the diffusion is too weak, one
    of them is negative, and at a large action their small error is amplified. So only the rate up
    is taken from them. The rate down makes the chain's Hamiltonian exact on the optimal path:

        up (eˣ − 1) + down (e⁻ˣ − 1) = drift x + diffusion x² / 2 + the missing cumulants,

    where x is the momentum per cell with which that path passes q.
    """
    mean, variance = jumps.mean_and_variance()
    drift = -q / cell / process.correlation_time - mean
    diffusion = (process.strength / cell) ** 2 - variance
    up = np.maximum((diffusion + drift) / 2, drift.clip(min=0))

    momenta = np.linspace(0, process.momentum, 200)
    path = process.rate_function.fluctuation(momenta[:, None])[:, 0]
    x = cell * np.interp(q, path, momenta).clip(min=1e-6 * process.momentum)
    missing = np.interp(x, cell * momenta, jumps.missing_cumulants(cell * momenta))
    hamiltonian = drift * x + diffusion * x**2 / 2 + missing
    down = (hamiltonian - up * np.expm1(x)) / np.expm1(-x)
    return up, down.clip(min=0)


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
