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

from .curvature import Curvature
from .first_passage import log_passage_time
from .fluctuation_cost import summed_noise
from .search import TOO_RARE, likeliest_folds
from .slip import LARGEST_DRIFT, Slip, wall
from .splits import Split, SplitList, as_split, own_split


@dataclass(frozen=True, eq=False)
class Prediction:
    """A predicted time to desynchronization.

    Attributes
    ----------
    log_mean
        The logarithm of the mean time in seconds, which never overflows.
    splits, log_times
        The ways out that were counted, and ln of the mean time that each would give alone.
        Two of them can cut off the same area, with different lines in the lead.
    doubts
        Why the theory may be off for this system. Without any, it is within 8 % of samples for
        Gaussian noise, and within 15 % with jumps.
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
    wanders while the angle slips. The time for that is exact for Gaussian noise. It is corrected
    for the curvature of the surface of folds, and the splits' rates add, less their overlap. With
    `split`, only that way out counts. Outside the range in which this has been checked, it
    gives an `ApproximationWarning`.
    """
    if split is None:
        folds, doubts = likeliest_folds(system)
        found = SplitList(as_split(system.grid, fold) for fold in folds)
    else:
        found, doubts = SplitList([own_split(system, split)]), []
    alone, joint, reasons = zip(*(_way_out(system, each, found) for each in found), strict=True)
    log_mean = -float(logsumexp(-np.array(joint)))
    for log_time, own in zip(joint, reasons, strict=True):
        if log_time - log_mean < math.log(10):  # a split with a tenth of the rate or more
            doubts += [doubt for doubt in own if doubt not in doubts]
    if doubts:
        advice = ". Check it with sample_rare" if found[0].action < TOO_RARE else ""
        message = f"the prediction may be off: {'; '.join(doubts)}{advice}"
        warnings.warn(message, ApproximationWarning, stacklevel=2)
    return Prediction(log_mean, found, np.array(alone), doubts)


def _way_out(system: System, split: Split, found: list[Split]) -> tuple[float, float, list[str]]:
    """ln of the mean time through one split, alone and beside the others, and the doubts."""
    slip, (_, noise) = Slip.of(system, split), summed_noise(system, split.mode)
    time, curvature = system.correlation_time, Curvature.of(system, split)
    threshold = slip.threshold + slip.unit * wall(slip.drift(time))
    alone = log_passage_time(noise, slip.strength, time, threshold) - np.log(curvature.widths).sum()
    own = math.prod(curvature.own_share(split, other) for other in found if other is not split)
    doubts = [*_doubts(slip, curvature, time, split.action), *_doubts_of_jumps(noise, slip, time)]
    return alone, alone - math.log(max(own, 1e-300)), doubts


def _doubts(slip: Slip, curvature: Curvature, time: float, action: float) -> Iterator[str]:
    """Each limit lies a little short of where random grids were seen to break the promise."""
    sluggish = slip.time * max(slip.gain, 2 / 3) / time
    if sluggish > 0.1:
        yield "the noise is not slow beside the slip of the angle"
    if slip.inertia * max(slip.gain, 0.25) > 0.95 - 4 * min(sluggish, 0.1):  # the two errors add
        yield "inertia matters"
    if slip.room < 3 * math.sqrt(2 * slip.unit / slip.softening):
        yield "a weak line passes π before the angle has slipped"
    if curvature.bends.max() > 0.45:
        yield "the surface of folds is so strongly curved that its nearest point does not decide"
    if slip.drift(time) > LARGEST_DRIFT:
        yield "the action is so large that the shift of the threshold is extrapolated"
    if action < 0.3:
        yield "splits are too frequent"


def _doubts_of_jumps(noise: Noise, slip: Slip, time: float) -> Iterator[str]:
    """The shift of the threshold is that of a diffusion, which large jumps are not."""
    jumps = slip.strength * noise.sizes
    push = noise.rates * jumps * np.expm1((slip.momentum * jumps).clip(max=600))
    brownian = noise.brownian * slip.strength**2 * slip.momentum
    # The action that one jump gains, on average over the push along the optimal path
    leap = slip.momentum * (push @ np.abs(jumps)) / (push.sum() + brownian)
    sudden = noise.rates @ (noise.sizes**2 * (np.abs(jumps) > slip.unit / 2))  # of the variance
    # Both the overshoot after a jump and a shift that is too large make the prediction too long.
    overshoot, rough = min(leap, 1.5) * slip.inertia, slip.gain * sudden
    if overshoot + rough / 2 > 0.3 or rough > (0.15 if sudden > 0.6 else 0.24):
        if overshoot > rough:
            yield "jumps carry the split, and can make the angle overshoot"
        else:
            yield "much of the variance is in jumps, for which the shift of the threshold is rough"
    if leap * slip.time > 0.12 * time:
        yield "a large jump fades before the angle has followed it"
