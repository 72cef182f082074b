"""The wait from the start of Python to the first result."""

import os
import subprocess
import sys
import tempfile

import numpy as np
from timing import best_time, job

SYSTEM = "import rarevents as rv; system = rv.brazil('a', 0.2)"
SAMPLE = f"{SYSTEM}; rv.sample(system, 1)"


def fresh_python(code, **variables):
    command, environment = [sys.executable, "-c", code], os.environ | variables
    return best_time(lambda: subprocess.run(command, check=True, env=environment), 1)[0]


def measure():
    programs = {
        "import SciPy's optimizers and solvers": "import scipy.optimize, scipy.sparse.linalg",
        "import rarevents, and make a system": SYSTEM,
        "the same, and predict": f"{SYSTEM}; rv.predict(system)",
        "the same, and sample once": SAMPLE,
    }
    # In turns, since a shared machine's speed drifts.
    rounds = [[fresh_python(code) for code in programs.values()] for _ in range(9)]
    best = np.min(rounds, axis=0).tolist()
    times, scipy = dict(zip(programs, best, strict=True)), best[0]
    with tempfile.TemporaryDirectory() as empty:
        times["the very first sample, which compiles"] = fresh_python(SAMPLE, NUMBA_CACHE_DIR=empty)
    jobs = [job(name, t, f"{t / scipy:.1f} times SciPy's import") for name, t in times.items()]
    return {"jobs": jobs}
