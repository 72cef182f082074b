"""The optimal path, or instanton: the likeliest path from the operating point to the saddle."""

from dataclasses import dataclass, replace

import numpy as np

from rarevents._base import Floats, check
from rarevents._paper.model import System, junctions
from rarevents._paper.reductions.failure import Failure
from rarevents._paper.reductions.splits import Split, chosen_split, own_failure

from . import iamm
from .collocation import Path, Problem

_MOST_NODES = 40  # the cost grows as their cube

_INTERVALS = (120, 240, 480, 960, 1920)  # of the collocation, tried in turn
_FINE_POINTS = 800  # of the paper's method in the end; twice as many give its error
_DAMPING_FACTORS = np.geomspace(1000, 1, 51)  # it lowers the damping through these multiples


@dataclass(frozen=True, eq=False)
class OptimalPath:
    """The likeliest path to a split, as `optimal_path` returns it.

    It solves Hamilton's equations, and is also called the instanton or minimum action path. The
    mean first-passage time follows from ln(mean time) = constant + `action`.

    See :doc:`/book/wkb`.

    Attributes
    ----------
    action
        S, the integral of λ · dy along the path.
    time
        In seconds. At time 0, the line whose angle the split changes most passes the angle that it
        has at the fold (the saddle-node bifurcation).
    angle, frequency, fluctuation
        φ in radians, v in radians per second and p per unit, as (time, node) arrays.
    angle_momentum, frequency_momentum, fluctuation_momentum
        Their momenta λ^φ, λ^v and λ^p, as (time, node) arrays.
    residual
        How far the discrete equations are from solved, relative to the size of the solution. For
        collocation it is Newton's last correction.
    energy_error
        The largest `|H|` on the path, divided by the largest rate at which the action grows.
    mesh_error
        The relative change of the action when the mesh is halved or doubled.
    coarse
        With method="iamm", its stage on the paper's 200 points, which has not converged. Otherwise
        it is None.
    """

    action: float
    time: Floats
    angle: Floats
    frequency: Floats
    fluctuation: Floats
    angle_momentum: Floats
    frequency_momentum: Floats
    fluctuation_momentum: Floats
    residual: float
    energy_error: float
    mesh_error: float
    coarse: "OptimalPath | None" = None

    def __repr__(self) -> str:
        return f"Optimal path with action {self.action:.5g}, on {len(self.time):,} points"


def optimal_path(
    system: System, split: Split | None = None, *, method: str = "collocation"
) -> OptimalPath:
    """Find the likeliest path to a split, also called the instanton or minimum action path.

    It solves Hamilton's equations from the operating point to the saddle, and needs no initial
    guess.

    See :doc:`/book/wkb`.

    Parameters
    ----------
    system
        A `System` of up to 40 nodes. A node with neither inertia nor damping must have no noise; it
        keeps its power balance, 0 = P_i + Σ_j K_ij sin(φ_j − φ_i), at each instant.
    split
        One of the `splits` of this system. The default is the likeliest.
    method
        "collocation", or "iamm" for the paper's iterative action minimization method. That is meant
        for `two_area` systems, and is far less accurate.

    Returns
    -------
    OptimalPath
        The path, its action, and estimates of its numerical error.

    Raises
    ------
    ValueError
        If the system has too many nodes, or a noisy node with neither inertia nor damping; if the
        split belongs to another system or has no fold; or if `method` is unknown.
    RuntimeError
        If the solver does not converge, as happens for lightly damped grids.

    Examples
    --------
    >>> import rarevents as rv
    >>> path = rv.optimal_path(rv.two_area(rv.brazil("a", sigma=0.09)))
    >>> round(path.action, 1)
    3.9
    """
    if method not in ("collocation", "iamm"):
        raise ValueError(f'method must be "collocation" or "iamm", but is {method!r}')
    fold = own_failure(system, chosen_split(system, split))
    _check_solvable(system, fold)
    problem = Problem(system, fold)
    if method == "collocation":
        return _by_collocation(problem)
    return _by_iamm(problem)


def _check_solvable(system: System, failure: Failure) -> None:
    if failure.kind != "fold":
        raise ValueError(
            "in this split a weak line reaches 180° with no fold, so there is no saddle for a path "
            "to end at; use predict or sample_rare"
        )
    if len(system.sigma) > _MOST_NODES:
        raise ValueError(
            f"system has {len(system.sigma):,} nodes, and optimal_path takes up to {_MOST_NODES}; "
            "reduce it with two_area(system)"
        )
    noisy_junctions = np.flatnonzero(junctions(system.grid) & (system.sigma > 0))
    if len(noisy_junctions):
        raise ValueError(
            "a noisy node needs some inertia or damping, and node "
            f"{check.listing(system.grid.labels[node] for node in noisy_junctions)} has neither; "
            "give it some damping, or set its sigma to 0"
        )


def _first_solution(problem: Problem) -> Path:
    """A solution on the coarsest mesh: directly from the guess, or else by continuation."""
    time = problem.mesh(_INTERVALS[0])
    path = problem.solve(time, problem.guess(time))
    if path is None:
        return _by_continuation(problem)
    return path


