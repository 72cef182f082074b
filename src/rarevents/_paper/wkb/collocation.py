"""The optimal path as a boundary-value problem, by Hermite–Simpson collocation of fourth order.

The path starts at rest, and ends on the saddle's stable manifold with its momenta normal to it.
Those conditions leave the common angle free to drift. They also leave the path free to shift in
time. So a phase condition is added: the leading line, whose angle the split's mode changes most,
passes the fold's angle at time 0. The extra unknown that this condition needs is a relative change
of α in the equation for λ^p, which comes out as zero.

A junction, a node with neither inertia nor damping, is the limit of a vanishing damping. Unlike its
bare power balance, that limit stays regular where the junctions alone lose their stiffness, as they
may between the fold and the saddle.
"""

import contextlib
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import simpson
from scipy.interpolate import CubicSpline
from scipy.linalg import null_space
from scipy.sparse.linalg import splu

from rarevents._base import Floats
from rarevents._paper.model import Grid, System, junctions
from rarevents._paper.reductions.failure import Failure
from rarevents._paper.reductions.normal_form import NormalForm

from .hamiltonian import Equations
from .saddle import saddle

_VANISHING = 1e-7  # a junction's share of the damping; with less, rounding hides the slow rates


class Path(NamedTuple):
    """A solution on one mesh."""

    time: Floats
    states: Floats  # a row for each time
    action: float
    residual: float


class Rule(NamedTuple):
    """A discretization of y' = f(y): the equations states @ y = rates @ f(y)."""

    states: sparse.sparray
    rates: sparse.sparray


def _hermite_simpson(time: Floats) -> Rule:
    """Two equations for each interval. Its middle stays an unknown, which suits stiff problems."""
    step = np.diff(time[::2])
    first = np.repeat(2 * np.arange(len(step)), 2)
    # Each equation involves three points: the start, the middle and the end of its interval.
    columns = (first[:, None] + np.arange(3)).ravel()
    row_starts = 3 * np.arange(len(first) + 1)
    states = np.tile([-1 / 2, 1, -1 / 2, -1, 0, 1], len(step))
    rates = np.outer(step, [1 / 8, 0, -1 / 8, 1 / 6, 4 / 6, 1 / 6]).ravel()
    return Rule(
        states=sparse.csr_array((states, columns, row_starts)),
        rates=sparse.csr_array((rates, columns, row_starts)),
    )


def _with_machines(system: System, inertia: Floats, damping: Floats) -> System:
    """The same system with another inertia and damping."""
    return system.replace(grid=Grid(system.grid.power, inertia, damping, system.grid.coupling))


def _with_damped_junctions(system: System, fold: Failure) -> System:
    """Give each junction a tiny damping. The action changes by a few times `_VANISHING` of it."""
    is_junction = junctions(system.grid)
    if not is_junction.any():
        return system
    damping = system.grid.damping
    # The split's own damping sets the scale, since an infinite bus would dominate the grid's.
    scale = max(NormalForm.of(system, fold).damping, damping[damping > 0].min())
    new_damping = np.where(is_junction, _VANISHING * scale, damping)
    return _with_machines(system, system.grid.inertia, new_damping)


def _without_rotation(rates: np.ndarray) -> np.ndarray:
    """All eigenvalues but the one nearest to 0, which is that of the common rotation."""
    return rates[np.argsort(np.abs(rates))[1:]]


def _layer_width(form: NormalForm, alpha: float) -> float:
    """The seconds in which the momentum drops to zero, while the angle crosses the fold."""
    drive = form.softening * alpha * form.threshold
    time_with_damping = (form.damping**2 / drive) ** (1 / 3)
    time_with_inertia = (form.mass**2 / drive) ** 0.2
    return 1.5 * max(time_with_damping, time_with_inertia)  # a little wider than the crossing


