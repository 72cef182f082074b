"""Rare sampling against the paper's typical direct point, and its growth with the action."""

import warnings

import numpy as np
from timing import best_time, job

import rarevents as rv
from booktools.paper import WIND_CUMULANTS
from booktools.studies import case_path
from rarevents._mean_time.predict import fold_delay


def at_action_12(system):
    sigma = system.sigma * (rv.splits(system, 1)[0].action / 12) ** 0.5
    return rv.System(system.grid, sigma, correlation_time=system.correlation_time)


def direct_cost():
    return min(rv.sample(rv.brazil("a", 0.092316), progress=False).seconds for _ in range(2))


def rare_cost(system, rtol=0.03):
    seeds = range(5 if len(system.sigma) < 1000 else 2)
    runs = [rv.sample_rare(system, rtol, seed, progress=False) for seed in seeds]
    return np.mean([(run.seconds, run.simulated / run.dt) for run in runs], axis=0)


def cold_prediction(system):
    fold_delay._solved_level.cache_clear()
    return rv.predict(system)


def measure():
    rv.sample_rare(rv.brazil("a", 0.05), 0.3)
    jobs = [job("sample, 6,000 samples at 6,400 s", direct_cost())]
    windy = rv.brazil("a", 0.05, rv.Noise.from_cumulants(WIND_CUMULANTS))
    systems = {"the README's example": rv.brazil("a", 0.038), "wind, two days": windy}
    systems |= {f"action {s}": rv.brazil("a", 0.092316 * (3.6 / s) ** 0.5) for s in (10, 20, 40)}
    systems["action 12, correlation time 1 s"] = at_action_12(rv.brazil(correlation_time=1))
    for name in ("case118", "case1354pegase"):
        with warnings.catch_warnings(action="ignore", category=rv.DataWarning):
            grid = rv.read_grid(case_path(name)).at_margin(0.1)
        systems[f"action 12, {name}"] = at_action_12(rv.System(grid, grid.inertia))
    for name, system in systems.items():
        direct = direct_cost()  # anew, since a shared machine's speed drifts
        seconds, steps = rare_cost(system)
        note = f"{seconds / direct:.2f} direct points; {steps / 1e6:.0f} million steps"
        jobs.append(job(f"sample_rare, {name}", seconds, note))
    seconds, _ = best_time(lambda: cold_prediction(windy))
    return {"jobs": [*jobs, job("predict, wind, on its first call", seconds)]}
