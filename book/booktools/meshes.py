"""Random meshed networks, and a simple search for their likeliest fold, to check the library's."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from numba import njit

import rarevents as rv

from .paper import CUMULANTS
from .runs import STORE, as_columns

# The relative accuracy that `rv.predict` is stated to have where it does not warn
PROMISES = {"Gaussian": 0.08, "jumps": 0.15}
KINDS = ("small world", "ring", "lattice", "scale-free")
ACTION_RANGE = (3.5, 25)  # the surveys draw the action of each system from this range

# The surveys' noises with jumps, beside the measured ones
FINE_JUMPS = rv.Noise([0.6, -0.3], [1, 2])
SMALL_JUMPS = rv.Noise([1.5, -1], [0.1, 0.2])
LARGE_JUMPS = rv.Noise([5, -2], [0.016, 0.025])

# Newton's method
_POWER_TOLERANCE = 1e-8  # per unit; it has converged at a smaller mismatch
_CONTRACTION = 0.7  # it has failed unless each step multiplies the mismatch by less than this
_MOST_ANGLE_CHANGE = 1  # radians; a solution further away may be another steady state

# The search along rays
_RAY_RTOL = 1e-5  # the relative precision of the distance to a fold
_STEP_REDUCTION = 3  # after a step that went beyond the fold
_MOST_TURNS = 40  # of one ray
_LEAST_GAIN = 1e-3  # a ray has converged when a turn lowers its action by a smaller share
# After so many turns, a ray is abandoned if its action exceeds the least one by this factor.
_FREE_TURNS = 2
_HOPELESS_FACTOR = 2

# Scaling the noise to a given action
_ACTION_ITERATIONS = 8  # at most
_ACTION_RTOL = 0.01


def _lines(kind: str, size: int, random: np.random.Generator) -> list[tuple[int, int]]:
    """The pairs of nodes that are joined in a random network of this kind."""
    ring = [(node, (node + 1) % size) for node in range(size)]
    if kind == "ring":
        chords = [tuple(random.choice(size, 2, replace=False)) for _ in range(size // 8)]
        return ring + chords
    if kind == "small world":
        rewired = random.random(size) < 0.3
        far = np.where(rewired, random.integers(2, size - 1, size), 2)
        return ring + [(node, (node + far[node]) % size) for node in range(size)]
    if kind == "lattice":
        width = int(size**0.5)
        rows = [(node - 1, node) for node in range(size) if node % width]
        columns = [(node - width, node) for node in range(width, size)]
        return rows + columns
    lines = [(0, 1)]
    for node in range(2, size):  # preferential attachment: join two random ends of earlier lines
        lines += [(end, node) for end in random.choice(np.ravel(lines), 2)]
    return lines


def random_mesh(seed: int, noise: rv.Noise | None = None, correlation_time=30.0) -> rv.System:
    """5 to 24 unequal nodes at a margin of 5 to 35 %, of which most are noisy."""
    random = np.random.default_rng(seed)
    size = int(random.integers(5, 25))
    coupling = np.zeros((size, size))
    for i, j in _lines(KINDS[seed % len(KINDS)], size, random):
        coupling[i, j] = coupling[j, i] = random.uniform(3, 12)
    power = random.normal(size=size)
    inertia = random.uniform(0.02, 0.2, size)
    damping = inertia * random.uniform(1, 6, size)
    grid = rv.Grid(power - power.mean(), inertia, damping, coupling)
    strength = random.uniform(0.1, 0.3, size)
    noisy = random.random(size) < 0.6
    sigma = np.where(noisy, strength, 0.0)
    sigma[random.integers(size)] = 0.2  # so that at least one node is noisy
    grid = grid.at_margin(random.uniform(0.05, 0.35))
    return rv.System(grid, sigma, noise or rv.Noise(), correlation_time)


@njit
def _flows(coupling, angle):
    """The power that leaves each node, and its derivative by the angles."""
    outflow = np.zeros(len(angle))
    laplacian = np.zeros(coupling.shape)
    for i, j in np.ndindex(coupling.shape):
        if coupling[i, j]:
            outflow[i] += coupling[i, j] * np.sin(angle[i] - angle[j])
            laplacian[i, j] = -coupling[i, j] * np.cos(angle[i] - angle[j])
            laplacian[i, i] -= laplacian[i, j]
    return outflow, laplacian


@njit
def _balanced(coupling, power, start):
    """Newton's method. Also returns whether it found a stable state near `start`."""
    angle = start.copy()
    last_mismatch = np.inf
    while True:
        outflow, laplacian = _flows(coupling, angle)
        mismatch = np.linalg.norm(power - outflow)
        stiffness = laplacian[1:, 1:].copy()  # node 0 is held fixed
        if mismatch < _POWER_TOLERANCE:
            return angle, np.linalg.eigvalsh(stiffness)[0] > 0
        converging = mismatch < _CONTRACTION * last_mismatch
        if not converging or np.abs(angle - start).max() > _MOST_ANGLE_CHANGE:
            return angle, False
        angle[1:] += np.linalg.solve(stiffness, (power - outflow)[1:])
        last_mismatch = mismatch


@njit
def _ray(coupling, power, rest, change):
    """The multiple of `change` that takes the power to a fold, and the critical mode there."""
    reached = 0.0
    angle = rest
    step = coupling.max() / np.abs(change).max()
    while step > _RAY_RTOL * reached:
        moved, stable = _balanced(coupling, power + (reached + step) * change, angle)
        if stable:
            reached += step
            angle = moved
        else:
            step /= _STEP_REDUCTION
    _, laplacian = _flows(coupling, angle)
    # Adding a constant raises the eigenvalue of the common rotation, and changes no other.
    _, modes = np.linalg.eigh(laplacian + coupling.max())
    return reached, modes[:, 0].copy()


