"""Lossless power flow on a network of lines, in sparse linear algebra."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rarevents._base import Floats, Ints


def factorize(matrix: sparse.sparray, ordering: str = "MMD_AT_PLUS_A") -> Any:
    """SuperLU's factors of a symmetric matrix, pivoting on the diagonal so that U = D Lᵀ."""
    # Grids are too sparse for supernodes to pay.
    options = {"SymmetricMode": True, "Relax": 1, "PanelSize": 1}
    return splu(matrix.tocsc(), ordering, diag_pivot_thresh=0.0, options=options)


def symmetric(ends: Ints, values: Floats, size: int) -> sparse.csr_array:
    """A value for each line as a matrix, in which parallel lines add up."""
    rows, columns = np.sort(ends).T
    upper = sparse.csr_array((values, (rows, columns)), shape=(size, size))
    return upper + upper.T


def incidence_of(ends: Ints, size: int) -> sparse.csr_array:
    """A row for each line, with +1 at its first end and −1 at its second."""
    count = len(ends)
    signs = np.tile([1.0, -1.0], count)
    columns = ends.ravel().copy()
    row_starts = 2 * np.arange(count + 1)
    return sparse.csr_array((signs, columns, row_starts), shape=(count, size))


class Stiffness:
    """A factorized Laplacian, with node 0 held at angle 0 to remove the common rotation."""

    def __init__(self, network: "Network", weights: Floats) -> None:
        self._order, assembly, layout = network.elimination
        size = network.size - 1
        matrix = sparse.csc_array((assembly @ weights, *layout), shape=(size, size))
        try:
            self._factors = factorize(matrix, "NATURAL")
        except RuntimeError:  # exactly singular
            self.stable = False
        else:
            # Sylvester's law of inertia: the pivots have the signs of the eigenvalues.
            symmetric = np.array_equal(self._factors.perm_r, self._factors.perm_c)
            self.stable = symmetric and bool(np.all(self._factors.U.diagonal() > 0))

    def solve(self, power: Floats) -> Floats:
        """The change of the angles under a balanced change of `power` (one per column)."""
        angle = np.zeros(power.shape)
        angle[self._order] = self._factors.solve(power[self._order])
        return angle


class Network:
    """Lines (i, j) with i < j, each of which carries capacity * sin(angle_i - angle_j)."""

    def __init__(self, coupling: sparse.csr_array, ratings: sparse.csr_array) -> None:
        upper = sparse.triu(coupling, k=1, format="csr").sorted_indices().tocoo()
        self.size: int = coupling.shape[0]
        self.ends: Ints = np.column_stack([upper.row, upper.col]).astype(np.int64)
        self.capacity: Floats = upper.data
        self.rating: Floats = ratings[upper.row, upper.col]
        self.incidence = incidence_of(self.ends, self.size)
        self._gather = self.incidence.T
        self.node_capacity: Floats = abs(self._gather) @ self.capacity

    @cached_property
    def elimination(self) -> tuple[Ints, sparse.csr_array, tuple[Ints, Ints]]:
        """What `Stiffness` needs to build and factorize a Laplacian quickly.

        The first result lists all nodes but 0, in an order that keeps the factors sparse. The
        second is the matrix that maps the weights of the lines to the entries of these nodes'
        Laplacian. The third is the layout of those entries in CSC format: (indices, indptr).
        """
        without_node_0 = self.weighted(self.capacity)[1:, 1:]
        order = 1 + np.argsort(factorize(without_node_0).perm_c)
        incidence = sparse.csr_array(self.incidence[:, order])
        pattern = sparse.csc_array(abs(incidence).T @ abs(incidence)).sorted_indices()
        rows, columns = pattern.tocoo().coords
        products = incidence[:, rows].multiply(incidence[:, columns])
        assembly = sparse.csr_array(products.T).sorted_indices()
        layout = (pattern.indices.astype(np.intc), pattern.indptr.astype(np.intc))
        return order, assembly, layout

    def lines_joining(self, ends: Ints) -> Ints:
        """The line between each pair of nodes, which must have one."""
        key = [self.size, 1]  # the lines (i, j) are sorted by i * size + j
        return np.searchsorted(self.ends @ key, np.sort(ends) @ key)

    def across(self, angle: Floats) -> Floats:
        """The angle across each line."""
        return self.incidence @ angle

    def loading(self, angle: Floats) -> Floats:
        """Each line's flow over its rating, and 0 if it has none."""
        flow = np.abs(self.capacity * np.sin(self.across(angle)))
        return flow / np.where(self.rating > 0, self.rating, np.inf)

    def cut(self, inside: np.ndarray) -> np.ndarray:
        """Which lines leave the area that `inside` marks."""
        return inside[self.ends[:, 0]] != inside[self.ends[:, 1]]

    def outflow(self, angle: Floats) -> Floats:
        """The power that leaves each node."""
        return self._gather @ (self.capacity * np.sin(self.across(angle)))

    def weighted(self, weights: Floats) -> sparse.csc_array:
        """The Laplacian with these weights on the lines."""
        return sparse.csc_array(self.incidence.T @ self.incidence.multiply(weights[:, None]))

    def laplacian(self, angle: Floats) -> sparse.csc_array:
        """The derivative of `outflow`: positive semidefinite at a stable state."""
        return self.weighted(self.capacity * np.cos(self.across(angle)))

    def stiffness(self, angle: Floats) -> Stiffness:
        """The Laplacian at these angles, factorized."""
        return Stiffness(self, self.capacity * np.cos(self.across(angle)))

    def softening(self, angle: Floats, mode: Floats) -> float:
        """κ, the rate at which the stiffness along `mode` falls as the angles move along it."""
        return float(self.capacity @ (np.sin(self.across(angle)) * self.across(mode) ** 3))

    def settle(self, power: Floats, angle: Floats, rtol: float = 1e-13) -> Floats | None:
        """Newton's method from `angle` to a stable state that carries `power`; None if it fails.

        `rtol` is the mismatch of power that is accepted, over the largest capacity of a node.
        """
        tolerance = rtol * self.node_capacity.max()
        for _ in range(40):
            stiffness = self.stiffness(angle)
            if not stiffness.stable or np.abs(self.across(angle)).max() >= np.pi:
                return None
            mismatch = power - self.outflow(angle)
            if np.abs(mismatch[1:]).max() <= tolerance:
                return angle
            angle = angle + stiffness.solve(mismatch)
        return None

    def follow(
        self, power: Floats, angle: Floats, change: Floats, most: float, rtol: float = 1e-11
    ) -> tuple[float, Floats]:
        """Follow the stable state `angle` of `power` along power + scale * change.

        Returns the largest scale, up to `most`, at which that state exists, and its angles there.
        """
        # Bisection between the largest scale that was reached and the smallest that failed
        reached = 0.0
        failed = most
        scale = most
        while True:
            settled = self.settle(power + scale * change, angle)
            if settled is None:
                failed = scale
            else:
                reached = scale
                angle = settled
            if reached == most:
                return reached, angle
            if failed - reached > rtol * failed:
                scale = (reached + failed) / 2
                continue

            # The two scales have met. Try the failed one again, now from nearby angles.
            settled = self.settle(power + failed * change, angle)
            if settled is None:
                return reached, angle
            # There is no fold here: Newton's method had only started too far away.
            reached = failed
            angle = settled
            failed = most
            scale = most
