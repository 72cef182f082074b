"""Peaks over a threshold: how often a level is passed, also one that no peak has reached.

Of the peaks above a threshold u, the share that also passes x is taken to be

    exp(−H(x) / s),    H(x) = ((x / u)^c − 1) / c.

This is a Weibull tail. The shape c is 2 for a Gaussian tail and 1 for an exponential one, and as it
goes to 0 the tail becomes a power law. For each c, the likeliest scale s is the mean of H over the
peaks. So the likelihood is tried on a grid of c, for all resamples in one matrix product.

A level that the record passes often needs no tail, and is simply counted.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from rarevents._base import Floats, Ints

FEWEST_PEAKS = 30  # no tail is fitted to fewer
MANY = 20  # passages of a level, from which their count is better than a fit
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
        passed = self._by_block(self.heights[:, None] > levels)
        found = []
        for weights, fit in self._fits():
            ratios = np.maximum(levels / fit.threshold, 1)
            fitted = np.log(fit.above) - _hazard(ratios, fit.shape) / fit.scale
            is_counted = (levels <= fit.threshold) | (passed.sum(axis=0) >= MANY)
            counted = np.log((weights @ passed).clip(min=1e-300))
            seconds = (weights @ self.exposure).clip(min=_SMALLEST_TOTAL)
            found.append(np.where(is_counted, counted, fitted) - np.log(seconds)[:, None])
        return np.array(found)

    def levels(self, period: float, resampled: bool = True) -> Floats:
        """The inverse: the level that is passed once in `period`, as (threshold, resample)."""
        if self.exposure.sum() >= MANY * period:
            weights, *_ = _resamples(len(self.exposure), self.seed)
            expected = weights @ self.exposure / period
            enough = weights[:, self.blocks].cumsum(axis=1) > expected[:, None]
            return np.where(enough[:, -1], self.heights[enough.argmax(axis=1)], np.nan)[None]
        found = []
        for weights, fit in self._fits(resampled):
            expected = (weights @ self.exposure / period).clip(min=_SMALLEST_TOTAL)[:, None]
            hazard = fit.scale * np.log(fit.above / expected).clip(min=0)
            found.append(fit.threshold * np.exp((np.log1p(fit.shape * hazard) / fit.shape)[:, 0]))
        return np.array(found)

    def _fits(self, resampled: bool = True) -> Iterator[tuple[Floats, "_Fit"]]:
        """For each threshold, the weight of each block in each resample, and their fits."""
        resamples = _resamples(len(self.exposure), self.seed)[:, : None if resampled else 1]
        for factor, weights in zip(_KEPT, resamples, strict=True):
            kept = min(round(factor * math.sqrt(self.all_peaks)), len(self.heights) - 1)
            threshold = self.heights[kept]
            ratios = self.heights[:kept, None] / threshold
            terms = np.hstack([np.ones((kept, 1)), np.log(ratios), _hazard(ratios, _SHAPES)])
            count, logs, hazards = np.hsplit(weights @ self._by_block(terms), [1, 2])
            count = count.clip(min=_SMALLEST_TOTAL)
            scales = (hazards / count).clip(min=1e-12)
            log_likelihood = _SHAPES * (logs / count) - np.log(scales)  # per peak, less a constant
            best = log_likelihood.argmax(axis=1, keepdims=True)
            yield (
                weights,
                _Fit(threshold, count, _SHAPES[best], np.take_along_axis(scales, best, 1)),
            )

    def _by_block(self, values: Any) -> Floats:
        """The sums over each block, of values that have a row for each of the highest peaks."""
        count = len(values)
        shape = len(self.exposure), count
        return (
            sparse.csc_array((np.ones(count), self.blocks[:count], np.arange(count + 1)), shape)
            @ values
        )


class _Fit(NamedTuple):
    """The arrays are columns, with a row for each resample."""

    threshold: float  # u
    above: Floats  # the number of peaks above it
    shape: Floats  # c
    scale: Floats  # s


@lru_cache(maxsize=4)
def _resamples(blocks: int, seed: int) -> Floats:
    """How often each block is drawn, as (threshold, resample, block)."""
    # One block fewer than there are gives the right variance, also if they are few.
    chances = np.full(blocks, 1 / blocks)
    drawn = np.random.default_rng(seed).multinomial(blocks - 1, chances, (len(_KEPT), 300))
    return np.concatenate([np.ones((len(_KEPT), 1, blocks)), drawn], axis=1)


def estimate(resampled: Floats, passages: float) -> Floats:
    """From (threshold, resample): the record's mean over thresholds, and a 90 % interval.

    A resample holds no higher peak than the record, so plain percentiles understate the risk. These
    are bias-corrected and accelerated (BCa; Efron 1987). The acceleration is that of a Poisson
    count with so many `passages` in the record, and one more to keep it finite.
    """
    mean, others = resampled[:, 0].mean(), resampled[:, 1:]
    below = (np.mean(others < mean) + np.mean(others <= mean)) / 2
    bias = ndtri(np.clip(below, 0.05, 0.95))
    acceleration = 1 / (6 * math.sqrt(passages + 1))
    z = bias + ndtri([0.05, 0.95])
    low, high = np.quantile(others, ndtr(bias + z / (1 - acceleration * z)))
    return np.array([mean, np.minimum(low, mean), np.maximum(high, mean)])


def periods(log_rates: Floats, exposure: float) -> Periods:
    """The return periods, from the result of `Tail.log_rates` for a record of so many seconds."""
    by_level = np.moveaxis(log_rates, -1, 0)
    found = [estimate(each, exposure * math.exp(each[:, 0].mean())) for each in by_level]
    mean, least, most = np.transpose(found).clip(min=-700)  # or exp would overflow
    return Periods(*np.exp(-np.array([mean, most, least])))


def _hazard(ratios: Floats, shape: Floats) -> Floats:
    """H(x) for these x / u."""
    return np.expm1(np.minimum(shape * np.log(ratios), 600)) / shape  # bounded against overflow
