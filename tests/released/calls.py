"""One call for each kind of result and of argument that a `Store` can hold.

Each release stores these, and all later ones must find and open its files. So a call may be added
here, but never changed.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.signal import lfilter

import rarevents as rv

PULSES = rv.Noise([5, -2], [0.016, 0.025])
BRAZIL = rv.brazil("a", 0.1, PULSES)
RING = 1 - np.eye(3)
RATED = rv.Grid(
    [1.2, -0.6, -0.6],
    0.05,
    0.3,
    20 * RING,
    labels=[101, 102, "east"],
    ratings=RING,
    circuits=[[0, 2, 1], [2, 0, 1], [1, 1, 0]],
    positions=np.eye(3, 2),
    notes=["a ring"],
)
RELAYED = rv.System(RATED, [0.05, 0, 0], trip_at=1, relay_time=20)
SMALL_CASE = Path(__file__).with_name("ring.m")


def gusts(count, decay):
    """Whole numbers from a generator whose stream never changes."""
    kicks = np.random.RandomState(0).laplace(0, 20, count)
    return lfilter([1], [1, -decay], kicks).round()


def undated():
    return rv.read_series(gusts(4000, 0.9), interval=2)


def dated():
    """Two weeks with a gap."""
    times = pd.date_range("2024-03-01 06:00", periods=4000, freq="5min")
    power = pd.Series(gusts(4000, 0.3), times, name="farm")
    return rv.read_series(power.drop(times[500:520]))


def calibration():
    return rv.calibrate(undated(), detrend=600)


def calibrated():
    return calibration().system(BRAZIL.grid, [0, 0, 0, 0.01, 0, 0])


def line_risk():
    return rv.trip_risk(RATED, {101: dated()}, 0.02, relay_time=300).by_line[0]


def echo(value):
    return value


PLAIN = {
    "numbers": [None, True, 3, 0.1, float("inf"), np.array([1j])],
    "by label": {101: ("text", range(2))},
    "matrix": sparse.csc_array(RING),
    "path": Path("no such file"),
}

# Each gives the function, its arguments and its options.
CALLS = {
    "own function": lambda: (echo, [PLAIN], {}),
    "read_grid": lambda: (rv.read_grid, [SMALL_CASE.name], {}),
    "at_margin": lambda: (RATED.at_margin, [0.5], {}),
    "laplacian": lambda: (RATED.laplacian, [], {}),
    "brazil": lambda: (rv.brazil, ["b"], {}),
    "from_cumulants": lambda: (rv.Noise.from_cumulants, [[1, 9]], {}),
    "compound_poisson": lambda: (rv.Noise.compound_poisson, [[-1, 0, 0, 3], 2], {}),
    "Hamiltonian": lambda: (rv.Hamiltonian, [BRAZIL], {}),
    "splits": lambda: (rv.splits, [BRAZIL], {}),
    "trips": lambda: (rv.trips, [RELAYED], {}),
    "two_area": lambda: (rv.two_area, [BRAZIL], {}),
    "overload": lambda: (rv.overload, [BRAZIL], {"order": 8}),
    "optimal_path": lambda: (rv.optimal_path, [rv.two_area(rv.brazil())], {"method": "iamm"}),
    "predict, with a warning": lambda: (rv.predict, [rv.brazil("a", 1, correlation_time=1)], {}),
    "predict, of a split": lambda: (rv.predict, [rv.brazil(), rv.splits(rv.brazil())[0]], {}),
    "predict, of a trip": lambda: (rv.predict, [RELAYED, rv.trips(RELAYED)[0]], {}),
    "predict, calibrated": lambda: (rv.predict, [calibrated()], {}),
    "sample": lambda: (rv.sample, [RELAYED, 5], {"seed": 3}),
    "sample_rare": lambda: (rv.sample_rare, [RELAYED, 0.3], {}),
    "trajectory": lambda: (rv.trajectory, [RELAYED, 30], {}),
    "cascade": lambda: (rv.cascade, [RELAYED, (0, 1)], {}),
    "read_series": lambda: (rv.read_series, [gusts(2000, 0.9)], {"interval": 2}),
    "detrended": lambda: (dated().detrended, [7200], {}),
    "calibrate": lambda: (rv.calibrate, [undated()], {"detrend": 600}),
    "bootstrap": lambda: (calibration().bootstrap, [], {"count": 40}),
    "check_lags": lambda: (calibration().check_lags, [[2, 10]], {}),
    "check_levels": lambda: (calibration().check_levels, [], {}),
    "replay": lambda: (rv.replay, [RATED, [undated(), None, None], 0.01], {"trip_at": 1}),
    "trip_risk": lambda: (rv.trip_risk, [RATED, {101: dated()}, 0.02], {"relay_time": 300}),
    "return_period": lambda: (line_risk().return_period, [[1.0, 1.1]], {}),
}
# These take the result of a solver, whose tenth digit may differ from machine to machine.
ON_RESULTS = {
    "predict, of a split",
    "predict, of a trip",
    "predict, calibrated",
    "bootstrap",
    "check_lags",
    "check_levels",
    "return_period",
}
