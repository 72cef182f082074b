"""Grids with ratings: random ones that test `predict`, and real cases at their own load."""

import warnings
from functools import cache, partial

import numpy as np

import rarevents as rv

from .comparisons import WIND
from .measured import noise_of
from .meshes import (
    ACTION_RANGE,
    FINE_JUMPS,
    LARGE_JUMPS,
    SMALL_JUMPS,
    compared,
    random_mesh,
    scaled_to_action,
)
from .runs import STORE, as_columns, concatenated
from .studies import case_path

CASES = ("case39", "case24_ieee_rts", "case_RTS_GMLC", "case30", "case_ACTIVSg200")
RELAY_TIMES = (5, 10, 30, 60, 300)  # seconds


@cache
def case(name: str) -> rv.Grid:
    """A MATPOWER case, read without its warnings."""
    with warnings.catch_warnings(action="ignore", category=rv.DataWarning):
        return rv.read_grid(case_path(name))


def at_action(system: rv.System, action: float) -> rv.System:
    """The system with its noise scaled until the likeliest trip has about this action."""
    return scaled_to_action(system, action, rv.trips)


def rated_mesh(seed: int, random: np.random.Generator) -> tuple[rv.Grid, np.ndarray]:
    """A random mesh in which most lines have a rating, and the strength of its noise."""
    mesh = random_mesh(seed)
    grid = mesh.grid.at_margin(random.uniform(0.4, 0.7))
    angle = grid.operating_point()
    flow = np.abs(grid.coupling * np.sin(angle[:, None] - angle))
    ratings = (flow + 0.15 * grid.coupling) * random.uniform(1, 1.6, flow.shape)
    has_rating = random.random(flow.shape) < 0.85
    upper = np.triu(np.where(has_rating, ratings, 0.0))
    rated = rv.Grid(grid.power, grid.inertia, grid.damping, grid.coupling, ratings=upper + upper.T)
    return rated, mesh.sigma


def _is_case39(seed: int) -> bool:
    return seed % 5 == 0


def surveyed_system(seed: int, noises: list[rv.Noise]) -> rv.System:
    """A random system with instant relays. Every fifth is the 39-bus case, the others meshes."""
    random = np.random.default_rng([seed, 2])
    if _is_case39(seed):
        grid = case("case39")
        sigma = 0.01 * grid.inertia * random.uniform(0, 1, 39) ** 2
    else:
        grid, sigma = rated_mesh(seed, random)
    noise = noises[random.integers(len(noises))]
    correlation_time = random.choice([10, 30, 100, 100, 100, 300])
    system = rv.System(grid, sigma, noise, correlation_time, trip_at=1)
    return at_action(system, random.uniform(*ACTION_RANGE))


def trip_predictions(seeds: list[int], noises: list[rv.Noise], rtol: float) -> dict:
    """The ratio of `rv.predict` to `rv.sample_rare`, on a `surveyed_system` for each seed."""
    rows = []
    for seed in seeds:
        system, theory, run = compared(partial(surveyed_system, seed, noises), seed, rtol)
        rows.append(
            {
                "correlation_time": system.correlation_time,
                "action": theory.action,
                "doubted": bool(theory.doubts),
                "case39": _is_case39(seed),
                "ratio": theory.mean / run.mean,
                "error": run.stderr / run.mean,
            }
        )
    return as_columns(rows, float)


def relayed_system(seed: int) -> rv.System:
    """Odd seeds are meshes, and even ones real cases with noise at random buses of any kind.

    Half of each have Gaussian noise, and half the turbine's.
    """
    random = np.random.default_rng([seed, 3])
    if seed % 2 == 1:
        grid, sigma = rated_mesh(int(random.integers(10**9)), random)
    else:
        grid = case(random.choice(CASES))
        sigma = np.zeros(len(grid.power))
        buses = random.choice(len(sigma), random.integers(2, 9), replace=False)
        sigma[buses] = random.uniform(0.01, 0.03, len(buses))
    time = random.choice([30, 100, 100, 300, 1000])
    relay_time = random.choice(RELAY_TIMES)
    time = float(max(time, relay_time / 3))
    noise = noise_of("turbine", time) if seed % 4 > 1 else rv.Noise()
    system = rv.System(grid, sigma, noise, time, trip_at=1, relay_time=float(relay_time))
    return at_action(system, random.uniform(*ACTION_RANGE))


def relay_sample(seed: int, rtol: float) -> dict:
    """`rv.sample_rare` on one `relayed_system`."""
    with warnings.catch_warnings(action="ignore", category=rv.LongRunWarning):
        run = rv.sample_rare(relayed_system(seed), rtol, seed, progress=False)
    return {"mean": run.mean, "stderr": run.stderr, "balanced": run.scheme == "balanced"}


def relay_samples(seeds: list[int], rtol: float) -> dict:
    """`relay_sample` for each seed."""
    return as_columns([relay_sample(seed, rtol) for seed in seeds])


def relay_predictions(seeds: list[int]) -> dict:
    """`rv.predict` on the `relayed_system` of each seed."""
    rows = []
    for seed in seeds:
        with warnings.catch_warnings(action="ignore", category=rv.ApproximationWarning):
            theory = rv.predict(relayed_system(seed))
        rows.append(
            {"predicted": theory.mean, "action": theory.action, "doubted": bool(theory.doubts)}
        )
    return as_columns(rows)


def relay_survey() -> dict:
    """The samples are stored apart and in parts, since they take far longer than the theory."""
    seeds = np.arange(32_000, 32_100)
    parts = [STORE(relay_samples, part.tolist(), rtol=0.04) for part in np.split(seeds, 5)]
    sampled = concatenated(parts)
    kinds = {"mesh": seeds % 2 == 1, "turbine": seeds % 4 > 1}
    return sampled | kinds | STORE(relay_predictions, seeds.tolist())


def survey(name: str) -> dict:
    """The stored `trip_predictions` for "Gaussian" noise, or else for noises with jumps."""
    if name == "Gaussian":
        return STORE(trip_predictions, list(range(21_000, 21_100)), [rv.Noise()], rtol=0.03)
    noises = [FINE_JUMPS, -FINE_JUMPS, SMALL_JUMPS, LARGE_JUMPS, WIND]
    return STORE(trip_predictions, list(range(22_000, 22_040)), noises, rtol=0.04)