class Problem:
    """The boundary-value problem of one split.

    Its unknowns are the states at all times, in one flat array, followed by the change of α.
    """

    def __init__(self, system: System, fold: Failure, end_angle: Floats | None = None) -> None:
        self._given = system
        self.system = _with_damped_junctions(system, fold)
        self.fold = fold
        self.equations = Equations(self.system)
        self.alpha: float = 1 / system.correlation_time
        grid = self.system.grid

        # A junction's equation is scaled to a power. As a rate it would mislead the pivoting.
        junction_nodes = np.flatnonzero(junctions(self._given.grid))
        self._weight = np.ones(2 * self.equations.half)
        self._weight[junction_nodes] = grid.damping[junction_nodes]

        self.rest = self.equations.at_rest(grid.operating_point())
        if end_angle is None:
            end_angle = saddle(grid, fold.angle, fold.mode, fold.fluctuation)
        self.saddle = self.equations.at_rest(end_angle)
        self.durations, self.end_conditions = self._linearize_ends()

        # leading_line @ state is the angle across the leading line.
        self.leading_line = self.equations.at_rest(self.equations.incidence[fold.line])
        self.layer = _layer_width(NormalForm.of(self.system, fold), self.alpha)

    def _linearize_ends(self) -> tuple[Floats, Floats]:
        """The seconds that the path needs before and after the fold, and its end conditions.

        Those are a matrix, whose product with the last state minus the saddle must be zero.
        """
        half = self.equations.half
        jacobians = self.equations.jacobians(np.array([self.rest, self.saddle]))
        drifts = jacobians[:, :half, :half]
        rates, left_vectors = np.linalg.eig(drifts.transpose(0, 2, 1))
        growth_at_rest = _without_rotation(rates[0]).real
        growth_at_saddle = _without_rotation(rates[1]).real
        slowest = np.abs([growth_at_rest, growth_at_saddle]).min(axis=1)
        # A growth far below the slowest rate is rounding, and no instability.
        if np.count_nonzero(growth_at_saddle > 1e-3 * slowest[1]) != 1:
            raise RuntimeError("the saddle of this split has not exactly one unstable direction")

        # The unstable left eigenvector is normal to the stable manifold.
        unstable = np.argmax(rates[1].real)
        normal = left_vectors[1][:, unstable].real
        tangents = null_space(normal[None]).T
        # The path lasts ten of the slowest decay times on each side.
        return 10 / slowest, sparse.block_diag([normal[None], tangents]).toarray()

    def scaled(self, inertia: float, damping: float) -> "Problem":
        """The problem with inertia and damping times these factors. Fold and saddle do not move."""
        grid = self._given.grid
        system = _with_machines(self._given, inertia * grid.inertia, damping * grid.damping)
        return Problem(system, self.fold, self.saddle[self.equations.angle])

    def mesh(self, intervals: int) -> Floats:
        """The ends and middles of the intervals, which are even in the layer and grow outside."""
        before, after = np.arcsinh(self.durations / self.layer)
        points = intervals // 2 + 1
        first_half = np.linspace(-before, 0, points)
        second_half = np.linspace(0, after, points)[1:]
        ends = self.layer * np.sinh(np.concatenate([first_half, second_half]))
        return np.interp(np.arange(2 * intervals + 1) / 2, np.arange(intervals + 1), ends)

    def guess(self, time: Floats) -> Floats:
        """The path of the overload approximation, smoothed over the boundary layer."""
        fold = self.fold
        grid = self.system.grid
        equations = self.equations
        t = time[:, None]
        distance = self.alpha * np.hypot(t, self.layer)  # a smooth α |t|
        switch = np.tanh(t / self.layer)  # a smooth sign of t
        states = np.zeros((len(time), len(self.rest)))

        # p rises to the fold and decays again. Its momentum grows, and drops to zero at the fold.
        decay = np.exp(self.alpha * self.layer - distance)
        growth = np.exp(self.alpha * t.clip(max=0))
        states[:, equations.p] = fold.fluctuation * decay
        states[:, equations.p_momentum] = fold.momentum * growth * (1 - switch) / 2

        # The angles follow a parabola through rest (side = −1), the fold (0) and the saddle (+1).
        side = switch * np.sqrt(-np.expm1(-distance))
        start = self.rest[equations.angle]
        end = self.saddle[equations.angle]
        angle = fold.angle + side * (end - start) / 2
        angle += side**2 * ((end + start) / 2 - fold.angle)
        has_inertia = grid.inertia > 0
        states[:, equations.angle] = angle
        states[:, equations.speed] = np.gradient(angle, time, axis=0)[:, has_inertia]

        # The other momenta follow from Hamilton's equations.
        forcing = fold.momentum * (1 - switch**2) / (2 * self.layer)  # α λ^p − dλ^p/dt
        forcing_rate = np.gradient(forcing, time, axis=0)
        states[:, equations.speed_momentum] = (grid.inertia * forcing)[:, has_inertia]
        states[:, equations.angle_momentum] = grid.damping * forcing - grid.inertia * forcing_rate
        return states

    def resampled(self, path: Path, time: Floats) -> Floats:
        """The states of a path at other times."""
        spline = CubicSpline(path.time, path.states)
        return spline(time.clip(path.time[0], path.time[-1]))

    def _states(self, unknowns: Floats) -> Floats:
        return unknowns[:-1].reshape(-1, len(self.rest))

    def _defects(self, rule: Rule, unknowns: Floats) -> Floats:
        """The residuals of all discrete equations, which are zero for a solution."""
        states = self._states(unknowns)
        alpha_change = unknowns[-1]
        p_momentum = self.equations.p_momentum
        rates = self.equations.rates(states)
        rates[:, p_momentum] += alpha_change * self.alpha * states[:, p_momentum]

        at_start = (states[0] - self.rest)[: self.equations.half]
        along_path = self._weight * (rule.states @ states - rule.rates @ rates)
        at_end = self.end_conditions @ (states[-1] - self.saddle)
        at_time_0 = states[len(states) // 2]
        phase = self.leading_line @ (at_time_0 - self.equations.at_rest(self.fold.angle))
        return np.concatenate([at_start, along_path.ravel(), at_end, [phase]])

    def _jacobian(self, rule: Rule, unknowns: Floats) -> sparse.csc_array:
        """The derivative of `_defects` with respect to the unknowns."""
        states = self._states(unknowns)
        count = len(states)
        identity = sparse.eye_array(len(self.rest), format="csr")
        weight = sparse.diags_array(self._weight, format="csr")

        def at_point(block: Floats, point: int) -> sparse.sparray:
            return sparse.kron(sparse.eye_array(1, count, k=point), block, "csr")

        rates = sparse.kron(rule.rates, weight, "csr") @ self.equations.sparse_jacobian(states)
        rows = [
            at_point(identity[: self.equations.half], 0),
            sparse.kron(rule.states, weight, "csr") - rates,
            at_point(self.end_conditions, count - 1),
            at_point(self.leading_line[None], count // 2),
        ]
        # The defects are linear in the change of α, so a difference gives that column exactly.
        with_change = self._defects(rule, np.append(states, 1))
        without_change = self._defects(rule, np.append(states, 0))
        last_column = (with_change - without_change)[:, None]
        return sparse.hstack([sparse.vstack(rows), last_column], format="csc")

    def solve(self, time: Floats, states: Floats) -> Path | None:
        """Damped Newton's method, starting from `states`. None if it fails.

        Each step is halved until the next correction is smaller than the present one.
        """
        rule = _hermite_simpson(time)
        scale = self._scale(states)
        unknowns = np.append(states, 0.0)
        length = 1.0
        for _ in range(40):
            factors = splu(self._jacobian(rule, unknowns), permc_spec="NATURAL")
            correction = factors.solve(self._defects(rule, unknowns))
            size = self._size(correction / scale)
            if size < 1e-8:
                states = self._states(unknowns - correction)
                action = simpson(self.equations.lagrangian(states), x=time)
                return Path(time, states, float(action), size)

            length = min(1.0, 2 * length, 1 / size)
            while True:
                trial = unknowns - length * correction
                # A step that is too long may overflow, and is then halved like any other.
                with np.errstate(all="ignore"), contextlib.suppress(ValueError):
                    next_correction = factors.solve(self._defects(rule, trial))
                    if self._size(next_correction / scale) < (1 - length / 4) * size:
                        break
                length /= 2
                if length < 1e-3:
                    return None
            unknowns = trial
        return None

    def _scale(self, states: Floats) -> Floats:
        """The typical size of each unknown: 1 for angles, and else the largest of its kind."""
        scale = np.ones(states.shape[1])
        for part in self.equations.parts[1:]:
            scale[part] = np.abs(states[:, part]).max(initial=0)
        return np.append(np.tile(scale, len(states)), 1.0)

    def _size(self, correction: Floats) -> float:
        """The largest entry, leaving out the common angle, which may drift far."""
        states = self._states(correction).copy()
        angles = states[:, self.equations.angle]
        angles -= angles.mean(axis=1, keepdims=True)
        return float(max(np.abs(states).max(), abs(correction[-1])))
