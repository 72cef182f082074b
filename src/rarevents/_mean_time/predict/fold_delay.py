"""How far the noise must pass a fold, since the angle needs time to escape.

Take the core's `normal_form` without inertia, with time in units of the delay b, and W = q − q_c in
units of s √b. It then reads a' = a² + W. Seen from far below, the escape of a acts like an
absorbing boundary for W at a level w*, which depends only on the drift of W.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rarevents._paper.reductions.normal_form import NormalForm

LARGEST_DRIFT = 3.0  # beyond it, w* is extrapolated


class FoldDelay(NamedTuple):
    """What happens during the delay b."""

    diffusion_length: float  # s √b, the distance that q diffuses
    action: float  # that it costs to go that much further
    drift: float  # how fast q decays at the fold, in diffusion lengths per delay
    inertia_ratio: float  # the time m / g for which inertia acts, over b

    @classmethod
    def of(cls, form: NormalForm, correlation_time: float) -> "FoldDelay":
        length = form.strength * form.delay**0.5
        drift = form.threshold / correlation_time * form.delay / length
        return cls(length, form.momentum * length, drift, form.mass / (form.damping * form.delay))


def absorbing_level(drift: float) -> float:
    """w* for a W that drifts down at the rate `drift`."""
    inside = min(drift, LARGEST_DRIFT)
    low = np.floor(4 * inside) / 4  # it is solved for multiples of 1/4, and interpolated
    level = np.interp(inside, [low, low + 0.25], [_solved_level(low), _solved_level(low + 0.25)])
    # Beyond the solved range it grows as the optimal path's overshoot does.
    return float(level * max(1, drift / LARGEST_DRIFT) ** (2 / 3))


@cache
def _solved_level(drift: float, points: int = 100) -> float:
    """From the backward equation (a² + w) Q_a + drift Q_w + Q_ww / 2 = 0.

    A path that comes from far below has its drift reversed. On such paths exp(−2 drift w*) is the
    mean Q of exp(−2 drift W) at the escape; without drift, w* is the mean of W. The equation is
    differenced upwind, to second order, in the angle θ = arctan(a).
    """
    theta = np.linspace(-np.pi / 2, np.pi / 2, points)
    w = np.linspace(-6, 10, 2 * points)
    speed = (np.sin(theta)[:, None] ** 2 + w * np.cos(theta)[:, None] ** 2).ravel()
    ahead = sparse.diags_array([-1.5, 2, -0.5], offsets=[0, 1, 2], shape=(points, points)).tolil()
    ahead[-2, -2:] = -1, 1
    behind = ahead[::-1, ::-1]
    step = w[1] - w[0]
    down = 0.5 / step**2 - drift / (2 * step)
    up = 0.5 / step**2 + drift / (2 * step)
    bands = [down, -down - up, up]
    diffusion = sparse.diags_array(bands, offsets=[-1, 0, 1], shape=(len(w), len(w))).tolil()
    # The ends reflect. Both are far from where it matters.
    diffusion[0, 1] = down + up
    diffusion[-1, -2] = down + up

    same = sparse.eye_array(len(w))
    operator = sparse.kron(sparse.eye_array(points), diffusion)
    for rate, difference in [(speed.clip(min=0), ahead), ((-speed).clip(min=0), behind)]:
        operator += sparse.diags_array(rate / (theta[1] - theta[0])) @ sparse.kron(difference, same)
    inner = sparse.csc_array(operator)[: -len(w)]
    ending = np.exp(-2 * drift * w) if drift else w
    solution = splu(inner[:, : -len(w)]).solve(-inner[:, -len(w) :] @ ending)
    return float(-np.log(solution[0]) / (2 * drift) if drift else solution[0])
