"""The swing equations without noise, followed until a line reaches a limit.

With f = P + p − outflow(φ), the unknowns obey

    dr/dt = (|sin θ| − r) / relay_time    for the reading of each line, if the relays lag,
    dφ/dt = v,  M dv/dt = f − γ v         at a node with inertia,
    γ dφ/dt = f                           at a node without.

The last makes them stiff, so they are solved by Radau's method. Each island is seen from a frame
that turns at its final frequency, ΣP / Σγ, so that its angles stay small.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import Radau
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from rarevents._base import Floats
from rarevents._paper.model import Grid, System, factorize, junctions, symmetric

_CLOSE = 1e-9  # rad: an angle so near its limit has reached it


class State(NamedTuple):
    angle: Floats
    speed: Floats
    reading: Floats  # |sin θ| of each line as its relays have it; empty if they do not lag


class Opening(NamedTuple):
    time: float
    line: int
    tripped: bool


class SwingODE:
    """For lines with this `capacity`, which open at the steady angle `limit`; infinite if open.

    The solver's state is y = (r, x), with x = (φ, v). The equations for x are linear but for the
    sines: dx/dt = forcing + coasting @ x − pull @ sin(across @ x).
    """

    def __init__(self, system: System, p: Floats, capacity: Floats, limit: Floats) -> None:
        grid = system.grid
        self._lines = len(limit)
        self._heavy = grid.inertia > 0
        _, self.island = connected_components(symmetric(grid.lines, capacity, len(p)))
        power, damping, inertia = (
            np.bincount(self.island, each)[self.island]  # at each node, the sum over its island
            for each in (grid.power + p, grid.damping, grid.inertia)
        )
        self._frame = np.divide(power, damping, np.zeros(len(p)), where=damping > 0)
        force = grid.power + p - grid.damping * self._frame
        force[damping + inertia == 0] = 0  # such an island goes dark

        response, self._coasting = _linear_parts(grid)
        incidence = grid._network.incidence
        self._forcing = response @ force
        self._pull = (response @ incidence.T @ sparse.diags_array(capacity)).tocsr()
        self._across = incidence @ sparse.eye_array(len(p), len(self._forcing), format="csr")

        # The angle that opens each line, and then the reading that does
        self._thresholds = limit
        self._relay_rate = np.zeros(0)
        if system.relay_time:
            angles = np.where(capacity > 0, np.pi, np.inf)
            sines = np.where(limit < np.pi, np.sin(limit.clip(max=np.pi)), np.inf)
            self._thresholds = np.append(angles, sines)
            # The angle across an open line runs away, and its reading would only shorten the steps.
            self._relay_rate = np.where(limit < np.pi, 1 / system.relay_time, 0)

    def until_a_limit(
        self, start: State, most: float
    ) -> Iterator[tuple[float, State, Opening | None]]:
        """Times and states for `most` seconds, or up to the first that comes with an opening."""
        y = np.concatenate([start.reading, start.angle, (start.speed - self._frame)[self._heavy]])
        for time, reached, excess in self._course(y, most):
            if excess.max() > -_CLOSE:
                passed = int(excess.argmax())
                tripped = bool(self._thresholds[passed] < np.pi)
                yield time, self._state(reached), Opening(time, passed % self._lines, tripped)
                return
            yield time, self._state(reached), None

    def _course(self, y: Floats, most: float) -> Iterator[tuple[float, Floats, Floats]]:
        """Times, states and their `_excess`. A time beyond a threshold is moved back to it."""
        yield 0.0, y, self._excess(y)
        # The tolerance is absolute for the angles, of which only differences count. A reading
        # moves slowly, so its time needs it more exactly.
        sizes = len(self._relay_rate), len(self._heavy), self._heavy.sum()
        tolerance = np.repeat([1e-8, 1e-6, 1e-5], sizes)  # of r, φ and v
        solver = _SparseRadau(
            self._rates, 0, y, most, jac=self._jacobian, rtol=1e-9, atol=tolerance
        )
        while solver.status == "running":
            failure = solver.step()
            if failure:
                raise RuntimeError(f"the cascade could not be followed: {failure}")
            # A flow can pass its limit and fall back within one step.
            path = solver.dense_output()
            times = np.linspace(solver.t_old, solver.t, 5)
            for time in times[1:]:
                y = path(time)
                excess = self._excess(y)
                if excess.max() > 0:
                    time = brentq(
                        lambda t, at=path: self._excess(at(t)).max(), times[0], time, xtol=1e-18
                    )
                    y = path(time)
                    excess = self._excess(y)
                yield time, y, excess

    def _parts(self, y: Floats) -> tuple[Floats, Floats]:
        """r and x"""
        return y[: len(self._relay_rate)], y[len(self._relay_rate) :]

    def _state(self, y: Floats) -> State:
        reading, x = self._parts(y)
        angle, relative_speed = np.split(x, [len(self._heavy)])
        speed = self._frame.copy()
        speed[self._heavy] += relative_speed
        return State(angle, speed, reading)

    def _excess(self, y: Floats) -> Floats:
        """How far each threshold is passed. What stands at one has not passed it."""
        reading, x = self._parts(y)
        return np.append(np.abs(self._across @ x), reading) - self._thresholds - 2 * _CLOSE

    def _rates(self, _: float, y: Floats) -> Floats:
        reading, x = self._parts(y)
        sine = np.sin(self._across @ x)
        rates = self._forcing + self._coasting @ x - self._pull @ sine
        if not len(reading):
            return rates
        return np.append(self._relay_rate * (np.abs(sine) - reading), rates)

    def _jacobian(self, _: float, y: Floats) -> Any:
        reading, x = self._parts(y)
        angle = self._across @ x
        slopes = sparse.diags_array(np.cos(angle)) @ self._across
        swings = self._coasting - self._pull @ slopes
        if not len(reading):
            return swings
        sensed = sparse.diags_array(self._relay_rate * np.sign(np.sin(angle))) @ slopes
        fading = sparse.diags_array(-self._relay_rate)
        return sparse.block_array([[fading, sensed], [None, swings]], format="csc")


def _linear_parts(grid: Grid) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The matrices in dx/dt = response @ f + coasting @ x."""
    heavy = grid.inertia > 0
    of_heavy = sparse.eye_array(len(heavy), format="csr")[heavy]
    # A node with neither inertia nor damping gets so little that it finds its balance in 1e-8 s.
    friction = np.where(junctions(grid), 1e-8 * grid._network.node_capacity, grid.damping)
    on_angles = sparse.diags_array(1 / np.where(heavy, np.inf, friction))
    on_speeds = of_heavy / grid.inertia[heavy, None]
    braking = sparse.diags_array(-grid.damping[heavy] / grid.inertia[heavy])
    nothing = sparse.csr_array(on_angles.shape)
    coasting = sparse.block_array([[nothing, of_heavy.T], [None, braking]], format="csr")
    return sparse.vstack([on_angles, on_speeds], "csr"), coasting


class _SparseRadau(Radau):
    """SciPy's solver with our factorization, which is several times faster on a large grid.

    Finding an order of the unknowns that keeps the factors sparse costs more than factorizing. The
    pattern of the matrix never changes, so the order is found once.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._place = factorize(self.I - self.J).perm_c
        self._order = np.argsort(self._place)
        self.lu = lambda matrix: factorize(matrix[:, self._order][self._order], "NATURAL")
        self.solve_lu = lambda factors, b: factors.solve(b[self._order])[self._place]
