"""The iterative action minimization method, as the paper applies it to two areas.

It is included for comparison only. Its central differences cannot detect an oscillation from one
point to the next, and it fixes the common angle at both ends, although that angle drifts along the
true path.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from rarevents._base import Floats

from .collocation import Path, Problem

_PINNED = 4  # points at each end are held fixed; the differences reach so far to each side
_STENCIL = 2 * _PINNED + 1  # the points in one difference

_MOST_REGULARIZATION = 1e3  # it stops if no smaller one lowers the residual
_REGULARIZATION_FACTOR = 10  # up after a failed step, and down after a successful one


def paper_mesh(points: int, correlation_time: float) -> Floats:
    """The paper's mesh, whose step j from the middle goes as cosh²(a j) / (cosh²(a j) + b − 1).

    It has a = 0.055 at 200 points and b = 10, and spans ±1,075 s at a correlation time of 100 s.
    """
    square = np.cosh(0.055 * 200 / points * (np.arange(1, points) - points / 2)) ** 2
    steps = square / (square + 9)
    elapsed = np.cumsum(np.append(0, steps))
    return 10.75 * correlation_time * (2 * elapsed / elapsed[-1] - 1)


def differences(time: Floats) -> sparse.csr_array:
    """Central differences of eighth order at all but the pinned points."""
    centres = np.arange(_PINNED, len(time) - _PINNED)
    columns = centres[:, None] + np.arange(-_PINNED, _PINNED + 1)
    middle = _PINNED  # the position of the centre in its stencil

    # The weights are the derivatives of the Lagrange polynomials at the centre.
    gaps = time[columns][:, :, None] - time[columns][:, None, :] + np.eye(_STENCIL)
    products = gaps.prod(axis=2)
    weights = products[:, [middle]] / products / gaps[:, middle]
    weights[:, middle] -= weights.sum(axis=1)

    row_starts = _STENCIL * np.arange(len(centres) + 1)
    shape = (len(centres), len(time))
    return sparse.csr_array((weights.ravel(), columns.ravel(), row_starts), shape=shape)


def _banded_normal_matrix(jacobian: sparse.sparray, size: int) -> Floats:
    """JᵀJ by its lower diagonals, as `solveh_banded` takes it. A state has `size` entries."""
    lower = sparse.tril(jacobian.T @ jacobian)
    diagonals = np.zeros(((_STENCIL - 1) * size + 1, jacobian.shape[1]))
    diagonals[lower.row - lower.col, lower.col] = lower.data
    return diagonals


def minimize(problem: Problem, time: Floats, states: Floats) -> Path:
    """Minimize the residual of the differenced equations, by the Levenberg–Marquardt method."""
    equations = problem.equations
    size = states.shape[1]
    inner = slice(_PINNED, -_PINNED)
    derivative = differences(time)
    linear = sparse.kron(derivative[:, inner], sparse.eye_array(size), format="csr")
    states = states.copy()
    states[:_PINNED] = problem.rest
    states[-_PINNED:] = problem.saddle

    def defects(states: Floats) -> Floats:
        return (derivative @ states - equations.rates(states[inner])).ravel()

    residual = defects(states)
    regularization = 1e-9  # relative to the diagonal
    for _ in range(30):
        jacobian = linear - equations.sparse_jacobian(states[inner])
        gradient = jacobian.T @ residual
        normal = _banded_normal_matrix(jacobian, size)
        while regularization < _MOST_REGULARIZATION:
            regularized = np.vstack([(1 + regularization) * normal[0], normal[1:]])
            trial = states.copy()
            trial[inner] -= solveh_banded(regularized, gradient, lower=True).reshape(-1, size)
            gain = 1 - np.linalg.norm(defects(trial)) / np.linalg.norm(residual)
            if gain > 0:
                break
            regularization *= _REGULARIZATION_FACTOR
        if regularization >= _MOST_REGULARIZATION:
            break
        states = trial
        residual = defects(trial)
        # Less is lost in rounding
        regularization = max(regularization / _REGULARIZATION_FACTOR, 1e-14)
        if gain < 1e-3:
            break
    action = np.trapezoid(equations.lagrangian(states), time)
    relative_residual = np.linalg.norm(residual) / np.linalg.norm(derivative @ states)
    return Path(time, states, float(action), float(relative_residual))
