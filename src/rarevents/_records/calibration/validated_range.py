"""Whether an event lies beyond the range of the record that a system was calibrated on."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rarevents._base import Floats
from rarevents._paper.model import System
from rarevents._paper.reductions.failure import Failure
from rarevents._trips.relay import ReadingRateFunction


class ValidatedRange(NamedTuple):
    """The range in which a calibrated system is validated, in standard deviations of its record.

    With a relay time, all fields refer to the record as the relays read it.
    """

    deviation: Floats  # p at each node for one standard deviation; negative if it is mirrored
    low: float  # the lowest validated level
    high: float  # the highest validated level
    span: float  # from the record's lowest value to its highest, before a trend was removed

    def scaled(self, sigma: Floats, new_sigma: Floats) -> "ValidatedRange | None":
        """For the same noise at another strength; None if no node of the record is left."""
        if len(new_sigma) != len(sigma):
            return None
        deviation = self.deviation * (new_sigma / np.where(sigma > 0, sigma, np.inf))
        return self._replace(deviation=deviation) if deviation.any() else None

    def doubts(self, system: System, failure: Failure) -> Iterator[str]:
        """About the likeliest failure mode."""
        peak = failure.fluctuation
        if isinstance(failure.rate_function, ReadingRateFunction):  # p peaks before its reading
            peak = failure.rate_function.peak(failure.momentum)
        noisy = np.flatnonzero(self.deviation)
        needed = failure.fluctuation[noisy] / self.deviation[noisy]
        furthest = np.abs(peak[noisy] / self.deviation[noisy]).max()
        beyond = np.abs(needed) - np.abs(np.where(needed > 0, self.high, self.low))
        if beyond.max() <= 0.05 and furthest <= self.span:  # the message could not show so little
            return
        worst = beyond.argmax()
        seen = " as the relays read it" if system.relay_time else ""
        message = (
            f"the likeliest event needs {needed[worst]:+.1f} standard deviations of the "
            f"record{seen} at node {system.grid.labels[noisy[worst]]}, but the record validates "
            f"the fit only from {self.low:+g} to {self.high:+g}"
        )
        if furthest > self.span:
            message += (
                f". It takes a change of {furthest:.1f}, and the record's whole range allows no "
                f"change of more than {self.span:.1f}, so the plant may never produce it"
            )
        else:
            message += ". So this time is an extrapolation"
        yield f"{message}; replay uses the record alone"
