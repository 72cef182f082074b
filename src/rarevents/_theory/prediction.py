"""The mean time from theory, prefactor included, with nothing fitted."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from rarevents._checks import Floats
from rarevents._model.noise import Noise
from rarevents._model.system import System
from rarevents._units import exp_or_inf, format_log_time
from rarevents._warnings import ApproximationWarning

from .first_passage import log_passage_time
from .fluctuation_cost import summed_noise
from .slip import LARGEST_DRIFT, Slip, wall
from .splits import TOO_RARE, Split, own_split, relevant_splits


@dataclass(frozen=True, eq=False)
class Prediction:
    """A predicted time to desynchronization.

    Attributes
    ----------
    log_mean
        The logarithm of the mean time in seconds, which never overflows.
    splits, log_times
        The ways out that were counted, and ln of the mean time that each would give alone.
    doubts
        Why the theory may be off for this system. Without any, it has been within a few per cent
        of samples for Gaussian noise, and within about 20 % with jumps.
    """

    log_mean: float
    splits: list[Split]
    log_times: Floats
    doubts: list[str]

    @property
    def mean(self) -> float:
        """The mean time, in seconds."""
        return exp_or_inf(self.log_mean)

    @property
    def action(self) -> float:
        """Of the likeliest split's fold."""
        return self.splits[0].action

    def __repr__(self) -> str:
        head = f"Predicted mean time {format_log_time(self.log_mean)} (action {self.action:.4g})"
        return "\n  but ".join([head, *self.doubts])


def predict(system: System, split: Split | None = None) -> Prediction:
    """The mean time to a split, for noise that is slow beside the angles.

    For each split, the fluctuation along its mode must pass the fold by the distance that it
    wanders while the angle slips. The time for that is exact for Gaussian noise, and the splits'
    rates add. With `split`, only that way out counts. Outside the range in which this has been
    checked, it gives an `ApproximationWarning`.
    """
    found = relevant_splits(system) if split is None else [own_split(system, split)]
    log_times, reasons = zip(*(_way_out(system, each) for each in found), strict=True)
    log_mean = -float(logsumexp(-np.array(log_times)))
    doubts: list[str] = []
    for log_time, own in zip(log_times, reasons, strict=True):
        if log_time - log_mean < math.log(10):  # a split with a tenth of the rate or more
            doubts += [doubt for doubt in own if doubt not in doubts]
    if doubts:
        advice = ". Check it with sample_rare" if found[0].action < TOO_RARE else ""
        message = f"the prediction may be off: {'; '.join(doubts)}{advice}"
        warnings.warn(message, ApproximationWarning, stacklevel=2)
    return Prediction(log_mean, found, np.array(log_times), doubts)


def _way_out(system: System, split: Split) -> tuple[float, list[str]]:
    """ln of the mean time through one split, and the reasons to doubt it."""
    slip, (_, noise) = Slip.of(system, split), summed_noise(system, split.mode)
    time = system.correlation_time
    threshold = slip.threshold + slip.unit * wall(slip.drift(time))
    log_time = log_passage_time(noise, slip.strength, time, threshold)
    return log_time, list(_doubts(noise, slip, time, split.action))


def _doubts(noise: Noise, slip: Slip, correlation_time: float, action: float) -> Iterator[str]:
    # The share of the push along the optimal path that comes from large jumps
    jumps = slip.strength * noise.sizes
    push = noise.rates * jumps * np.expm1((slip.momentum * jumps).clip(max=600))
    brownian = noise.brownian * slip.strength**2 * slip.momentum
    large = push[jumps > 4 * slip.unit].sum() / (push.sum() + brownian)
    inertia = slip.mass / (slip.damping * slip.time)
    if slip.time > 0.15 * correlation_time:
        yield "the noise is not slow beside the slip of the angle"
    if inertia > 1:
        yield "inertia matters"
    if large > 0.3 and inertia > 0.2:
        yield "large jumps carry the split, and can make the angle overshoot"
    if large > 0.5 and action > 14:
        yield "the split takes several large jumps, for which the shift is rough"
    if slip.drift(correlation_time) > LARGEST_DRIFT:
        yield "the action is so large that the shift of the threshold is extrapolated"
    if action < 0.3:
        yield "splits are too frequent"
