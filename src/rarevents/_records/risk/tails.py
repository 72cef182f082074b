"""Peaks over a threshold: how often a level is passed, also one that no peak has reached.

Of the peaks above a threshold u, the share that also passes x is taken to be

    exp(−H(x) / s),    H(x) = ((x / u)^c − 1) / c.

This is a Weibull tail. The shape c is 2 for a Gaussian tail and 1 for an exponential one, and as it
goes to 0 the tail becomes a power law. For each c, the likeliest scale s is the mean of H over the
peaks. So the likelihood is tried on a grid of c, for all resamples in one matrix product.
"""

import math
from typing import NamedTuple

import numpy as np

from rarevents._base import Floats, Ints

FEWEST_PEAKS = 30  # no tail is fitted to fewer
_SHAPES = np.geomspace(1, 21, 80) - 1 + 1e-6  # the values of c that are tried, from near 0 to 20
# The numbers of peaks above the thresholds, in units of the root of the number of all peaks. No one
# threshold is right, so three are pooled, and their disagreement widens the interval.
_KEPT = (2.5, 5.0, 10.0)

# A resample may hold no time or no peak. These two prevent a division by zero.
_SMALLEST_TOTAL = 1e-9


def peaks_needed(count: int) -> int:
    """How many of the highest peaks a `Tail` needs, if there are `count` in all."""
    return math.ceil(max(_KEPT) * math.sqrt(count)) + 1


class Periods(NamedTuple):
    """The mean seconds between passages of each level, and their 90 % interval."""

    mean: Floats
    low: Floats
    high: Floats


class Tail(NamedTuple):
    """The highest peaks of a record that is divided into blocks, such as days."""

    heights: Floats  # positive, and the highest first
    blocks: Ints  # the block of each peak
    exposure: Floats  # the seconds at risk in each block
    all_peaks: int  # their number, which sets the thresholds
    seed: int

    def log_rates(self, levels: Floats) -> Floats:
        """The logarithm of the passages per second, as (threshold, resample, level).

        The resamples are a block bootstrap, and resample 0 is the record itself. Tails with the
        same seed and blocks share their resamples.
        """
        random = np.random.default_rng(self.seed)
        blocks = len(self.exposure)
        found = []
        for factor in _KEPT:
            # One block fewer than there are gives the right variance, also if they are few.
            drawn = random.multinomial(blocks - 1, np.full(blocks, 1 / blocks), 300)
            weights = np.vstack([np.ones(blocks), drawn])
            kept = min(round(factor * math.sqrt(self.all_peaks)), len(self.heights) - 1)
            log_counts = _log_counts(self.heights, weights[:, self.blocks], kept, levels)
            seconds = (weights @ self.exposure).clip(min=_SMALLEST_TOTAL)
            found.append(log_counts - np.log(seconds)[:, None])
        return np.array(found)


def periods(log_rates: Floats) -> Periods:
    """The return periods, from the result of `Tail.log_rates`."""
    log_times = (-log_rates).clip(max=700)  # or the exponential would overflow
    mean = log_times[:, 0].mean(axis=0)
    low, high = np.quantile(log_times[:, 1:], (0.05, 0.95), axis=(0, 1))
    return Periods(np.exp(mean), np.exp(np.minimum(low, mean)), np.exp(np.maximum(high, mean)))


def _log_counts(heights: Floats, weights: Floats, kept: int, levels: Floats) -> Floats:
    """The logarithm of the number of peaks above each level, as (resample, level).

    Up to the threshold the peaks are counted. Above it the fitted tail gives their number.
    """
    threshold = heights[kept]
    shape, scale = fit_weibull(heights[:kept] / threshold, weights[:, :kept])
    hazard = _hazard(np.maximum(levels / threshold, 1), shape[:, None]) / scale[:, None]
    counted = weights @ (heights[:, None] > levels)
    above_threshold = weights[:, :kept].sum(axis=1, keepdims=True)
    with np.errstate(divide="ignore"):
        return np.where(levels <= threshold, np.log(counted), np.log(above_threshold) - hazard)


def fit_weibull(ratios: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The likeliest shape and scale for these x / u, under each row of weights."""
    total = weights.sum(axis=1, keepdims=True).clip(min=_SMALLEST_TOTAL)
    scales = (weights @ _hazard(ratios[:, None], _SHAPES) / total).clip(min=1e-12)
    mean_log = weights @ np.log(ratios[:, None]) / total
    log_likelihood = _SHAPES * mean_log - np.log(scales)  # per peak, up to a constant
    best = np.argmax(log_likelihood, axis=1)
    return _SHAPES[best], scales[np.arange(len(best)), best]


def _hazard(ratios: Floats, shape: Floats) -> Floats:
    """H(x) for these x / u."""
    return np.expm1(np.minimum(shape * np.log(ratios), 600)) / shape  # bounded against overflow
