"""Random meshed grids, and a plain search for their likeliest fold, apart from the library's."""

import warnings

import numpy as np
from numba import njit

import rarevents as rv

from .paper import CUMULANTS
from .runs import STORE

PROMISES = {"Gaussian": 0.08, "jumps": 0.15}  # of `rv.predict`, where it does not warn
KINDS = ("small world", "ring", "lattice", "scale-free")


def _lines(kind: str, size: int, random: np.random.Generator) -> list[tuple[int, int]]:
    ring = [(node, (node + 1) % size) for node in range(size)]
    if kind == "ring":
        return ring + [tuple(random.choice(size, 2, replace=False)) for _ in range(size // 8)]
    if kind == "small world":
        rewired = random.random(size) < 0.3
        far = np.where(rewired, random.integers(2, size - 1, size), 2)
        return ring + [(node, (node + far[node]) % size) for node in range(size)]
    if kind == "lattice":
        width = int(size**0.5)
        rows = [(node - 1, node) for node in range(size) if node % width]
        return rows + [(node - width, node) for node in range(width, size)]
    lines = [(0, 1)]
    for node in range(2, size):  # each newcomer joins the ends of two earlier lines
        lines += [(end, node) for end in random.choice(np.ravel(lines), 2)]
    return lines


def random_mesh(seed: int, noise: rv.Noise | None = None, correlation_time=30.0) -> rv.System:
    """5 to 24 unequal nodes at a margin of 5 to 35 %, of which most are noisy."""
    random = np.random.default_rng(seed)
    size = int(random.integers(5, 25))
    coupling = np.zeros((size, size))
    for i, j in _lines(KINDS[seed % len(KINDS)], size, random):
        coupling[i, j] = coupling[j, i] = random.uniform(3, 12)
    power, inertia = random.normal(size=size), random.uniform(0.02, 0.2, size)
    grid = rv.Grid(power - power.mean(), inertia, inertia * random.uniform(1, 6, size), coupling)
    sigma = random.uniform(0.1, 0.3, size) * (random.random(size) < 0.6)
    sigma[random.integers(size)] = 0.2
    grid = grid.at_margin(random.uniform(0.05, 0.35))
    return rv.System(grid, sigma, noise or rv.Noise(), correlation_time)


@njit
def _flows(coupling, angle):
    """The power that leaves each node, and its derivative by the angles."""
    outflow, laplacian = np.zeros(len(angle)), np.zeros(coupling.shape)
    for i, j in np.ndindex(coupling.shape):
        if coupling[i, j]:
            outflow[i] += coupling[i, j] * np.sin(angle[i] - angle[j])
            laplacian[i, j] = -coupling[i, j] * np.cos(angle[i] - angle[j])
            laplacian[i, i] -= laplacian[i, j]
    return outflow, laplacian


@njit
def _balanced(coupling, power, start):
    """Newton's method. Also returns whether it found a stable state near `start`."""
    angle, before = start.copy(), np.inf
    while True:
        outflow, laplacian = _flows(coupling, angle)
        mismatch, stiffness = np.linalg.norm(power - outflow), laplacian[1:, 1:].copy()
        if mismatch < 1e-8:
            return angle, np.linalg.eigvalsh(stiffness)[0] > 0
        if not mismatch < 0.7 * before or np.abs(angle - start).max() > 1:
            return angle, False
        angle[1:] += np.linalg.solve(stiffness, (power - outflow)[1:])
        before = mismatch


@njit
def _ray(coupling, power, rest, push):
    """How many times `push` can be added to the power, and the softest motion at that point."""
    reached, angle, step = 0.0, rest, coupling.max() / np.abs(push).max()
    while step > 1e-5 * reached:
        moved, stable = _balanced(coupling, power + (reached + step) * push, angle)
        if stable:
            reached, angle = reached + step, moved
        else:
            step /= 3
    lifted = _flows(coupling, angle)[1] + coupling.max()  # lifts the common rotation
    return reached, np.linalg.eigh(lifted)[1][:, 0].copy()


def plain_search(system: rv.System, starts: int = 30) -> float:
    """The least action at which a ray of Gaussian noise was seen to lose the operating point.

    With p = B z and z standard normal, each ray in z is followed to its fold, and then turned to
    the normal there. The first rays push each node either way; `starts` more are random.
    """
    grid, size = system.grid, len(system.sigma)
    spread = np.diag(system.sigma * np.sqrt(system.correlation_time / 2))[:, system.sigma > 0]
    spread = spread - np.outer(grid.damping / grid.damping.sum(), spread.sum(axis=0))
    arrays = np.array(grid.coupling), np.array(grid.power), grid.operating_point()
    axes = np.eye(spread.shape[1])
    random = np.random.default_rng(size).normal(size=(starts, len(axes)))
    least = np.inf
    for z in (*axes, *-axes, *random):
        before = np.inf
        for turn in range(40):
            push = spread @ z / np.linalg.norm(z)
            distance, mode = _ray(*arrays, push)
            least = min(least, action := distance**2 / 2)
            if action > (1 - 1e-3) * before or (turn > 2 and action > 2 * least):
                break
            z, before = spread.T @ mode * np.sign(mode @ push), action
    return least


def plain_actions(count: int) -> np.ndarray:
    return np.array([plain_search(random_mesh(seed)) for seed in range(count)])


def searched_actions(count: int) -> dict[str, np.ndarray]:
    """The library's least action for the same meshes, and whether it had a doubt."""
    rows = []
    for seed in range(count):
        with warnings.catch_warnings(record=True, action="always") as caught:
            rows.append((rv.splits(random_mesh(seed), 1)[0].action, len(caught)))
    actions, doubts = np.transpose(rows)
    return {"action": actions, "doubted": doubts > 0}


def at_action(system: rv.System, action: float) -> rv.System:
    """With the noise scaled until the likeliest fold costs about so much."""
    for _ in range(8):
        split = rv.splits(system, 1)[0]
        if abs(split.action / action - 1) < 0.01:
            break
        # The action falls as σ to the power −λ · p / S, which is −2 for Gaussian noise.
        factor = (split.action / action) ** (split.action / (split.momentum @ split.fluctuation))
        system = rv.System(
            system.grid, factor * system.sigma, system.noise, system.correlation_time
        )
    return system


def surveyed_system(seed: int, noises: list[rv.Noise]) -> rv.System:
    random = np.random.default_rng([seed, 1])
    time, action = random.choice([10, 30, 100, 300]), random.uniform(3.5, 25)
    return at_action(random_mesh(seed, noises[random.integers(len(noises))], time), action)


def predictions(seeds: list[int], noises: list[rv.Noise], rtol: float) -> dict[str, np.ndarray]:
    """`rv.predict` and `rv.sample_rare` on a mesh for each seed, at actions of 3.5 to 25."""
    rows = []
    for seed in seeds:
        with warnings.catch_warnings(action="ignore", category=rv.ApproximationWarning):
            system = surveyed_system(seed, noises)
            theory = rv.predict(system)
        run = rv.sample_rare(system, rtol, seed, progress=False)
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
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def survey(name: str) -> dict[str, np.ndarray]:
    if name == "Gaussian":
        return STORE(predictions, list(range(12_000, 12_100)), [rv.Noise()], 0.02)
    fine, small = rv.Noise([0.6, -0.3], [1, 2]), rv.Noise([1.5, -1], [0.1, 0.2])
    mild = [fine, -fine, small, -small, rv.Noise([5, -2], [0.016, 0.025])]
    noises = 2 * mild + [rv.Noise.from_cumulants(each) for each in CUMULANTS.values()]
    return STORE(predictions, list(range(14_000, 14_064)), noises, 0.03)
