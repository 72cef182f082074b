"""How long until fluctuating wind and sun split a power grid?

Units are seconds, radians and per-unit power. Plots are in `rarevents.plot`.
"""

from ._brazil import brazil
from ._grid import Grid
from ._noise import Noise
from ._sampling import LongRunWarning, Sample, sample
from ._step_size import CoarseStepWarning
from ._storage import DamagedRunWarning, Run, Store, read_run
from ._system import System
from ._trajectory import Trajectory, trajectory
from ._units import format_time

__all__ = [
    "CoarseStepWarning",
    "DamagedRunWarning",
    "Grid",
    "LongRunWarning",
    "Noise",
    "Run",
    "Sample",
    "Store",
    "System",
    "Trajectory",
    "brazil",
    "format_time",
    "read_run",
    "sample",
    "trajectory",
]
