"""A histogram of standardized increments, and its Fourier transform."""

from typing import Any

import numpy as np
from scipy.fft import fft, fftfreq, ifft, next_fast_len

from rarevents._base import Floats

# Distributions are compared after smoothing with a Gaussian of so many standard deviations, since
# real increments are often exactly zero.
BLUR = 0.05


class Histogram:
    """Masses on a lattice with a bin centred on the mode, padded so that transforms do not wrap."""

    def __init__(self, values: Floats, counts: Floats, bins: int | None = None) -> None:
        span = float(np.ptp(values))
        if bins:
            self.width = span / bins
        else:
            fine_enough = min(span / 1000, BLUR / 2)  # to resolve the shape
            self.width = max(fine_enough, span / 2**17)  # or a far outlier would fill the memory
        # Many values may equal the median, and they must not be divided between two bins.
        median = np.quantile(values, 0.5, weights=counts, method="inverted_cdf")
        index = np.rint((values - median) / self.width).astype(int)
        # 6 standard deviations of empty bins.
        size = next_fast_len(2 * (np.ptp(index) + int(6 / self.width)))
        masses = np.bincount(index % size, counts, size) / counts.sum()
        peak = int(np.argmax(masses))
        bins_from_median = peak if peak < size / 2 else peak - size  # the upper half is negative
        self.mode = median + self.width * bins_from_median
        self.masses = np.roll(masses, -peak)
        self.omega = 2 * np.pi * fftfreq(size, self.width)
        self.transform = ifft(self.masses) * size

    def log_transform(self) -> Any:
        """ln F on its continuous branch, which is 0 at ω = 0."""
        by_rising_omega = np.fft.fftshift(np.angle(self.transform))
        phase = np.fft.ifftshift(np.unwrap(by_rising_omega))
        magnitude = np.maximum(np.abs(self.transform), 1e-300)
        return np.log(magnitude) + 1j * (phase - phase[0])

    def distance(self, sizes: Floats, rates: Floats) -> float:
        """The Kolmogorov distance between the smoothed distributions of the data and a noise."""
        used = np.abs(self.omega) < 5 / BLUR  # the smoothing leaves almost nothing of the others
        omega = self.omega[used]
        brownian = 1 - rates @ sizes**2
        exponent = -brownian * omega**2 / 2 - 1j * omega * self.mode
        # In parts, to bound the memory.
        for part in np.array_split(np.arange(len(sizes)), 1 + len(sizes) // 64):
            exponent += jump_terms(omega, sizes[part]) @ rates[part]

        blur = np.exp(-((BLUR * omega) ** 2) / 2)
        transform_error = np.zeros(len(used), complex)
        transform_error[used] = (np.exp(exponent) - self.transform[used]) * blur
        density_error = np.fft.fftshift(fft(transform_error).real)
        distribution_error = np.cumsum(density_error) / len(used)
        return float(np.abs(distribution_error).max())


def jump_terms(omega: Floats, sizes: Floats) -> Any:
    """What a unit rate of each size adds to ln F, by (frequency, size)."""
    x = 1j * np.outer(omega, sizes)
    return np.expm1(x) - x
