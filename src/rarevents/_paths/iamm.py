"""The iterative action minimization method, as the paper applies it to two areas.

It is here to be compared with: its central differences cannot see a zigzag from point to point,
and it pins the common angle at both ends, which the true path lets drift.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from rarevents._checks import Floats

from .collocation import Path, Problem

_PINNED = 4  # points at each end


def paper_mesh(points: int, correlation_time: float) -> Floats:
    """The paper's mesh (a = 0.055 at 200 points, b = 10), over ±10.75 correlation times."""
    square = np.cosh(0.055 * 200 / points * (np.arange(1, points) - points / 2)) ** 2
    steps = np.cumsum(np.append(0, square / (square + 9)))
    return 10.75 * correlation_time * (2 * steps / steps[-1] - 1)


def differences(time: Floats) -> sparse.csr_array:
    """Central differences of eighth order at all but the pinned points."""
    centres = np.arange(_PINNED, len(time) - _PINNED)
    columns = centres[:, None] + np.arange(-4, 5)
    gaps = time[columns][:, :, None] - time[columns][:, None, :] + np.eye(9)
    products = gaps.prod(axis=2)  # the derivatives of Lagrange's polynomials follow from these
    weights = products[:, [4]] / products / gaps[:, 4]
    weights[:, 4] -= weights.sum(axis=1)
    entries = weights.ravel(), columns.ravel(), 9 * np.arange(len(centres) + 1)
    return sparse.csr_array(entries, shape=(len(centres), len(time)))


def minimize(problem: Problem, time: Floats, states: Floats) -> Path:
    """Levenberg and Marquardt's method on the differenced equations, with sparse matrices."""
    theory, size = problem.theory, states.shape[1]
    inner, derivative = slice(_PINNED, -_PINNED), differences(time)
    states = states.copy()
    states[:_PINNED], states[-_PINNED:] = problem.rest, problem.saddle
    linear = sparse.kron(derivative[:, inner], sparse.eye_array(size), format="csr")

    def defects(states: Floats) -> Floats:
        return (derivative @ states - theory.rates(states[inner])).ravel()

    residual, caution = defects(states), 1e-9
    for _ in range(30):
        jacobian = linear - theory.sparse_jacobian(states[inner])
        lower, gradient = sparse.tril(jacobian.T @ jacobian), jacobian.T @ residual
        normal = np.zeros((8 * size + 1, len(gradient)))  # by diagonals
        normal[lower.row - lower.col, lower.col] = lower.data
        while caution < 1e3:
            damped, trial = np.vstack([(1 + caution) * normal[0], normal[1:]]), states.copy()
            trial[inner] -= solveh_banded(damped, gradient, lower=True).reshape(-1, size)
            if (gain := 1 - np.linalg.norm(defects(trial)) / np.linalg.norm(residual)) > 0:
                break
            caution *= 10
        else:
            break
        states, residual, caution = trial, defects(trial), max(caution / 10, 1e-14)
        if gain < 1e-3:
            break
    action = np.trapezoid(theory.lagrangian(states), time)
    relative = np.linalg.norm(residual) / np.linalg.norm(derivative @ states)
    return Path(time, states, float(action), float(relative))
