"""The likeliest noise that makes one lightly damped mode swing over its barrier.

With x the mode's amplitude and y the fluctuation along it, both 0 at rest and 1 at the fold,

    swing² x'' + lag x' + 1 − (1 − x)² = y,    ξ = y' + y / τ.

The path from rest to the saddle at x = 2 with the least ∫ ξ² dt pumps the mode in resonance. It is
found by Levenberg and Marquardt's method. This is a rough model, good enough to guide a sampler.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from rarevents._base import Floats


def swinging_noise(swing: float, lag: float, correlation_time: float) -> tuple[Floats, Floats]:
    """Seconds from the passage of the fold, and ξ, with ∫ ξ² dt = 1 for very slow noise."""
    before = 3 * correlation_time + 6 * swing**2 / lag
    after = 2 * correlation_time + 10 * swing
    step = max(swing / 4, (before + after) / 3000)  # bounds the number of points
    time = np.arange(-before, after, step)
    x = 1 + np.tanh(time / swing) * np.sqrt(-np.expm1(-np.hypot(time, swing) / correlation_time))
    x[:3], x[-3:] = 0, 2

    def stencil(weights: Floats, size: int) -> sparse.csr_array:
        shape = size + 1 - len(weights), size
        return sparse.diags_array(weights, offsets=range(len(weights)), shape=shape).tocsr()

    motion = (swing / step) ** 2 * np.array([1, -2, 1]) + lag / step * np.array([-0.5, 0, 0.5])
    noise = stencil(np.array([-1, 1]) / step + 0.5 / correlation_time, len(x) - 2)
    noise *= np.sqrt(correlation_time / 2)
    linear = noise @ stencil(motion, len(x))
    middle = noise @ stencil(np.array([0, 1.0, 0]), len(x))

    def residual(x: Floats) -> Floats:
        return linear @ x + middle @ (x * (2 - x))

    regularization = 1e-6
    for _ in range(300):
        slopes = (linear + middle.multiply(2 - 2 * x)).tocsc()[:, 3:-3]
        now = residual(x)
        normal = slopes.T @ slopes
        trial = x.copy()
        bands = np.array([np.pad(normal.diagonal(k), (0, k)) for k in range(4)])
        bands[0] *= 1 + regularization
        trial[3:-3] -= solveh_banded(bands, slopes.T @ now, lower=True)
        gain = 1 - np.sum(residual(trial) ** 2) / np.sum(now**2)
        if gain <= 0:
            regularization *= 5
            continue
        x = trial
        regularization = max(regularization / 3, 1e-13)
        if gain < 1e-5 and regularization < 1e-7:
            break
    at_fold = time[np.flatnonzero(x < 1)[-1]]
    return time[1:-2] + step / 2 - at_fold, residual(x)
