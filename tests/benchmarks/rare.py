"""Rare sampling against the paper's typical direct point, and its growth with the action."""

import numpy as np
from timing import best_time, job

import rarevents as rv
from booktools.paper import WIND_CUMULANTS
from rarevents._theory import slip


def rare_cost(system):
    runs = [rv.sample_rare(system, 0.03, seed, progress=False) for seed in range(5)]
    return np.mean([(run.seconds, run.simulated / run.dt) for run in runs], axis=0)


def cold_prediction(system):
    slip._solved_wall.cache_clear()
    return rv.predict(system)


def measure():
    rv.sample_rare(rv.brazil("a", 0.05), 0.3)
    direct = min(rv.sample(rv.brazil("a", 0.092316), progress=False).seconds for _ in range(3))
    jobs = [job("sample, 6,000 samples at 6,400 s", direct)]
    windy = rv.brazil("a", 0.05, rv.Noise.from_cumulants(WIND_CUMULANTS))
    systems = {"the README's example": rv.brazil("a", 0.038), "wind, two days": windy}
    systems |= {f"action {s}": rv.brazil("a", 0.092316 * (3.6 / s) ** 0.5) for s in (10, 20, 40)}
    for name, system in systems.items():
        seconds, steps = rare_cost(system)
        note = f"{seconds / direct:.2f} times the first; {steps / 1e6:.0f} million steps"
        jobs.append(job(f"sample_rare, {name}", seconds, note))
    seconds, _ = best_time(lambda: cold_prediction(windy))
    return {"jobs": [*jobs, job("predict, wind, with its constant", seconds)]}
