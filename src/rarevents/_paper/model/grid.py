"""A power grid: the parameters of the swing equations, and its operating point."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

from rarevents._base import Floats, Ints, check

from .circuits import Circuits, ParallelCircuits
from .power_flow import Network, symmetric

_MOST_CIRCUITS = 1000  # in one line; a larger number suggests that the wrong table was passed
_MOST_ISLANDS_NAMED = 8  # keeps an error message short


class Grid(check.WriteOnce):
    """A power grid: the parameters of the swing equations.

    The swing equations, also known as the Kuramoto model with inertia, are

        M_i d²φ_i/dt² + γ_i dφ_i/dt = P_i + Σ_j K_ij sin(φ_j − φ_i).

    Each parameter is also an attribute. A grid does not change, and its arrays are read-only
    copies. It may be overloaded, so that `at_margin` can scale it back; `operating_point` and
    `System` refuse such a grid.

    See :doc:`/book/model`.

    Parameters
    ----------
    power
        P at each node, per unit; generation is positive. It must sum to zero. A remainder from
        rounding (up to 1e-4 of the summed `|P|`) is spread over the nodes in proportion to `|P|`.
    inertia
        M, in s²: one number, or one per node. A node with 0 follows first-order dynamics.
    damping
        γ, in s: one number, or one per node. It must be positive at one node at least.
    coupling
        K, per unit: a symmetric matrix, dense or scipy.sparse, with 0 where there is no line.
    labels
        The names of the nodes in messages and plots. By default they are 0, 1, 2 and so on.
    ratings
        The active power that each line may carry, per unit: given like `coupling`, with 0 where a
        line has no rating. They count only in a `System` with `trip_at`.
    circuits
        How many equal parallel circuits make each line: given like `coupling`, with 0 or 1 for a
        single one. `coupling` and `ratings` are those of the whole line. Only `cascade` tells the
        circuits apart. `read_grid` also keeps unequal ones, of which this table has the number.
    positions
        Where to draw each node, as a (node, 2) array.
    notes
        The assumptions to show when the grid is printed.
    base
        The MVA of one per unit, if known. `replay` and `trip_risk` convert MW with it.

    Raises
    ------
    ValueError
        If an argument has the wrong shape, is not finite, or is negative where it must not be; if
        the power does not sum to zero; or if the lines do not connect all nodes.

    Examples
    --------
    A generator sends 0.5 p.u. to a load, over a line with a capacity of 1 p.u.:

    >>> import rarevents as rv
    >>> grid = rv.Grid(power=[0.5, -0.5], inertia=0.1, damping=1, coupling=[[0, 1], [1, 0]])
    >>> grid
    Grid of 2 nodes and 1 line, carrying 0.5 p.u.
    >>> grid.operating_point().round(3).tolist()
    [0.262, -0.262]
    """

    def __init__(
        self,
        power: ArrayLike,
        inertia: ArrayLike,
        damping: ArrayLike,
        coupling: Any,
        labels: Iterable[Any] | None = None,
        *,
        ratings: Any = None,
        circuits: Any = None,
        positions: ArrayLike | None = None,
        notes: Iterable[str] = (),
        base: float | None = None,
    ) -> None:
        if isinstance(labels, Iterable) and hasattr(power, "items"):  # it may omit some buses
            labels = list(labels)
            size = len(labels)
        else:
            size = len(check.vector("power", power))
        if size < 2:
            raise ValueError(f"power must list at least two nodes, but lists {size}")
        self.labels = _checked_labels(labels, size)
        if labels is not None:
            power, inertia, damping = (self._in_order(each) for each in (power, inertia, damping))
        power = check.vector("power", power, size)
        self.inertia = check.non_negative("inertia", inertia, size)
        self.damping = check.non_negative("damping", damping, size)
        if not self.damping.any():
            raise ValueError(
                "damping is zero at every node, so oscillations never decay; give at least one "
                "node a positive damping"
            )

        matrix = _checked_matrix("coupling", coupling, self.labels)
        _check_connected(matrix, self.labels)
        self._coupling = matrix if sparse.issparse(coupling) else check.read_only(matrix.toarray())
        if ratings is None:
            rating_matrix = 0 * matrix
        else:
            rating_matrix = _checked_matrix("ratings", ratings, self.labels)
        self._network = Network(matrix, rating_matrix)
        _check_on_lines("ratings", rating_matrix, matrix, self.labels)
        self._circuits = _checked_circuits(circuits, self._network, matrix, self.labels)

        self.power = _balanced(power)
        self.notes = tuple(notes)
        self.base = None if base is None else check.positive("base", base)
        self.positions = None if positions is None else check.points("positions", positions, size)

    @property
    def coupling(self) -> Any:
        """The matrix K, per unit. It is sparse if it was given so, and dense otherwise."""
        return self._coupling.copy() if sparse.issparse(self._coupling) else self._coupling

    @property
    def ratings(self) -> Any:
        """The rating of each line, per unit, in the form of `coupling`. It is 0 if unrated."""
        return self._as_matrix(self._network.rating)

    @property
    def circuits(self) -> Any:
        """The number of circuits in each line, in the form of `coupling`."""
        return self._as_matrix(self._circuits.counts)

    def _as_matrix(self, values: Any) -> Any:
        """A value for each line, as a matrix in the form of `coupling`."""
        matrix = symmetric(self._network.ends, values, len(self.power))
        return matrix if sparse.issparse(self._coupling) else check.read_only(matrix.toarray())

    @property
    def lines(self) -> Ints:
        """The positions (i, j), i < j, of the two ends of each line, as a (line, 2) array."""
        return self._network.ends.copy()

    def operating_point(self) -> Floats:
        """Find the stable steady state that the grid reaches as its load grows from zero.

        It returns the angle of each node, in radians, with mean zero. An overloaded grid has no
        such state, and raises `ValueError`.
        """
        return self._operating_point.copy()

    def laplacian(self, angle: ArrayLike | None = None) -> sparse.csc_array:
        """Compute the Laplacian L, with L_ij = −K_ij cos(φ_i − φ_j) and rows that sum to 0.

        It is the stiffness of the grid, in per-unit power per radian, and has no negative
        eigenvalue at a stable state. `angle` has φ at each node, such as at the fold (saddle-node
        bifurcation) of a split. By default it is the operating point.
        """
        if angle is None:
            angle = self._operating_point
        return self._network.laplacian(check.vector("angle", angle, len(self.power)))

    def fiedler(self, angle: ArrayLike | None = None) -> tuple[float, Floats]:
        """Find the Laplacian's lowest eigenvalue besides that of the common rotation.

        Parameters
        ----------
        angle
            The angle of each node in radians. By default it is the operating point.

        Returns
        -------
        value : float
            The eigenvalue, in per-unit power per radian.
        vector : numpy.ndarray
            Its eigenvector, the Fiedler vector. It has length 1, and is positive on the side that
            exports power.
        """
        laplacian = self.laplacian(angle)
        size = len(self.power)
        if size < 100:  # the dense solver is quicker
            values, vectors = np.linalg.eigh(laplacian.toarray())
        else:
            shift = -1e-6 * np.median(self._network.capacity)  # since the Laplacian is singular
            values, vectors = eigsh(laplacian, 2, sigma=shift, v0=np.cos(np.arange(size)))
        # At a fold the two lowest eigenvalues coincide, and their vectors come out mixed.
        # Subtracting the mean removes the common rotation from both.
        lowest = np.argsort(values)[:2]
        centred = vectors[:, lowest] - vectors[:, lowest].mean(axis=0)
        vector = centred[:, np.argmax(np.linalg.norm(centred, axis=0))]
        vector *= np.copysign(1 / np.linalg.norm(vector), vector @ self.power)
        return float(vector @ laplacian @ vector), vector

    def at_margin(self, margin: float) -> "Grid":
        """Make a copy whose power is scaled to a `margin` below the steady-state stability limit.

        With 0.1, the power is 10 % below that at which the operating point is lost.
        """
        margin = check.fraction("margin", margin)
        if not self.power.any():
            raise ValueError("power is zero at every node, so no scaling of it reaches a margin")
        # No node can send more than its lines carry, which bounds the search.
        bound = 1 / np.max(np.abs(self.power) / self._network.node_capacity)
        critical, _ = self._raise_load(2 * bound)
        scale = (1 - margin) * critical
        notes = list(self.notes)
        if notes:
            notes.append(f"all power is scaled by {scale:.4g}, to a margin of {100 * margin:.3g} %")
        return self.replace(power=scale * self.power, notes=notes)

    def replace(self, **changes: Any) -> "Grid":
        """Make a copy in which these parameters are changed, such as ``damping=2``.

        The circuits of a line keep their shares of its coupling and its rating.
        """
        given = self._parameters(changes)
        if "circuits" in changes:
            return Grid(**given)
        given["circuits"] = None
        if "ratings" not in changes:  # a line that is gone takes its rating with it
            matrix = _checked_matrix("coupling", given["coupling"], self.labels)
            given["ratings"] = sparse.csr_array(self.ratings).multiply(matrix > 0)
        given["circuits"] = self._circuits.carried_over(self._network, Grid(**given)._network)
        return Grid(**given)

    def without(self, bus: Any, other: Any) -> "Grid":
        """Make a copy with one circuit between two buses out of service. Both are given by label.

        Of unequal circuits, the one that fills first goes, as in a cascade. An outage that would
        leave an island raises `ValueError`.
        """
        line = self._line_between(bus, other)
        circuits = self._circuits.without(line)
        ends = self.lines[circuits.line]
        name = line_name(self.labels, self.lines[line])
        coupling = symmetric(ends, circuits.capacity, len(self.power))
        return self.replace(
            coupling=coupling if sparse.issparse(self._coupling) else coupling.toarray(),
            ratings=self._as_matrix(circuits.line_ratings(len(self.lines))),
            circuits=ParallelCircuits(ends, circuits.capacity, circuits.rating),
            notes=[*self.notes, f"a circuit of line {name} is out"],
        )

    def with_rating(self, bus: Any, other: Any, rating: float) -> "Grid":
        """Make a copy with this `rating`, per unit, on the whole line between two bus labels."""
        ratings = self._network.rating.copy()
        ratings[self._line_between(bus, other)] = check.number("rating", rating)
        return self.replace(ratings=self._as_matrix(ratings))

    def _node(self, label: Any, argument: str) -> int:
        """The position of a bus. Labels are compared as text too, so that "317" finds bus 317."""
        for key in (label, str(label)):
            if key in self._positions:
                return self._positions[key]
        raise ValueError(
            f"{argument} {label!r}, which is no bus of the grid; it must be among grid.labels: "
            + check.listing(self.labels)
        )

    def _in_order(self, values: Any) -> Any:
        """A dictionary or a pandas Series by bus label as a list by node, with 0 for the others."""
        if not self._is_by_label(values):
            return values
        by_node = {
            self._node(label, "a value is given for"): each for label, each in values.items()
        }
        return [by_node.get(node, 0.0) for node in range(len(self.labels))]

    def _is_by_label(self, values: Any) -> bool:
        """A pandas Series is a plain list if its index names no bus, or merely counts the nodes."""
        if isinstance(values, Mapping) or not hasattr(values, "items"):
            return isinstance(values, Mapping)
        known = [str(label) in self._positions for label in values.index]
        counts = list(values.index) == list(range(len(self.labels)))
        return all(known) or len(known) != len(self.labels) or (any(known) and not counts)

    @cached_property
    def _positions(self) -> dict[Any, int]:
        return {key: node for node, label in enumerate(self.labels) for key in (str(label), label)}

    def _line_between(self, bus: Any, other: Any) -> int:
        ends = sorted(self._node(each, "an end of the line is") for each in (bus, other))
        found = np.flatnonzero(np.all(self._network.ends == ends, axis=1))
        if not len(found):
            raise ValueError(f"no line joins the buses {bus!r} and {other!r}")
        return int(found[0])

    @cached_property
    def _operating_point(self) -> Floats:
        scale, angle = self._raise_load(1.0)
        if scale < 1:
            worst = np.argmax(np.abs(self._network.across(angle)))
            name = line_name(self.labels, self._network.ends[worst])
            raise ValueError(
                f"the grid has no stable operating point: it is lost at {100 * scale:.4g} % of "
                f"this power, where line {name} is overloaded. Lower the power, for instance "
                "with grid.at_margin(0.1)"
            )
        return angle - angle.mean()

    @cached_property
    def _across(self) -> Floats:
        """The angle across each line at the operating point."""
        return check.read_only(self._network.across(self._operating_point))

    def _raise_load(self, most: float) -> tuple[float, Floats]:
        """The largest stable multiple of the power, up to `most`, and the angles there."""
        unloaded = np.zeros(len(self.power))
        return self._network.follow(unloaded, unloaded, self.power, most)

    def __repr__(self) -> str:
        return "\n  ".join([headline(self), *self._most_loaded(), *self.notes])

    def _most_loaded(self) -> list[str]:
        """A line of text about the ratings, or none if the grid has no ratings."""
        rated = np.count_nonzero(self._network.rating)
        if not rated:
            return []
        try:
            loading = self._network.loading(self._operating_point)
        except ValueError:
            return [f"rated lines: {rated:,}; there is no operating point"]
        name = line_name(self.labels, self.lines[loading.argmax()])
        share = f"{100 * loading.max():.0f} %"
        return [f"rated lines: {rated:,}; the most loaded is {name}, at {share}"]


def parallel_circuits(grid: Grid) -> ParallelCircuits:
    """The circuits of those lines that have several."""
    circuits = grid._circuits
    several = circuits.counts[circuits.line] > 1
    ends = grid.lines[circuits.line[several]]
    return ParallelCircuits(ends, circuits.capacity[several], circuits.rating[several])


def junctions(grid: Grid) -> np.ndarray:
    """Which nodes have neither inertia nor damping, so that their power balances at all times."""
    return (grid.inertia == 0) & (grid.damping == 0)


def headline(grid: Grid) -> str:
    """The first line of a printed grid."""
    lines = len(grid.lines)
    return (
        f"Grid of {len(grid.power):,} nodes and {lines:,} {check.plural('line', lines)}, "
        f"carrying {grid.power.clip(min=0).sum():.4g} p.u."
    )


def line_name(labels: Sequence[Any], ends: Iterable[int]) -> str:
    """A name such as "4–5" for a pair of node positions."""
    first, second = ends
    return f"{labels[first]}–{labels[second]}"


def line_names(labels: Sequence[Any], ends: Ints) -> list[str]:
    """The `line_name` of each pair."""
    return [line_name(labels, pair) for pair in ends]


def _checked_labels(labels: Iterable[Any] | None, size: int) -> tuple[Any, ...]:
    given = range(size) if labels is None else labels
    if not isinstance(given, Iterable):
        raise ValueError(f"labels must list one name per node, but is {labels!r}")
    names = tuple(name.item() if isinstance(name, np.generic) else name for name in given)
    if len(names) != size or len(set(map(str, names))) != size:
        raise ValueError(
            f"labels must be {size} different names, one per node, but are {check.listing(names)}"
        )
    return names


def _checked_matrix(name: str, table: Any, labels: tuple[Any, ...]) -> sparse.csr_array:
    """A sparse copy of a table that must be symmetric, non-negative and zero on its diagonal."""
    size = len(labels)
    if sparse.issparse(table):
        check.finite_array(name, sparse.coo_array(table).data)
    else:
        table = check.finite_array(name, table)
    if table.shape != (size, size):
        raise ValueError(f"{name} must be {size} by {size}, but has shape {table.shape}")
    matrix = sparse.csr_array(table, dtype=float, copy=True)

    def refuse(wrong: sparse.sparray, rule: str) -> None:
        rows, columns = wrong.nonzero()
        if len(rows):
            i, j = rows[0], columns[0]
            raise ValueError(
                f"{name} must {rule}, but is {matrix[i, j]:g} from node {labels[i]} to "
                f"node {labels[j]} and {matrix[j, i]:g} back"
            )

    refuse(sparse.diags_array(matrix.diagonal()), "be zero on its diagonal (it is no Laplacian)")
    refuse(matrix < 0, "not be negative")
    refuse(abs(matrix - matrix.T) > 1e-10 * (matrix + matrix.T), "be symmetric")  # but for rounding
    matrix = sparse.csr_array((matrix + matrix.T) / 2)
    matrix.eliminate_zeros()
    return matrix


def _check_on_lines(
    name: str, table: sparse.csr_array, coupling: sparse.csr_array, labels: tuple[Any, ...]
) -> None:
    without_line = (table != 0) > (coupling != 0)  # "and not", which sparse arrays lack
    stray = np.transpose(sparse.triu(without_line).nonzero())
    if len(stray):
        names = check.listing(line_names(labels, stray))
        raise ValueError(f"{name} must be 0 where there is no line, but are not for {names}")


def _checked_circuits(
    given: Any, network: Network, coupling: sparse.csr_array, labels: tuple[Any, ...]
) -> Circuits:
    if given is None:
        return Circuits(np.arange(len(network.ends)), network.capacity, network.rating)
    if isinstance(given, ParallelCircuits):
        return Circuits.joining(network, *given)
    table = _checked_matrix("circuits", given, labels)
    _check_on_lines("circuits", table, coupling, labels)
    counts = table[network.ends[:, 0], network.ends[:, 1]]
    wrong = np.flatnonzero((counts != np.round(counts)) | (counts > _MOST_CIRCUITS))
    if len(wrong):
        name = line_name(labels, network.ends[wrong[0]])
        raise ValueError(
            f"circuits must be whole numbers up to {_MOST_CIRCUITS}, but is "
            f"{counts[wrong[0]]:g} for line {name}"
        )
    return Circuits.equal(network, np.maximum(counts, 1).astype(int))


def _check_connected(matrix: sparse.csr_array, labels: tuple[Any, ...]) -> None:
    count, island_of_node = connected_components(matrix, directed=False)
    if count == 1:
        return
    smallest_first = np.argsort(np.bincount(island_of_node), kind="stable")
    named = []
    for island in smallest_first[:_MOST_ISLANDS_NAMED]:
        members = [labels[node] for node in np.flatnonzero(island_of_node == island)]
        named.append("{" + check.listing(members) + "}")
    if count > _MOST_ISLANDS_NAMED:
        named.append("...")
    raise ValueError(
        f"coupling leaves {count} islands, which are not connected: {'; '.join(named)}. "
        "Join them by lines, or make a Grid of each"
    )


def _balanced(power: Floats) -> Floats:
    """The power, with a remainder from rounding spread over the nodes."""
    surplus = power.sum()
    total = np.abs(power).sum()
    if abs(surplus) > 1e-4 * total:  # more than a table of four digits leaves
        raise ValueError(
            f"power must balance (sum to zero), but sums to {surplus:.4g}; "
            "adjust the generation or the load by that much"
        )
    if abs(surplus) <= 1e-15 * total:  # floating-point error
        return power
    return check.read_only(power - surplus * np.abs(power) / total)
