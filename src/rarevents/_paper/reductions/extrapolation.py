"""Whether an event lies beyond the range of the record that a system was calibrated on."""

import contextlib

import numpy as np

from rarevents._base.checks import Floats
from rarevents._base.warnings import DataWarning, warn
from rarevents._paper.model.system import System
from rarevents._trips.relay import ReadingRateFunction, reading_rate_function

from .folds import Failure
from .search import likeliest_failures
from .splits import Split, Trip

_ROUNDING = 0.05  # standard deviations, within which the message could show no difference


def warn_of_extrapolation(system: System, failure: Failure | Split | Trip) -> None:
    """For the likeliest failure mode. Only a system from `Calibration.system` can be checked."""
    support = system._support
    if support is None:
        return
    noisy = np.flatnonzero(support.deviation)
    needed = failure.fluctuation[noisy] / support.deviation[noisy]
    furthest = np.abs(_furthest(system, failure)[noisy] / support.deviation[noisy]).max()
    validated = np.where(needed > 0, support.high, support.low)
    beyond = np.abs(needed) - np.abs(validated) - _ROUNDING
    if beyond.max() <= 0 and furthest <= support.span:
        return
    worst = beyond.argmax()
    seen = " as the relays read it" if system.relay_time else ""
    message = (
        f"the likeliest event needs {needed[worst]:+.1f} standard deviations of the record{seen} "
        f"at node {system.grid.labels[noisy[worst]]}, but the record validates the fit only from "
        f"{support.low:+g} to {support.high:+g}"
    )
    if furthest > support.span:
        message += (
            f". It takes a change of {furthest:.1f}, and the record's whole range allows no change "
            f"of more than {support.span:.1f}, so the plant may never produce it"
        )
    else:
        message += ". So this time is an extrapolation"
    warn(DataWarning, f"{message}; replay uses the record alone")


def likeliest_if_calibrated(system: System) -> list[Failure]:
    """The failure mode to check, for a method that does not search by itself."""
    if system._support is not None:
        with contextlib.suppress(ValueError, RuntimeError):
            folds, _ = likeliest_failures(system, action_range=0)
            return folds[:1]
    return []


def _furthest(system: System, failure: Failure | Split | Trip) -> Floats:
    """p at each node where it is furthest from 0, which is before the trip if a relay lags."""
    rate_function = reading_rate_function(system)
    tripped = failure.trip if isinstance(failure, Failure) else isinstance(failure, Trip)
    if tripped and isinstance(rate_function, ReadingRateFunction):
        return rate_function.peak(failure.momentum)
    return failure.fluctuation
