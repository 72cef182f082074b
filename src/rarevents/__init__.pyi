from . import plot as plot
from ._brazil import brazil
from ._calibration import Bootstrap, Calibration, LagCheck, calibrate
from ._cumulants import cumulants, increment_factor
from ._fitting import Fit
from ._grid import Grid
from ._hamiltonian import Hamiltonian
from ._noise import Noise
from ._optimal_path import OptimalPath, optimal_path
from ._prediction import Prediction, predict
from ._quality import DataWarning
from ._rare import RareSample, sample_rare
from ._read_grid import read_grid
from ._read_series import read_series
from ._reductions import ApproximationWarning, Overload, overload, two_area
from ._running import LongRunWarning
from ._sampling import Sample, sample
from ._series import Series
from ._splits import Split, splits
from ._step_size import CoarseStepWarning
from ._storage import DamagedRunWarning, Run, Store, read_run
from ._system import System
from ._trajectory import Trajectory, trajectory
from ._units import format_time

__all__ = [
    "ApproximationWarning",
    "Bootstrap",
    "Calibration",
    "CoarseStepWarning",
    "DamagedRunWarning",
    "DataWarning",
    "Fit",
    "Grid",
    "Hamiltonian",
    "LagCheck",
    "LongRunWarning",
    "Noise",
    "OptimalPath",
    "Overload",
    "Prediction",
    "RareSample",
    "Run",
    "Sample",
    "Series",
    "Split",
    "Store",
    "System",
    "Trajectory",
    "brazil",
    "calibrate",
    "cumulants",
    "format_time",
    "increment_factor",
    "optimal_path",
    "overload",
    "predict",
    "read_grid",
    "read_run",
    "read_series",
    "sample",
    "sample_rare",
    "splits",
    "trajectory",
    "two_area",
]
