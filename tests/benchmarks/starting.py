"""The wait from the start of Python to the first result."""

import os
import subprocess
import sys
import tempfile

from timing import best_time, job

SYSTEM = "import rarevents as rv; system = rv.brazil('a', 0.2)"
SAMPLE = f"{SYSTEM}; rv.sample(system, 1)"


def fresh_python(code, repeats=7, **variables):
    command, environment = [sys.executable, "-c", code], os.environ | variables
    return best_time(lambda: subprocess.run(command, check=True, env=environment), repeats)[0]


def measure():
    scipy = fresh_python("import scipy.optimize, scipy.sparse.linalg")
    times = {
        "import scipy's optimizers and sparse solvers": scipy,
        "import rarevents, and make a system": fresh_python(SYSTEM),
        "the same, and predict": fresh_python(f"{SYSTEM}; rv.predict(system)"),
        "the same, and sample once": fresh_python(SAMPLE),
    }
    with tempfile.TemporaryDirectory() as empty:
        times["the very first sample, which compiles"] = fresh_python(
            SAMPLE, 1, NUMBA_CACHE_DIR=empty
        )
    jobs = [job(name, t, f"{t / scipy:.1f} times SciPy's import") for name, t in times.items()]
    return {"jobs": jobs}
