"""The two measured series of the book, of which only statistics and one picture are kept."""

import os
import warnings
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import lfilter

import rarevents as rv

from .plots import LOOK, keep
from .runs import STORE, named_by_module

SOURCES = {
    "turbine": {
        "file": "wind/engie_turbine_2s.csv.gz",
        "hours": (0, 24),
        "credit": "ENGIE Laborelec, MORE project (Horizon 2020)",
    },
    "irradiance": {
        "file": "solar/livermore_ghi_2s.csv.gz",
        "hours": (6, 18),
        "credit": "Sandia National Laboratories, Wavelet Variability Model sample data",
    },
}
SETTINGS = {"lags": (2, 4, 10, 20, 60, 120, 300), "windows": (900, 1800, 3600, 14400), "seed": 0}
DETREND = 3600


def data_path(file: str) -> Path:
    if "RAREVENTS_DATA" not in os.environ:
        raise FileNotFoundError(f"these statistics need {file}; set RAREVENTS_DATA to its folder")
    return Path(os.environ["RAREVENTS_DATA"], file)


def histogram(increments: np.ndarray) -> dict[str, np.ndarray]:
    """Standardized increments in bins, each at the mean of its values.

    The bins are finest at the peak, where a fit's own bins would otherwise alias with them.
    """
    values = (increments - increments.mean()) / increments.std()
    stretched = 400 * np.arcsinh(2 * values)
    index = np.rint(stretched - stretched.min()).astype(int)
    counts, sums = np.bincount(index), np.bincount(index, values)
    return {"increments": sums[counts > 0] / counts[counts > 0], "weights": counts[counts > 0]}


@named_by_module
def summary(file: str, hours: Any, credit: str, lags: Any, windows: Any, seed: int) -> dict:
    whole = rv.read_series(data_path(file))
    series = whole.during(*hours)
    steps = series.increments()
    with warnings.catch_warnings(action="ignore", category=rv.DataWarning):  # the chapter tells
        fit = rv.calibrate(whole, detrend=DETREND, hours=hours)
        slower = rv.calibrate(whole, 20, detrend=DETREND, hours=hours)
        times = [rv.calibrate(whole, detrend=w, hours=hours).correlation_time for w in windows]
    return {
        "credit": credit,
        "count": len(steps),
        "zeros": np.mean(steps == 0),
        "persistence": np.corrcoef(steps[1:], steps[:-1])[0, 1],
        "cumulants": rv.cumulants(steps, 12),
        "histograms": {str(lag): histogram(series.increments(lag)) for lag in lags},
        "correlation_times": times,
        "noise": fit.noise,
        "sigma": fit.sigma,
        "slower_sigma": slower.sigma,
        "bootstrap": fit.bootstrap(count=400, seed=seed)._asdict(),
        "lags": fit.check_lags(lags)._asdict(),
        "slower_lags": slower.check_lags(lags)._asdict(),
    }


def load(name: str) -> dict:
    return STORE(summary, **SOURCES[name], **SETTINGS)


def draw() -> None:
    """Two hours of each series, beside two hours of the model that was fitted to it."""
    fig, axes = plt.subplots(2, 2, sharex=True, sharey="row", figsize=(6.8, 4))
    for row, (name, source), unit in zip(axes, SOURCES.items(), ["kW", "W/m²"], strict=True):
        fit = rv.calibrate(
            rv.read_series(data_path(source["file"])), detrend=DETREND, hours=source["hours"]
        )
        middle = len(fit.series.values) // 2
        kicks = fit.sigma * fit.noise.increments(2, 3600, seed=0)
        generated = lfilter([1], [1, -np.exp(-2 / fit.correlation_time)], kicks)
        curves = {
            "measured": fit.series.values[middle - 1800 : middle + 1800],
            "generated": generated,
        }
        for ax, (title, values) in zip(row, curves.items(), strict=True):
            ax.plot(np.arange(3600) / 30, values, lw=0.6, color=LOOK[name]["color"])
            ax.set_title(f"{name}, {title}")
        row[0].set_ylabel(f"fluctuation ({unit})")
    fig.supxlabel("time (minutes)", fontsize=10)
    keep(fig, "series")
