"""The book's stored runs against fresh ones, so that none outlives a change of the physics."""

import json
import types
import warnings
import zipfile

import numpy as np
import pytest
from cases import data_file
from chapters import BOOK

import rarevents as rv
from booktools import europe, far_tails, farms, measured, meshes, operation, rated, records, studies


def repeats(run):
    """Whether the first trajectories of a sampling run come out again."""
    stored = run.result["times"] if isinstance(run.result, dict) else run.result.times
    fresh = rv.sample(**run.arguments | {"samples": 16}).times
    # Another processor may round differently, which can change the fate of a close call.
    return np.mean(np.isclose(fresh, stored[:16], rtol=1e-3)) > 0.7


def alike(fit, model):
    stored = model["sigma"], model["correlation_time"], model["noise"].cgf(0.05)
    return np.allclose([fit.sigma, fit.correlation_time, fit.noise.cgf(0.05)], stored, rtol=0.02)


def summarizes(run):
    """Whether the fits of a measured series come out again."""
    series = rv.read_series(data_file(run.arguments["file"]))
    return all(
        alike(measured.quiet_fit(series, lag, detrend=3600, hours=run.arguments["hours"]), model)
        for lag, model in [(2, run.result["models"]["2"]), (None, run.result["models"]["default"])]
    )


def refits_alike(run):
    data_file(run.arguments["file"])
    (first,) = measured.refits(**run.arguments | {"count": 1})
    return alike(types.SimpleNamespace(**first), run.result[0])


def correlates_alike(run):
    data_file(run.arguments["file"])
    fresh, stored = measured.sensor_field(**run.arguments)["measures"], run.result["measures"]
    return all(np.allclose(fresh[k]["correlation"], stored[k]["correlation"]) for k in stored)


def replays_alike(run):
    """The record's splits at every fifth level, and the default fit's times for them."""
    series, hours = rv.read_series(data_file(run.arguments["file"])), run.arguments["hours"]
    if "windows" in run.arguments:
        stored = run.result[0]
        fit, times = rv.calibrate(series.during(*hours), detrend=stored["window"]), stored["times"]
    else:
        stored = run.result
        fit, times = rv.calibrate(series, detrend=3600, hours=hours), stored["default"]
    rows = stored["rows"][::5]
    counts = [rv.replay(records.GRID, fit.series, row[1] * records.NODE).count for row in rows]
    same_splits = np.allclose(counts, rows[:, 2], rtol=0.01, atol=1)
    return same_splits and np.allclose(records.predicted(fit, rows), times[::5], rtol=0.1)


def has_the_action(run):
    """The paper's path method takes long, so its finer result is held against the fast one's."""
    return run.result[-1].action == pytest.approx(rv.optimal_path(**run.arguments).action, rel=0.01)


def is_confirmed(run):
    """Whether a quick rare run with other random numbers agrees."""
    stored = types.SimpleNamespace(**run.result) if isinstance(run.result, dict) else run.result
    fresh = rv.sample_rare(run.arguments["system"], 0.06, seed=12345, progress=False)
    return abs(np.log(fresh.mean / stored.mean)) < 4.5 * max(0.05, fresh.stderr / fresh.mean)


def escapes_alike(run):
    fresh = rv.sample(run.arguments["system"], 1).mean
    return fresh == pytest.approx(run.result["split_times"][0], rel=1e-3)


def ranks_alike(run):
    data_file(run.arguments["file"])
    return np.allclose(
        europe.likeliest_trips(**run.arguments | {"count": 1})["rows"], run.result["rows"][0]
    )


def loads_alike(run):
    """The smaller cases of the survey."""
    small = [name for name in run.result if studies.case_path(name).stat().st_size < 50_000]
    with warnings.catch_warnings(action="ignore"):
        loading = [name for name in small if "error" not in run.result[name]]
        return all(rv.read_grid(studies.case_path(name)).power.any() for name in loading)


def searches_alike(run):
    """A few meshes of a survey, by the library's search."""
    stored = run.result["action"] if isinstance(run.result, dict) else run.result
    return np.allclose(meshes.searched_actions(12)["action"], stored[:12], rtol=2e-3)


def predicts_alike(run):
    """The first meshes of a survey, with a quick run for each."""
    fresh = meshes.predictions(run.arguments["seeds"][:3], run.arguments["noises"], 0.15)
    stored = {name: column[:3] for name, column in run.result.items()}
    error = np.hypot(fresh["stderr"], stored["stderr"])
    return (
        np.allclose(fresh["predicted"], stored["predicted"], rtol=1e-3)
        and np.array_equal(fresh["doubted"], stored["doubted"])
        and np.all(np.abs(fresh["sampled"] - stored["sampled"]) < 4.5 * error)
    )


def predicts_trips_alike(run):
    fresh = rated.trip_predictions(run.arguments["seeds"][1:3], run.arguments["noises"], 0.15)
    stored = {name: column[1:3] for name, column in run.result.items()}
    misfit = np.log(fresh["ratio"] / stored["ratio"]) / np.hypot(fresh["error"], stored["error"])
    return np.array_equal(fresh["doubted"], stored["doubted"]) and np.all(np.abs(misfit) < 4.5)


