"""All that only runs of format 1 need: how they are found, and what may be wrong with them.

The two releases that wrote this format both call themselves 0.1.0. The later one knew ratings.
"""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from rarevents._mean_time.predict.predict import Prediction
from rarevents._mean_time.rare.sample_rare import RareSample
from rarevents._mean_time.sample import Sample, warn_if_beyond_record
from rarevents._paper.model import System, largest_jumps
from rarevents._paper.model.grid import parallel_circuits
from rarevents._paper.reductions.splits import check_grid, chosen_split
from rarevents._records.replay.replay import Replay
from rarevents._records.series import Series, doubts_of_interval
from rarevents._trips.failure_modes import likeliest_failures, likeliest_trips
from rarevents._trips.time_step import checked_step

from .archive import StoredRun
from .names import (
    BESIDE_THE_EQUATIONS,
    HOW_IT_RUNS,
    RATINGS,
    Call,
    Fields,
    digest_name,
    fingerprint,
    rounded,
)
from .recorded_warnings import Recorded, recording

_NOT_RECORDED = BESIDE_THE_EQUATIONS | {("System", "support")}
_MOST_MODES = 100  # the number of failure modes at which the search of 0.1.0 stopped


def file_names(call: Call) -> list[str]:
    """What the later release called the run of this call, and what the earlier one did."""
    left_out = (*HOW_IT_RUNS, "self")
    arguments = {key: value for key, value in call.arguments.items() if key not in left_out}

    def name_without(ignored: Fields) -> str:
        key = [call.function, fingerprint(arguments, ignored, rounded)]
        return digest_name(call.function, json.dumps(key, sort_keys=True))

    earlier = name_without(_NOT_RECORDED | RATINGS)
    takes_grid = any(type(each).__name__ == "Grid" for each in arguments.values())
    if call.module is not None or call.function == "rarevents.cascade" or takes_grid:
        return [name_without(_NOT_RECORDED), earlier]
    return [earlier]  # for the other methods, ratings counted only with trip_at


def is_run_of(call: Call, stored: StoredRun) -> bool:
    """Some different calls got one name, so the arguments that were recorded must agree too."""
    ignored = call.without_effect | _NOT_RECORDED
    if not stored.knows_ratings:
        ignored = ignored | RATINGS
    recorded = stored.run.arguments
    given = {key: call.arguments.get(key) for key in recorded}
    return fingerprint(given, ignored, rounded) == fingerprint(recorded, ignored, rounded)


def faults(call: Call, stored: StoredRun) -> Iterator[str]:
    """Why this run may be wrong for this call."""
    given = {name for name, value in call.arguments.items() if value is not None}
    unrecorded = given - set(stored.run.arguments)
    if "self" in unrecorded and not isinstance(call.arguments["self"], str):
        yield "it does not record the method's object, and may belong to another"
    others = sorted({*unrecorded, *call.files} - {"self"})
    if others:
        yield f"it does not record what {' and '.join(others)} held, which may have changed"
    if call.module is None:
        method = call.function.removeprefix("rarevents.")
        yield from _of_method(method, call.arguments, stored.run.result, stored.knows_ratings)


def lost_warnings(call: Call, result: Any) -> list[Recorded]:
    """Format 1 recorded no warnings. These are the ones that its result or its call still shows."""
    found = []
    if isinstance(result, Prediction) and result.doubts:
        message = f"the prediction may be off: {'; '.join(result.doubts)}"
        found.append((message, ["rarevents.ApproximationWarning"]))
    if isinstance(result, Replay):
        doubts = _doubts_of_replay(call.arguments.get("series"), result)
        found += [(doubt, ["rarevents.DataWarning"]) for doubt in doubts]
    system = call.arguments.get("system")
    with recording() as given:
        if call.function == "rarevents.sample" and call.arguments["dt"] is not None:
            checked_step(call.arguments["system"], result.scheme, result.dt)
        if isinstance(system, System) and isinstance(result, Prediction | Sample | RareSample):
            warn_if_beyond_record(system)
    return found + given


def _doubts_of_replay(series: Any, result: Replay) -> list[str]:
    played = series if isinstance(series, list | tuple) else [series]
    intervals = [each.interval for each in played if isinstance(each, Series)]
    doubts = doubts_of_interval(max(intervals, default=0))
    if not result.count:
        doubts.append("the record holds no event, so the mean time is only a lower bound")
    return doubts


def _of_method(
    method: str, arguments: dict[str, Any], result: Any, knows_ratings: bool
) -> Iterator[str]:
    if method == "replay" and _plays_one_series_at_several_nodes(arguments):
        yield "its error counts a gust anew at each node that plays the series"
    system = arguments.get("system")
    if not isinstance(system, System):
        return
    split = arguments.get("split")
    meshed = len(system.grid.lines) >= len(system.sigma)  # a tree has fewer lines than nodes
    finds_split = method in ("predict", "splits", "two_area", "overload", "optimal_path")
    if split is not None:
        if not _split_fits(method, system, split):
            yield "its split belongs to another grid"
    elif finds_split and meshed and not knows_ratings:
        yield "its search could miss the likeliest split of a meshed grid"
    if method == "cascade" and len(parallel_circuits(system.grid).ends):
        yield "it opens all parallel circuits of a line at once"
    searches = method in ("predict", "sample", "sample_rare") and not (split or arguments.get("dt"))
    if searches and any(trip.twin for trip in likeliest_trips(system).failures):
        yield "it overlooks the swings of a line in series with an equal one"
    if method == "sample_rare":
        yield from _of_rare_sample(system, result)
    if method == "predict":
        yield from _of_prediction(system, result, knows_ratings)


def _plays_one_series_at_several_nodes(arguments: dict[str, Any]) -> bool:
    if not isinstance(arguments["series"], Series):
        return False
    scale = arguments["scale"]
    return np.ndim(scale) == 0 or bool(np.count_nonzero(scale) > 1)


def _split_fits(method: str, system: System, split: Any) -> bool:
    try:
        if method in ("two_area", "overload"):  # these need only the same cut
            chosen_split(system, split, area_only=True)
        else:
            check_grid(system, split)
    except ValueError:
        return False
    return True


def _of_rare_sample(system: System, result: Any) -> Iterator[str]:
    if result.method == "weighted ensemble":
        yield "its sampler could miss the likeliest split"
    elif result.method != "direct" and _has_too_many_modes(system):
        yield f"it aimed at only {_MOST_MODES} of the failure modes"


def _has_too_many_modes(system: System) -> bool:
    if 2 * len(system.grid.lines) <= _MOST_MODES:  # a small grid needs no search
        return False
    return len(likeliest_failures(system).failures) > _MOST_MODES


def _of_prediction(system: System, result: Any, knows_ratings: bool) -> Iterator[str]:
    relative_rates = np.exp(result.log_times.min() - result.log_times)
    rate_of_others = relative_rates.sum() - 1
    if len(result.splits) >= _MOST_MODES:
        yield f"it counts only {_MOST_MODES} failure modes"
    elif rate_of_others > 0.01:  # else their overlap does not matter
        yield "it can lose the rate of failure modes that overlap"
    if any("180° before anything folds" in doubt for doubt in result.doubts):
        yield "it leaves out a weak line that passes 180°"
    if not knows_ratings and largest_jumps(system).any():
        yield "it can lose the skewness of small jumps, and lacks warnings that jumps now get"
