"""What ratings cost: in a step, in theory on a continent, and in its cascades."""

import os
import warnings

from timing import best_time, job

import rarevents as rv
from booktools import europe, rated
from rarevents._paper.simulation.kernel.stepping import advance, new_batch
from rarevents._trips.protection import protected_stepper


def stepping(trip_at):
    grid = rated.case("case39")
    matrices, kicks, *_ = protected_stepper(
        rv.System(grid, 1e-3 * grid.inertia, trip_at=trip_at), "implicit", 0.02
    )
    return best_time(
        lambda: advance(matrices, kicks, new_batch(matrices, kicks, 0, 0, 32), 200_000, False), 7
    )[0]


def measure():
    warnings.simplefilter("ignore")
    plain, limited = stepping(None), stepping(1)
    note = f"{limited / plain:.2f} times as long as without trip_at"
    jobs = [job("200,000 steps of 32 trajectories: case39", limited, note)]
    if "RAREVENTS_DATA" not in os.environ:
        return {"jobs": jobs}
    system = europe.system_of(**europe.SETTINGS)
    bare = rv.System(system.grid, system.sigma)
    for method, other in [(rv.trips, rv.splits), (rv.predict, rv.predict)]:
        seconds, _ = best_time(lambda method=method: method(system))
        without, _ = best_time(lambda other=other: other(bare))
        note = f"{seconds / without:.2f} times {other.__name__} without trip_at"
        jobs.append(job(f"{method.__name__}: PanTaGruEl", seconds, note))
    runs = [
        best_time(lambda trip=trip: rv.cascade(system, trip.line, trip.fluctuation), 1)
        for trip in rv.trips(system, 10)
    ]
    seconds, slowest = max(runs, key=lambda run: run[0])
    note = f"the slowest of the ten likeliest; {len(slowest.times)} circuits open"
    return {"jobs": [*jobs, job("cascade, 60 s: PanTaGruEl", seconds, note)]}