def samples_relays_alike(run):
    """The first system in a part of the survey that takes balanced steps, which are quick."""
    k = int(run.result["balanced"].argmax())
    fresh = rated.relay_sample(run.arguments["seeds"][k], 0.15)
    error = np.hypot(fresh["stderr"], run.result["stderr"][k])
    return fresh["balanced"] and abs(fresh["mean"] - run.result["mean"][k]) < 4.5 * error


def predicts_relays_alike(run):
    fresh = rated.relay_predictions(run.arguments["seeds"][:4])
    return all(np.allclose(fresh[name], run.result[name][:4], rtol=1e-2) for name in fresh)


def counts_alike(run):
    data_file(f"wind/aemo_{run.arguments['region']}_5min.csv.gz")
    fresh = farms.dependence(**run.arguments)
    return all(np.allclose(fresh[part]["record"], run.result[part]["record"]) for part in fresh)


def contests_alike(run):
    data_file("wind/aemo_nsw_5min.csv.gz")
    fresh = farms.contests(**run.arguments | {"seeds": run.arguments["seeds"][:1]})
    return all(np.allclose(fresh[name], run.result[name][:1], rtol=0.05) for name in fresh)


def tries_alike(run):
    """The first trial."""
    if run.arguments["weather"] == "measured":
        data_file("wind/aemo_nsw_5min.csv.gz")
    fresh = farms.trial(run.arguments["weather"], run.arguments["seeds"][0])
    return all(np.allclose(fresh[name], run.result[name][0], rtol=0.05) for name in fresh)


def covers_alike(run):
    fresh = far_tails.planned_trials(run.arguments["limit"], run.arguments["seeds"][:2])
    same_rates = np.allclose(fresh["per_year"], run.result["per_year"][:2], rtol=0.05)
    return same_rates and fresh["truth"] == pytest.approx(run.result["truth"], rel=0.01)


def extrapolates_alike(run):
    fresh = far_tails.far_trials(**run.arguments | {"seeds": run.arguments["seeds"][:2]})
    same_truth = abs(fresh["truth"] - run.result["truth"]) < 4.5 * fresh["stderr"]
    return same_truth and np.allclose(fresh["low"], run.result["low"][:2], rtol=0.05)


def dispatches_alike(run):
    """The first day, and the windiest. An injection may round the other way."""
    for start in (0, 26 * 24):
        fresh = operation.dispatch(run.arguments["usable"], start, start + 24)
        for name, tolerance in {"tenths": 2, "uncurtailed": 1e-4, "cost": 0.01}.items():
            if np.abs(fresh[name] - run.result[name][start : start + 24]).max() > tolerance:
                return False
    return True


CHECKS = {
    "booktools.dispatch": dispatches_alike,
    "booktools.dependence": counts_alike,
    "booktools.contests": contests_alike,
    "booktools.trials": tries_alike,
    "booktools.planned_trials": covers_alike,
    "booktools.far_trials": extrapolates_alike,
    "booktools.relay_samples": samples_relays_alike,
    "booktools.relay_predictions": predicts_relays_alike,
    "booktools.trip_predictions": predicts_trips_alike,
    "booktools.plain_actions": searches_alike,
    "booktools.searched_actions": searches_alike,
    "booktools.predictions": predicts_alike,
    "booktools.likeliest_trips": ranks_alike,
    "studies.survey": loads_alike,
    "rarevents.sample_rare": is_confirmed,
    "studies.coverage": is_confirmed,
    "studies.escapes": escapes_alike,
    "studies.iamm_stages": has_the_action,
    "rarevents.sample": repeats,
    "studies.mean_time": repeats,
    "booktools.statistics": summarizes,
    "booktools.refits": refits_alike,
    "booktools.sensor_field": correlates_alike,
    "booktools.record_test": replays_alike,
    "booktools.record_survey": replays_alike,
}


def kind_of(path):
    """Samples that differ only in strength, time or seed go stale together, and are one kind."""
    with zipfile.ZipFile(path) as archive:
        function = json.loads(archive.read("run.json"))["function"]
    if CHECKS[function] not in (repeats, is_confirmed):
        return path.name
    arguments = rv.read_run(path).arguments
    system = arguments["system"]
    grid = system.grid.inertia.tobytes(), (system.sigma > 0).tobytes(), system.trip_at
    noises = frozenset(noise.sizes.tobytes() for noise in system.noise)
    return function, grid, noises, bool(system.relay_time), arguments.get("scheme")


RUNS = sorted((BOOK / "artifacts").glob("*.npz"))
ONE_OF_EACH_KIND = list({kind_of(path): path for path in RUNS}.values())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rarevents.CoarseStepWarning")
@pytest.mark.parametrize("path", ONE_OF_EACH_KIND, ids=lambda path: path.stem)
def test_stored_run_is_what_the_library_computes_today(path):
    run = rv.read_run(path)
    assert CHECKS[run.function](run), f"{path.name} is stale: delete it and run `make artifacts`"


def test_a_run_of_other_physics_is_noticed():
    result = rv.sample(rv.brazil("a", 0.12), 16, dt=0.1)
    arguments = {"system": rv.brazil("a", 0.12, margin=0.1), "dt": 0.1}
    assert not repeats(rv.Run("rarevents.sample", arguments, result, "", 0, ""))