def plain_search(system: rv.System, starts: int = 30) -> float:
    """The least action at which a ray of Gaussian noise was seen to lose the operating point.

    With p = B z and z standard normal, each ray in z is followed to its fold, and then turned to
    the normal there. The first rays raise and lower the power of each node; `starts` more are
    random.
    """
    grid = system.grid
    deviation = system.sigma * np.sqrt(system.correlation_time / 2)
    spread = np.diag(deviation)[:, system.sigma > 0]  # B
    # The nodes absorb the net power in proportion to their damping.
    spread = spread - np.outer(grid.damping / grid.damping.sum(), spread.sum(axis=0))
    coupling = np.array(grid.coupling)
    power = np.array(grid.power)
    rest = grid.operating_point()

    axes = np.eye(spread.shape[1])
    random_rays = np.random.default_rng(len(power)).normal(size=(starts, len(axes)))
    least = np.inf
    for z in np.vstack([axes, -axes, random_rays]):
        last_action = np.inf
        for turn in range(_MOST_TURNS):
            change = spread @ z / np.linalg.norm(z)
            distance, mode = _ray(coupling, power, rest, change)
            action = distance**2 / 2
            least = min(least, action)
            converged = action > (1 - _LEAST_GAIN) * last_action
            hopeless = turn > _FREE_TURNS and action > _HOPELESS_FACTOR * least
            if converged or hopeless:
                break
            z = spread.T @ mode * np.sign(mode @ change)
            last_action = action
    return least


def plain_actions(count: int) -> np.ndarray:
    """The result of `plain_search` for the first `count` random meshes."""
    return np.array([plain_search(random_mesh(seed)) for seed in range(count)])


def searched_actions(count: int) -> dict[str, np.ndarray]:
    """The library's least action for the same meshes, and whether it gave a warning."""
    rows = []
    for seed in range(count):
        with warnings.catch_warnings(record=True, action="always") as caught:
            split = rv.splits(random_mesh(seed), 1)[0]
        rows.append({"action": split.action, "doubted": len(caught) > 0})
    return as_columns(rows)


def at_action(system: rv.System, action: float) -> rv.System:
    """The system with its noise scaled until the likeliest split has about this action."""
    return scaled_to_action(system, action, rv.splits)


def scaled_to_action(system: rv.System, action: float, search: Callable) -> rv.System:
    """The same for the likeliest event that `search` finds, which is `rv.splits` or `rv.trips`."""
    for _ in range(_ACTION_ITERATIONS):
        event = search(system, 1)[0]
        if abs(event.action / action - 1) < _ACTION_RTOL:
            break
        # The action falls as σ to the power −λ · p / S, which is −2 for Gaussian noise.
        exponent = event.action / (event.momentum @ event.fluctuation)
        factor = (event.action / action) ** exponent
        system = rv.System(
            system.grid,
            factor * system.sigma,
            system.noise,
            system.correlation_time,
            trip_at=system.trip_at,
            relay_time=system.relay_time,
        )
    return system


def surveyed_system(seed: int, noises: list[rv.Noise]) -> rv.System:
    """A random mesh with one of these noises, a random correlation time and a random action."""
    random = np.random.default_rng([seed, 1])
    correlation_time = random.choice([10, 30, 100, 300])
    action = random.uniform(*ACTION_RANGE)
    noise = noises[random.integers(len(noises))]
    return at_action(random_mesh(seed, noise, correlation_time), action)


def compared(
    make_system: Callable[[], rv.System], seed: int, rtol: float
) -> tuple[rv.System, rv.Prediction, rv.RareSample]:
    """A system with both of its mean times. The prediction keeps its doubts, and does not warn."""
    with warnings.catch_warnings(action="ignore", category=rv.ApproximationWarning):
        system = make_system()
        theory = rv.predict(system)
    return system, theory, rv.sample_rare(system, rtol, seed, progress=False)


def predictions(seeds: list[int], noises: list[rv.Noise], rtol: float) -> dict[str, np.ndarray]:
    """`rv.predict` and `rv.sample_rare` on a mesh for each seed, at actions of 3.5 to 25."""
    rows = []
    for seed in seeds:
        system, theory, run = compared(partial(surveyed_system, seed, noises), seed, rtol)
        rows.append(
            {
                "correlation_time": system.correlation_time,
                "action": theory.action,
                "predicted": theory.mean,
                "doubted": bool(theory.doubts),
                "sampled": run.mean,
                "stderr": run.stderr,
                "direct": run.method == "direct",
            }
        )
    return as_columns(rows)


def survey(name: str) -> dict[str, np.ndarray]:
    """The stored `predictions` for "Gaussian" noise, or else for noises with jumps."""
    if name == "Gaussian":
        return STORE(predictions, list(range(12_000, 12_100)), [rv.Noise()], rtol=0.02)
    mild = [FINE_JUMPS, -FINE_JUMPS, SMALL_JUMPS, -SMALL_JUMPS, LARGE_JUMPS]
    measured = [rv.Noise.from_cumulants(each) for each in CUMULANTS.values()]
    noises = mild + mild + measured  # a mild noise is drawn twice as often as a measured one
    return STORE(predictions, list(range(14_000, 14_064)), noises, rtol=0.03)