def _by_continuation(problem: Problem) -> Path:
    """Solve an easy problem, and then change its inertia and damping to the given ones in steps.

    The guess is good for a problem with little inertia, whose boundary layer lasts a tenth of a
    correlation time. A step is a share of the way from there, in the logarithm of both factors.
    """
    # These are factors. Without inertia, the layer's width grows as the damping to the power 2/3.
    layer_without_inertia = problem.scaled(inertia=0, damping=1).layer
    easy_damping = (0.1 / (problem.alpha * layer_without_inertia)) ** 1.5
    easy_inertia = min(1, easy_damping**2) / 30

    path: Path | None = None
    done = 0.0
    step = 0.0  # the first stage is the easy problem itself
    for _ in range(40):
        remaining = max(0, 1 - done - step)
        stage = problem.scaled(easy_inertia**remaining, easy_damping**remaining)
        time = stage.mesh(_INTERVALS[0])
        start = stage.guess(time) if path is None else path.states
        solved = stage.solve(time, start)
        if solved is None:
            step /= 3
            if step < 1e-3:
                break
        elif remaining == 0:
            return solved
        else:
            path = solved
            done += step
            step = 1.5 * step if step > 0 else 0.1
    raise RuntimeError(
        "the optimal path did not converge. A lightly damped grid oscillates many times before it "
        "loses synchronism, which this method cannot follow; use sample or sample_rare instead. If "
        "some nodes have neither inertia nor damping, a little damping there may help"
    )


def _by_collocation(problem: Problem) -> OptimalPath:
    """Double the number of intervals until the path is accurate."""
    path = _first_solution(problem)
    for intervals in _INTERVALS[1:]:
        time = problem.mesh(intervals)
        finer = problem.solve(time, problem.resampled(path, time))
        if finer is None:
            break
        result = _result(problem, finer, path.action)
        if result.mesh_error < 1e-5 and result.energy_error < 1e-3:
            return result
        path = finer
    raise RuntimeError(
        f"the optimal path did not converge under refinement, at {intervals} intervals; "
        "use sample or sample_rare instead"
    )


def _by_iamm(problem: Problem) -> OptimalPath:
    """The paper's method on its own mesh, and then on two finer ones."""
    coarse = _coarse_iamm(problem)
    fine = _refined_iamm(problem, coarse, _FINE_POINTS)
    finest = _refined_iamm(problem, fine, 2 * _FINE_POINTS)
    result = _result(problem, fine, finest.action)
    converged = result.residual < 1e-3 and result.mesh_error < 0.02
    if not converged:
        raise RuntimeError(
            f"the iterative action minimization did not converge (residual {result.residual:.2g}, "
            f'change under refinement {result.mesh_error:.2g}); use method="collocation"'
        )
    return replace(result, coarse=_result(problem, coarse, fine.action))


def _coarse_iamm(problem: Problem) -> Path:
    """Start from a strongly overdamped grid, and lower its damping in steps.

    The paper's first guess is an expansion near the fold. Ours is that grid's path by collocation.
    """
    time = iamm.paper_mesh(200, problem.system.correlation_time)  # the paper's number
    overdamped = problem.scaled(inertia=1, damping=_DAMPING_FACTORS[0])
    states = overdamped.resampled(_first_solution(overdamped), time)
    angles = states[:, problem.equations.angle]
    angles -= angles.mean(axis=1, keepdims=True)  # removes the common angle from `states`
    for factor in _DAMPING_FACTORS:
        path = iamm.minimize(problem.scaled(inertia=1, damping=factor), time, states)
        states = path.states
    return path


def _refined_iamm(problem: Problem, path: Path, points: int) -> Path:
    time = iamm.paper_mesh(points, problem.system.correlation_time)
    states = np.transpose([np.interp(time, path.time, column) for column in path.states.T])
    return iamm.minimize(problem, time, states)


def _result(problem: Problem, path: Path, other_action: float) -> OptimalPath:
    """The public form of a path. `other_action` is the action on another mesh."""
    equations = problem.equations
    states = path.states
    angle = states[:, equations.angle]
    has_inertia = problem.system.grid.inertia > 0
    frequency_momentum = np.zeros(angle.shape)
    frequency_momentum[:, has_inertia] = states[:, equations.speed_momentum]
    beyond_fold = (states - equations.at_rest(problem.fold.angle)) @ problem.leading_line
    time_at_fold = path.time[np.argmin(np.abs(beyond_fold))]
    largest_energy = np.abs(equations.energy(states)).max()
    return OptimalPath(
        action=path.action,
        time=path.time - time_at_fold,
        angle=angle,
        frequency=equations.rates(states)[:, equations.angle],
        fluctuation=states[:, equations.p],
        angle_momentum=states[:, equations.angle_momentum],
        frequency_momentum=frequency_momentum,
        fluctuation_momentum=states[:, equations.p_momentum],
        residual=path.residual,
        energy_error=float(largest_energy / equations.lagrangian(states).max()),
        mesh_error=abs(path.action / other_action - 1),
    )
