"""A histogram of standardized increments, and its Fourier transform."""

from typing import Any

import numpy as np
from scipy.fft import fft, fftfreq, ifft, next_fast_len

from rarevents._checks import Floats

BLUR = 0.05  # Distances are taken after this blur, since real increments are often exactly zero.


class Histogram:
    """Masses on a lattice with a bin centred on the mode, padded so that transforms do not wrap."""

    def __init__(self, values: Floats, counts: Floats, bins: int | None = None) -> None:
        span = float(np.ptp(values))
        self.width = span / bins if bins else max(min(span / 1000, BLUR / 2), span / 2**17)
        # A heap of equal values lies at the median, and must not be split between two bins.
        median = np.quantile(values, 0.5, weights=counts, method="inverted_cdf")
        index = np.rint((values - median) / self.width).astype(int)
        size = next_fast_len(2 * (np.ptp(index) + int(6 / self.width)))
        masses = np.bincount(index % size, counts, size) / counts.sum()
        peak = int(np.argmax(masses))
        self.mode = median + self.width * (peak if peak < size / 2 else peak - size)
        self.masses = np.roll(masses, -peak)
        self.sizes = fftfreq(size, 1 / size) * self.width  # from the mode
        self.omega = 2 * np.pi * fftfreq(size, self.width)
        self.transform = ifft(self.masses) * size

    def log_transform(self) -> Any:
        """ln F on its continuous branch, which is 0 at ω = 0."""
        phase = np.fft.ifftshift(np.unwrap(np.fft.fftshift(np.angle(self.transform))))
        return np.log(np.maximum(np.abs(self.transform), 1e-300)) + 1j * (phase - phase[0])

    def distance(self, sizes: Floats, rates: Floats) -> float:
        """The largest difference between the blurred distribution functions of data and model."""
        seen = np.abs(self.omega) < 5 / BLUR
        omega = self.omega[seen]
        exponent = -(1 - rates @ sizes**2) * omega**2 / 2 - 1j * omega * self.mode
        for part in np.array_split(np.arange(len(sizes)), 1 + len(sizes) // 64):
            exponent += jump_terms(omega, sizes[part]) @ rates[part]
        difference = np.zeros(len(seen), complex)
        blur = np.exp(-((BLUR * omega) ** 2) / 2)
        difference[seen] = (np.exp(exponent) - self.transform[seen]) * blur
        return float(np.abs(np.cumsum(np.fft.fftshift(fft(difference).real)) / len(seen)).max())


def jump_terms(omega: Floats, sizes: Floats) -> Any:
    """What a unit rate of each size adds to ln F, by (frequency, size)."""
    x = 1j * np.outer(omega, sizes)
    return np.expm1(x) - x
