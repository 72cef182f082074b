"""Hamilton's equations of the WKB theory."""

from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from rarevents._base import Floats, check
from rarevents._paper.model import Noise, System, junctions
from rarevents._paper.reductions.action import RateFunction, action_rate


class Hamiltonian:
    """The Hamiltonian of the WKB (large-deviation) theory of a system.

    It is H = λ · f(y) + Σ C_i(σ_i λ^p_i). Here f is the drift of the swing equations and of p, and
    C_i is the cumulant generating function of the noise at node i.

    A state is a row (φ, v, p, λ^φ, λ^v, λ^p): the angles, their rates of change, the power
    fluctuations, and the momenta of these three. v and λ^v have entries only for the nodes with
    inertia. Every method takes one state or an array of rows.

    See :doc:`/book/wkb`.

    Parameters
    ----------
    system
        The `System`. Every node must have some inertia or damping.

    Attributes
    ----------
    parts
        The six slices that select φ, v, p, λ^φ, λ^v and λ^p from a state.

    Raises
    ------
    ValueError
        If a node has neither inertia nor damping.

    Examples
    --------
    At the operating point, with a momentum λ^p = 10 at one node, H = (σ λ^p)² / 2:

    >>> import rarevents as rv
    >>> import numpy as np
    >>> system = rv.brazil("a", sigma=0.1)
    >>> hamiltonian = rv.Hamiltonian(system)
    >>> state = np.zeros(36)
    >>> state[hamiltonian.parts[0]] = system.grid.operating_point()
    >>> state[hamiltonian.parts[5]] = [0, 0, 0, 10, 0, 0]
    >>> round(float(hamiltonian.value(state)), 6)
    0.5
    """

    def __init__(self, system: System) -> None:
        check.instance("system", system, System)
        self._system = system
        self._equations = Equations(system)
        self.parts = self._equations.parts

    def value(self, state: ArrayLike) -> Floats:
        """Evaluate H in 1/s, for a state or for each row. It is 0 along an optimal path."""
        return self._equations.energy(self._checked(state))

    def equations(self, state: ArrayLike) -> Floats:
        """Evaluate the change of a state per second, (∂H/∂λ, −∂H/∂y): Hamilton's equations."""
        return self._equations.rates(self._checked(state))

    def _checked(self, state: ArrayLike) -> Floats:
        state = np.asarray(state, dtype=float)
        size = self.parts[-1].stop
        if state.shape[-1:] != (size,):
            raise ValueError(f"state must have {size} columns, not shape {state.shape}")
        return state


