"""Jump sizes and rates with given cumulants, by Gaussian quadrature.

The variance of a unit noise is shared among its jump sizes z: rate * z² each, and the Brownian
part at z = 0. These shares are a probability distribution whose moment of order n is the noise's
cumulant of order n + 2. So a noise exists if those moments have a distribution, and a quadrature
rule for them is one (Golub and Welsch, 1969).
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.optimize import minimize_scalar

from rarevents._base import Floats


def jumps_with_cumulants(cumulants: Floats) -> tuple[Floats, Floats]:
    """The sizes and rates of the fewest jumps that give the cumulants Γ3, Γ4, ..."""
    moments = np.concatenate([[1.0], cumulants])
    orders = np.arange(len(moments))[:, None]
    matched = 0
    for diagonal, off_diagonal in _jacobi_matrices(moments):
        sizes, vectors = eigh_tridiagonal(diagonal, off_diagonal)
        shares = vectors[0] ** 2
        sizes[np.abs(sizes) <= 1e-9 * np.abs(sizes).max()] = 0.0  # rounding error
        terms = shares * sizes**orders
        errors = np.abs(terms.sum(axis=1) - moments)
        wrong = errors > 1e-7 * np.abs(terms).sum(axis=1)
        if not wrong.any():
            jumps = sizes != 0
            return sizes[jumps], shares[jumps] / sizes[jumps] ** 2
        matched = int(np.argmax(wrong))
    raise ValueError(
        f"no noise has these cumulants: k{matched + 2} = {moments[matched]:g} cannot follow the "
        "lower ones. Even cumulants must be large enough for those before them (k4 >= k3², "
        "k4 k6 >= k5², ...); check the list, which starts at k3, or shorten it"
    )


def _jacobi_matrices(moments: Floats) -> Iterator[tuple[Floats, Floats]]:
    """The growing Jacobi matrices of the moments' orthogonal polynomials, while they exist."""
    # Chebyshev's recursion loses digits fast, so it runs in exact fractions.
    row = [Fraction(moment) for moment in moments]
    previous = [Fraction(0)] * len(row)
    diagonal: list[float] = []
    off_diagonal: list[float] = []
    while len(row) > 1:
        centre = row[1] - previous[1]
        diagonal.append(float(centre))
        yield np.array(diagonal), np.array(off_diagonal)
        following = [
            row[k + 2] - centre * row[k + 1] - previous[k + 2] for k in range(len(row) - 2)
        ]
        if not following or following[0] <= 0:
            return
        off_diagonal.append(float(following[0]) ** 0.5)
        previous = row
        row = [value / following[0] for value in following]
    diagonal.append(_free_entry(diagonal, off_diagonal))
    yield np.array(diagonal), np.array(off_diagonal)


def _free_entry(diagonal: list[float], off_diagonal: list[float]) -> float:
    """The last diagonal entry, which a list that ends on an even order does not determine.

    It is chosen to put one size at zero, which gives the largest Brownian share. For nearly
    symmetric cumulants that can need an enormous jump. Then the entry that minimizes the largest
    jump is taken instead.
    """
    if not diagonal:
        return 0.0

    def largest_jump(entry: float) -> float:
        sizes = eigh_tridiagonal([*diagonal, entry], off_diagonal, eigvals_only=True)
        return np.abs(sizes).max()

    bound = largest_jump(0.0)
    options = {"xatol": 1e-12 * bound}
    search = minimize_scalar(largest_jump, bounds=(-bound, bound), options=options)
    for_smallest_jumps = float(search.x) if any(diagonal) else 0.0

    inner = np.diag(diagonal) + np.diag(off_diagonal[:-1], 1) + np.diag(off_diagonal[:-1], -1)
    if np.linalg.cond(inner) > 1e12:  # singular
        return for_smallest_jumps
    for_most_brownian = off_diagonal[-1] ** 2 * float(np.linalg.inv(inner)[-1, -1])
    # An enormous jump would dominate the far tail, so it may only double for the Brownian share.
    if largest_jump(for_most_brownian) <= 2 * largest_jump(for_smallest_jumps):
        return for_most_brownian
    return for_smallest_jumps
