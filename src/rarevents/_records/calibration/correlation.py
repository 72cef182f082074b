"""The correlation time of a series, and how detrending shortens it.

The *fall time* is the lag at which the autocorrelation falls to 1/e. For an Ornstein–Uhlenbeck
process it equals the correlation time 1/α. After detrending it is shorter.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.optimize import brentq

from rarevents._base import Floats, Ints
from rarevents._records.series import Series

# The detrended model's autocorrelation is computed at so many points, over so many windows.
_POINTS = 2**14


def before_detrending(fall: float, window: float | None) -> float:
    """The 1/α for which the model, minus its mean over `window`, has the fall time `fall`.

    It is at most half of the window, beyond which the window alone sets the fall time.
    """
    if window is None or fall < window / 500:  # so long a window changes it by under 1 %
        return fall
    period = 8 * window
    step = period / _POINTS
    omega = 2 * np.pi * np.fft.rfftfreq(_POINTS, step)
    detrending_filter = (1 - np.sinc(omega * window / (2 * np.pi))) ** 2

    def excess(correlation_time: float) -> float:
        """The detrended model's autocorrelation at the lag `fall`, minus 1/e."""
        decay = np.exp(-step / correlation_time)
        spectrum = 1 / np.abs(1 - decay * np.exp(1j * omega * step)) ** 2
        covariance = irfft(spectrum * detrending_filter)
        correlation = covariance / covariance[0]
        return np.interp(fall / period * _POINTS, range(_POINTS), correlation) - 1 / np.e

    longest = window / 2
    if excess(longest) < 0:
        return longest
    return brentq(excess, fall / 2, longest)


def fall_time(series: Series) -> float:
    """The lag, in seconds, at which the autocorrelation falls to 1/e."""
    lags, correlation = _autocorrelation(series)
    fallen = correlation < 1 / np.e
    if not fallen.any():
        raise ValueError("the series never decorrelates; remove its trend with detrend=")
    # Interpolate the logarithm between the first lag below 1/e and the one before it.
    first = int(np.argmax(fallen))
    around = [first, first - 1]
    logarithms = np.log(np.maximum(correlation[around], 1e-3))  # it may be negative
    return float(np.interp(-1, logarithms, lags[around]) * series.interval)


def _autocorrelation(series: Series) -> tuple[Ints, Floats]:
    """The lags, in intervals, and the autocorrelation there, from all pairs of valid values."""
    longest_lag = len(series.values) // 2
    # Gaps are cut to just above the longest lag. That saves memory, and creates no new pairs.
    steps = np.minimum(np.diff(series._slots), longest_lag + 1)
    slots = np.cumsum(np.append(0, steps))
    if slots[-1] > 50 * len(slots) + 10**6:  # bounds the memory
        raise ValueError("the series is mostly gaps, so its correlation time cannot be found")

    # Row 0 holds the values and gives the sums of products. Row 1 marks them and counts the pairs.
    length = next_fast_len(int(slots[-1]) + longest_lag + 1, real=True)
    filled = np.zeros((2, length))
    filled[0, slots] = series.values - series.values.mean()
    filled[1, slots] = 1
    products, pairs = irfft(np.abs(rfft(filled)) ** 2, length)[:, :longest_lag]
    lags = np.flatnonzero(pairs > 0.5)  # whole numbers, up to rounding
    variance = products[0] / pairs[0]
    return lags, products[lags] / pairs[lags] / variance
