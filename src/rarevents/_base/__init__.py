"""What everything uses: argument checks, units, warnings, and the running of long jobs.

The layers take these names from here. `runner` is not among them, as theory needs no threads.
"""

from . import checks as check
from .checks import Floats, Ints
from .time_limit import checkpoint
from .units import DAY, YEAR, exp_or_inf, format_log_time, format_rough_time, format_time
from .warnings import (
    ApproximationWarning,
    CoarseStepWarning,
    DamagedRunWarning,
    DataWarning,
    LongRunWarning,
    OutdatedRunWarning,
    warn,
)
