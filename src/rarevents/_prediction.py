"""The mean time from theory, prefactor included, with nothing fitted."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ._checks import Floats
from ._deviations import summed_noise
from ._passage import log_passage_time
from ._reductions import ApproximationWarning
from ._slip import LARGEST_DRIFT, Slip, wall
from ._splits import Split, own_split, relevant_splits
from ._system import System
from ._units import exp_or_inf, format_time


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
        Why the theory may be off for this system; empty inside its tested range.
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
        head = f"Predicted mean time {format_time(self.mean)} (action {self.action:.4g})"
        return "\n  but ".join([head, *self.doubts])


def predict(system: System, split: Split | None = None) -> Prediction:
    """The mean time to a split, for noise that is slow beside the angles.

    For each split, the fluctuation along its mode must pass the fold by the distance that it
    wanders while the angle slips. The time for that is exact for Gaussian noise, and the splits'
    rates add. With `split`, only that way out counts. Outside the range in which
    this has been checked, it gives an `ApproximationWarning`.
    """
    found = relevant_splits(system) if split is None else [own_split(system, split)]
    slips, log_times, doubts = [Slip.of(system, split) for split in found], [], []
    for split, slip in zip(found, slips, strict=True):
        _, noise = summed_noise(system, split.mode)
        threshold = slip.threshold + slip.unit * wall(slip.drift(system.correlation_time))
        log_times.append(log_passage_time(noise, slip.strength, system.correlation_time, threshold))
    log_mean = -float(logsumexp(-np.array(log_times)))
    for split, slip, log_time in zip(found, slips, log_times, strict=True):
        if log_time - log_mean < math.log(10):
            doubts += [doubt for doubt in _doubts(system, split, slip) if doubt not in doubts]
    if doubts:
        message = f"the prediction may be off: {'; '.join(doubts)}. Check it with sample_rare"
        warnings.warn(message, ApproximationWarning, stacklevel=2)
    return Prediction(log_mean, found, np.array(log_times), doubts)


def _doubts(system: System, split: Split, slip: Slip) -> list[str]:
    strength, noise = summed_noise(system, split.mode)
    jumps = strength * noise.sizes
    # Each jump's share of the push along the optimal path
    push = noise.rates * jumps * np.expm1((slip.momentum * jumps).clip(max=600))
    large = push[jumps > 4 * slip.unit].sum() / (
        push.sum() + noise.brownian * strength**2 * slip.momentum
    )
    inertia = slip.mass / (slip.damping * slip.time)
    reasons = {
        "the noise is not slow beside the slip of the angle": slip.time
        > 0.15 * system.correlation_time,
        "inertia matters": inertia > 1,
        "large jumps carry the split, and can make the angle overshoot": large > 0.3
        and inertia > 0.2,
        "the split takes several large jumps, for which the shift is rough": (
            large > 0.5 and split.action > 14
        ),
        "the action is so large that the shift of the threshold is extrapolated": (
            slip.drift(system.correlation_time) > LARGEST_DRIFT
        ),
        "splits are too frequent": split.action < 0.3,
    }
    return [reason for reason, applies in reasons.items() if applies]