class Equations:
    """Hamilton's equations as the solvers need them: unchecked, and with their derivatives."""

    def __init__(self, system: System) -> None:
        grid = system.grid
        junction_nodes = np.flatnonzero(junctions(grid))
        if len(junction_nodes):
            raise ValueError(
                "Hamilton's equations need some inertia or damping at every node, and node "
                f"{check.listing(grid.labels[node] for node in junction_nodes)} has neither; give "
                "it a little damping, or reduce the system with two_area"
            )
        self._system = system
        self._rate_function = RateFunction.of(system)
        self.incidence = grid._network.incidence.toarray()

        # The layout of a state: its first half is y = (φ, v, p), and its second half the momenta.
        nodes = len(grid.power)
        with_inertia = np.flatnonzero(grid.inertia)
        lengths = [nodes, len(with_inertia), nodes]
        self.half = sum(lengths)
        bounds = np.cumsum([0, *lengths, *lengths]).tolist()
        self.parts = tuple(slice(start, stop) for start, stop in pairwise(bounds))
        self.angle, self.speed, self.p = self.parts[:3]
        self.angle_momentum, self.speed_momentum, self.p_momentum = self.parts[3:]

        # The drift is f(y) = linear y + response (P − outflow(φ)). A power changes v at a node with
        # inertia, and φ at a node without.
        speed = np.arange(self.half)[self.speed]
        p = np.arange(self.half)[self.p]
        driven_row = np.arange(nodes)
        driven_row[with_inertia] = speed
        inertia_or_damping = np.where(grid.inertia > 0, grid.inertia, grid.damping)
        self._response = np.zeros((self.half, nodes))
        self._response[driven_row, np.arange(nodes)] = 1 / inertia_or_damping
        self._linear = np.zeros((self.half, self.half))
        self._linear[:, p] = self._response
        self._linear[with_inertia, speed] = 1
        self._linear[speed, speed] = -grid.damping[with_inertia] / grid.inertia[with_inertia]
        self._linear[p, p] = -1 / system.correlation_time

    def energy(self, state: Floats) -> Floats:
        """The value of H."""
        drift_term = np.sum(state[..., self.half :] * self._drift(state), axis=-1)
        return drift_term + self._cgf(state, 0).sum(axis=-1)

    def rates(self, state: Floats) -> Floats:
        """The rate of change of the state, (∂H/∂λ, −∂H/∂y)."""
        y_rates = self._drift(state)
        y_rates[..., self.p] += self._system.sigma * self._cgf(state, 1)

        momenta = state[..., self.half :]
        momentum_rates = -momenta @ self._linear
        momentum_across = momenta @ self._response @ self.incidence.T
        stiffness = self._flows(state, np.cos)
        momentum_rates[..., self.angle] += (stiffness * momentum_across) @ self.incidence
        return np.concatenate([y_rates, momentum_rates], axis=-1)

    def _flows(self, state: Floats, function: np.ufunc) -> Floats:
        """With np.sin, the flow on each line; with np.cos, its derivative by the line's angle."""
        across = state[..., self.angle] @ self.incidence.T
        return self._system.grid._network.capacity * function(across)

    def _drift(self, state: Floats) -> Floats:
        """f(y), the rate of change of y without noise."""
        force = self._system.grid.power - self._flows(state, np.sin) @ self.incidence
        return state[..., : self.half] @ self._linear.T + force @ self._response.T

    def _cgf(self, state: Floats, derivative: int) -> Floats:
        """The cumulant generating function C_i(σ_i λ^p_i) of each node, or its derivative."""
        cgf = partial(Noise.cgf, derivative=derivative)
        return self._rate_function.at_nodes(cgf, state[..., self.p_momentum])

    def lagrangian(self, state: Floats) -> Floats:
        """λ · y' − H, whose integral is the action."""
        return self._rate_function.at_nodes(action_rate, state[..., self.p_momentum]).sum(axis=-1)

    def jacobians(self, states: Floats) -> Floats:
        """The derivative of `rates` at each row."""
        half = self.half

        def laplacians(weights: Floats) -> Floats:
            return self.incidence.T * weights[:, None, :] @ self.incidence

        blocks = np.zeros((len(states), 2 * half, 2 * half))
        # The rates of y by y, and those of the momenta by the momenta
        blocks[:, :half, :half] = self._linear
        blocks[:, :half, self.angle] -= self._response @ laplacians(self._flows(states, np.cos))
        blocks[:, half:, half:] = -blocks[:, :half, :half].transpose(0, 2, 1)
        # The rate of λ^φ by φ
        momentum_across = states[:, half:] @ self._response @ self.incidence.T
        weights = self._flows(states, np.sin) * momentum_across
        blocks[:, self.angle_momentum, self.angle] = -laplacians(weights)
        # The rate of p by λ^p, which is diagonal
        index = np.arange(2 * half)
        diagonal = self._system.sigma**2 * self._cgf(states, 2)
        blocks[:, index[self.p], index[self.p_momentum]] = diagonal
        return blocks

    def sparse_jacobian(self, states: Floats) -> sparse.csr_array:
        """The `jacobians` as one block-diagonal matrix."""
        block_columns = range(len(states))
        row_starts = range(len(states) + 1)
        diagonal = sparse.bsr_array((self.jacobians(states), block_columns, row_starts)).tocsr()
        diagonal.eliminate_zeros()
        return diagonal

    def at_rest(self, angle: Floats) -> Floats:
        """The state with these angles, and with zero for all other entries."""
        return np.concatenate([angle, np.zeros(2 * self.half - len(angle))])
