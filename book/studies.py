"""Long computations of which the book stores only a summary."""

import warnings
from itertools import pairwise
from typing import Any

import rarevents as rv
from rarevents._collocation import Problem
from rarevents._optimal_path import _iamm_stages, _result


def mean_time(system: rv.System, samples: int, seed: int, dt: float, scheme: str) -> dict[str, Any]:
    """`rv.sample` with only the first few times kept, which is enough to check it again."""
    with warnings.catch_warnings(action="ignore", category=rv.CoarseStepWarning):  # on purpose
        run = rv.sample(system, samples, seed, dt=dt, scheme=scheme, progress=False)
    return {"mean": run.mean, "stderr": run.stderr, "times": run.times[:32]}


def iamm_stages(system: rv.System) -> list[rv.OptimalPath]:
    """The paper's method on its 200 and 800 points, before the library judges the result."""
    problem = Problem(system, rv.splits(system, 1)[0])
    stages = _iamm_stages(problem)
    return [_result(problem, path, finer.action) for path, finer in pairwise(stages)]
