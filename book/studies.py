"""Long computations of which the book stores only a summary."""

import warnings
from typing import Any

import rarevents as rv


def mean_time(system: rv.System, samples: int, seed: int, dt: float, scheme: str) -> dict[str, Any]:
    """`rv.sample` with only the first few times kept, which is enough to check it again."""
    with warnings.catch_warnings(action="ignore", category=rv.CoarseStepWarning):  # on purpose
        run = rv.sample(system, samples, seed, dt=dt, scheme=scheme, progress=False)
    return {"mean": run.mean, "stderr": run.stderr, "times": run.times[:32]}
