"""Optimal paths over the range of systems that the paper discusses."""

import itertools

from timing import best_time, job

import rarevents as rv
from booktools.paper import WIND_CUMULANTS


def measure():
    wind, jobs = rv.Noise.from_cumulants(WIND_CUMULANTS), []
    problems = list(itertools.product("abc", (rv.Noise(), wind, -wind), (1, 10, 100, 300)))
    for name, reduce in [
        ("two areas, 12 dimensions", rv.two_area),
        ("full grid, 36 dimensions", None),
    ]:
        times = []
        for variant, noise, time in problems:
            system = rv.brazil(variant, 0.4 / time**0.5, noise, time)
            system = reduce(system) if reduce else system
            times.append(best_time(lambda system=system: rv.optimal_path(system), 1)[0])
        jobs.append(job(name, max(times), f"median {sorted(times)[len(times) // 2]:.2f} s"))
    return {"jobs": jobs}
