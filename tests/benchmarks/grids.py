"""Theory on large grids, and the samplers' cost per step on stiff ones."""

import os
import warnings
from pathlib import Path

from timing import best_time, job, peak_memory

import rarevents as rv
from booktools.studies import case_path

THEORY = (
    "grid = grid.at_margin(0.1); system = rv.System(grid, 0.01 * grid.inertia); "
    "rv.splits(system, 10); rv.predict(system)"
)


def measure():
    warnings.simplefilter("ignore")
    files = [case_path(f"case{buses}pegase") for buses in (1354, 2869, 9241)]
    if "RAREVENTS_DATA" in os.environ:
        files.append(Path(os.environ["RAREVENTS_DATA"], "grids/pantagruel.h5.gz"))
    jobs = []
    for file in files:
        grid = rv.read_grid(file)
        seconds, _ = best_time(lambda grid=grid: exec(THEORY, {"rv": rv, "grid": grid}), 1)
        memory = peak_memory(f"grid = rv.read_grid({str(file)!r}); {THEORY}")
        note = f"{1000 * seconds / len(grid.power):.2f} ms a bus; {memory:,.0f} MB"
        jobs.append(
            job(f"at_margin, ten splits and predict: {file.name.split('.')[0]}", seconds, note)
        )
    for name in ("case39", "case118"):
        grid = rv.read_grid(case_path(name)).at_margin(0.1)
        unit = rv.splits(rv.System(grid, grid.inertia), 1)[0].action
        common, rare = (rv.System(grid, grid.inertia * (unit / s) ** 0.5) for s in (2, 10))
        direct, far = (
            rv.sample(common, 1000, progress=False),
            rv.sample_rare(rare, 0.1, progress=False),
        )
        for label, run, simulated in [
            ("sample, 1,000 samples at action 2", direct, direct.times.sum()),
            ("sample_rare, 10 % at action 10", far, far.simulated),
        ]:
            cost = 1e9 * run.seconds * run.dt / simulated / len(grid.lines)
            note = f"steps of {1000 * run.dt:.0f} ms; {cost:.2f} ns per step and line"
            jobs.append(job(f"{label}: {name}", run.seconds, note))
    return {"jobs": jobs}
