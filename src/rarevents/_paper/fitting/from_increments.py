"""Jump sizes and rates from measured increments, by the Fourier or the compound Poisson method.

Sizes are in standard deviations of the increments, and rates are per interval. A noise with the
Brownian share b and jumps z at rates r has the characteristic function F(ω) = E exp(iωx), which the
Lévy–Khintchine formula gives as

    ln F(ω) = −b ω²/2 + Σ r (exp(iωz) − 1 − iωz).
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import fft, fftfreq
from scipy.optimize import lsq_linear, nnls
from scipy.special import factorial

from rarevents._base import DataWarning, Floats, Ints, check, warn

from .cumulants import from_moments, moments, standard_errors
from .histogram import BLUR, Histogram, jump_terms

FEWEST_INCREMENTS = 100  # the Fourier method refuses fewer
_HIGHEST_ORDER = 8  # of the cumulants that are matched
_ORDERS = np.arange(3, _HIGHEST_ORDER + 1)


# The jump sizes that the fit may use
_SMALLEST_JUMP = 2 * BLUR  # smaller jumps are left to the Brownian part


class TailsTooLight(ValueError):
    """No noise has these increments."""


@dataclass(frozen=True, eq=False)
class Fit:
    """How well a noise matches the increments that it was made from.

    It also holds the intermediate results of the paper's Fourier method. It is the attribute `fit`
    of a noise from `Noise.fourier` or `Noise.compound_poisson`.

    See :doc:`/book/data`.

    Attributes
    ----------
    interval
        τ, the time over which the increments were taken, in seconds.
    distance
        The Kolmogorov distance between the noise and the histogram, after both are smoothed over
        0.05 standard deviations.
    cumulant_errors
        The noise's k3 to k8 minus the data's, divided by the data's absolute moments of those
        orders.
    negative_mass
        The negative share of the jump rates that the inverse transform of ln F gives. Sampling
        errors alone can make it large, so judge a fit by its distance and its cumulants.
    omega, log_transform
        ω, per standard deviation, and ln F(ω) on its continuous branch. F is the characteristic
        function of the standardized histogram, with its mode at zero.
    """

    interval: float
    distance: float
    cumulant_errors: Floats
    negative_mass: float
    omega: Floats
    log_transform: Any

    def step_distribution(self, dt: float) -> tuple[Floats, Floats]:
        """Compute the paper's distribution of a step of `dt` s, the inverse transform of F^(dt/τ).

        Returns
        -------
        sizes : numpy.ndarray
            The sizes of the step, in standard deviations of the increments from their mode.
        masses : numpy.ndarray
            The probability of each size. The method can make some of them negative.
        """
        transform = np.exp(check.positive("dt", dt) / self.interval * self.log_transform)
        count = len(transform)
        spacing = self.omega[1] - self.omega[0]
        sizes = np.fft.fftshift(2 * np.pi * fftfreq(count, spacing))
        masses = np.fft.fftshift(fft(np.fft.ifftshift(transform)).real) / count
        return sizes, masses

    def __repr__(self) -> str:
        return (
            f"Fit: distance {self.distance:.2g}, cumulants within "
            f"{100 * np.abs(self.cumulant_errors).max():.2f} %, "
            f"negative mass {100 * self.negative_mass:.1f} %"
        )


def assess(
    values: Floats, counts: Floats, interval: float, bins: int | None, sizes: Floats, rates: Floats
) -> Fit:
    """Compare the noise of these `sizes` and `rates` with the standardized increments."""
    histogram = Histogram(values, counts, bins)
    logarithm = histogram.log_transform()
    raw_rates = fft(logarithm).real[1:]
    wanted, scale = _cumulants(values, counts)
    # The distance always uses the default bins, whatever bins the fit has used.
    default_histogram = Histogram(values, counts) if bins else histogram
    return Fit(
        interval=interval,
        distance=default_histogram.distance(sizes, rates),
        cumulant_errors=(sizes ** _ORDERS[:, None] @ rates - wanted) / scale,
        negative_mass=float(-raw_rates.clip(max=0).sum() / np.abs(raw_rates).sum()),
        omega=np.fft.fftshift(histogram.omega),
        log_transform=np.fft.fftshift(logarithm),
    )


def _cumulants(values: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """k3 to k8, and the absolute moments that are their scale."""
    cumulants = from_moments(moments(values, counts, _HIGHEST_ORDER))
    absolute_moments = moments(np.abs(values), counts, _HIGHEST_ORDER)
    return cumulants[3:], absolute_moments[3:]


def poisson_table(values: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The sizes and rates for one jump per interval, distributed like the increments.

    The increments are binned, and each size is the mean of a bin.
    """
    # The bins bound the number of jump sizes.
    index = np.rint((values - values.min()) / np.ptp(values) * 4000).astype(int)
    masses = np.bincount(index, counts)
    sums = np.bincount(index, counts * values)
    occupied = masses > 0
    sizes = sums[occupied] / masses[occupied]
    rates = masses[occupied] / counts.sum()
    return sizes / np.sqrt(rates @ sizes**2), rates


class _Solution(NamedTuple):
    """A solution of the least-squares problem."""

    shares: Floats  # of the variance: first b, then rate * size² for each size
    misfit: float  # of the distribution function
    errors: Floats  # of k3 to k8


_Solver = Callable[[Floats], _Solution]  # takes the weights of k3 to k8


def fourier_table(values: Floats, counts: Floats, bins: int | None) -> tuple[Floats, Floats]:
    """The sizes and non-negative rates that come closest to ln F and have the data's cumulants.

    Clipping the negative rates of the exact inverse transform would inflate the cumulants.
    """
    total = counts.sum()
    if total < FEWEST_INCREMENTS:
        raise ValueError(f"increments must number at least {FEWEST_INCREMENTS}, but are {total:g}")
    omega, logarithm = _significant_part(Histogram(values, counts, bins), total)
    wanted, scale = _cumulants(values, counts)
    stderr = standard_errors(values, counts, _HIGHEST_ORDER)[3:]
    if _looks_gaussian(omega, logarithm, wanted, total):
        return np.zeros(0), np.zeros(0)
    _check_kurtosis(wanted, stderr, scale)

    sizes = _candidate_sizes(values)
    solve = _solver(omega, logarithm, sizes, wanted, total)
    solution = _enforce_cumulants(solve, stderr, scale, total)
    _warn_of_missed_cumulants(wanted, solution.errors, stderr, scale)
    return sizes, solution.shares[1:] / sizes**2


def _looks_gaussian(omega: Floats, logarithm: Any, cumulants: Floats, total: float) -> bool:
    """Whether sampling errors explain how F and the cumulants differ from those of a Gaussian."""
    difference = np.abs(np.exp(logarithm) - np.exp(-(omega**2) / 2)).max()
    transform_agrees = difference < 3 / np.sqrt(total)  # standard errors
    gaussian_stderr = np.sqrt(factorial(_ORDERS) / total)
    cumulants_agree = np.all(np.abs(cumulants) < 4 * gaussian_stderr)
    return bool(transform_agrees and cumulants_agree)


def _check_kurtosis(cumulants: Floats, stderr: Floats, scale: Floats) -> None:
    """Refuse increments that clearly violate k4 >= k3², which holds for every noise."""
    k3, k4 = cumulants[:2]
    tolerance = max(4 * stderr[1], 0.01 * scale[1])  # so that chance is not the cause
    if k4 - k3**2 < -tolerance:
        raise TailsTooLight(
            f"no noise matches these increments: their tails are too light (k3 = {k3:.3g}, "
            f"k4 = {k4:.3g}, but every noise has k4 >= k3²). Look for clipping or a rate "
            "limit in the data, or take a longer lag"
        )


def _candidate_sizes(values: Floats) -> Floats:
    """Jump sizes of both signs, evenly spaced on a logarithmic scale."""
    largest = 1.05 * np.abs(values).max()  # a little beyond the largest increment
    count = int(np.log(largest / _SMALLEST_JUMP) / 0.05)  # neighbours differ by 5 %
    positive = np.geomspace(_SMALLEST_JUMP, largest, count)
    return np.concatenate([-positive[::-1], positive])


def _enforce_cumulants(solve: _Solver, stderr: Floats, scale: Floats, total: float) -> _Solution:
    """Match as many cumulants closely as is possible without spoiling the fit of the histogram.

    At first each cumulant is weighted by its sampling error. Then the weights are raised: for all
    orders if the histogram still fits, and otherwise for the lower orders only.
    """
    # The floor keeps a very precise cumulant from dominating the first fit.
    first_weights = 1 / np.sqrt(total) / np.maximum(stderr, 1e-3 * scale)
    first = solve(first_weights)
    for highest_order, weight in itertools.product((8, 6, 4), np.geomspace(0.01, 100, 9)):
        enforced = highest_order >= _ORDERS
        raised_weights = np.where(enforced, weight / scale, 0.0)
        trial = solve(np.maximum(first_weights, raised_weights))
        accurate = np.all(np.abs(trial.errors / scale)[enforced] < 0.002)
        if accurate and trial.misfit < first.misfit + 0.01:  # of the distribution function
            return trial
    return first


def _warn_of_missed_cumulants(
    wanted: Floats, errors: Floats, stderr: Floats, scale: Floats
) -> None:
    # Two standard errors, but from 1 to 8 % of the absolute moment of that order.
    allowed = np.clip(2 * stderr, 0.01 * scale, 0.08 * scale)
    missed = np.abs(errors) > allowed
    if missed.any():
        at = np.argmax(missed)
        fitted = wanted[at] + errors[at]
        if abs(fitted) > abs(wanted[at]):
            fault, advice = "light", "Look for clipping in the data"
        else:
            fault, advice = "heavy", "Look for a few false values in the data"
        warn(
            DataWarning,
            f"no noise matches all cumulants of these increments, whose far tail is too {fault}: "
            f"k{_ORDERS[at]} is {wanted[at]:.3g} in the data, but {fitted:.3g} in the fitted "
            f"noise. {advice}, or take a longer lag",
        )


def _solver(omega: Floats, logarithm: Any, sizes: Floats, wanted: Floats, total: float) -> _Solver:
    """Set up non-negative least squares for the shares of the variance.

    Each matrix has a column for b, a column for each jump size, and a last column with the targets.
    """
    # With this weight the residual is the mean square difference of the distribution functions.
    weight = np.exp(logarithm.real - (BLUR * omega) ** 2 / 2) * np.sqrt(np.gradient(omega)) / omega
    terms = np.column_stack([-(omega**2) / 2, jump_terms(omega, sizes) / sizes**2, logarithm])
    terms *= weight[:, None]
    # A small penalty on the rates prefers the Brownian part to countless tiny jumps.
    penalty = np.concatenate([[0], 0.3 / np.sqrt(total) / sizes**2, [0]])
    # The triangular factor gives the same residual with far fewer rows.
    histogram_rows = np.linalg.qr(np.vstack([terms.real, terms.imag, penalty]), mode="r")

    # The cumulant of order n is Σ share * size^(n − 2). The first row is that of the variance.
    powers = np.append(0, sizes) ** np.arange(_HIGHEST_ORDER - 1)[:, None]
    cumulant_rows = np.column_stack([powers, np.append(1, wanted)])

    def solve(weights: Floats) -> _Solution:
        row_weights = np.append(1000, weights)  # the first is large, so that the shares sum to 1
        rows = np.vstack([histogram_rows, row_weights[:, None] * cumulant_rows])
        shares = _non_negative_least_squares(rows[:, :-1], rows[:, -1])
        solution = np.append(shares / shares.sum(), -1)  # the −1 subtracts the targets
        return _Solution(
            shares=solution[:-1],
            misfit=float(np.linalg.norm(histogram_rows @ solution)),
            errors=cumulant_rows[1:] @ solution,
        )

    return solve


def _non_negative_least_squares(matrix: Floats, targets: Floats) -> Floats:
    norms = np.linalg.norm(matrix, axis=0)
    try:
        scaled, _ = nnls(matrix / norms, targets, maxiter=100 * len(norms))
    except RuntimeError:  # before SciPy 1.15 it can cycle
        scaled = lsq_linear(matrix / norms, targets, (0, np.inf), "bvls").x
    return scaled / norms


def _significant_part(histogram: Histogram, total: float) -> tuple[Floats, Any]:
    """ω > 0 and ln F of the centred data, as far as F is larger than its sampling error."""
    # The smoothing leaves little of higher frequencies.
    chosen = (histogram.omega > 0) & (histogram.omega < 3 / BLUR)
    omega = histogram.omega[chosen]
    transform = histogram.transform[chosen]
    # From n increments F has an error of about 1/√n. It must be four times that, but 0.2 is enough.
    threshold = min(4 / np.sqrt(total), 0.2)
    significant = np.flatnonzero(np.abs(transform) > threshold)
    if len(significant) < 2:
        raise ValueError("bins are too few to show the shape of these increments")
    _check_no_zero(omega, transform, significant, total)

    before_first_gap = np.sum(significant == np.arange(len(significant)))
    # A far outlier makes the steps of ω small. High frequencies weigh little, and are thinned out.
    keep = np.unique(np.geomspace(1, before_first_gap, 1500).astype(int)) - 1
    logarithm = histogram.log_transform()[chosen] + 1j * omega * histogram.mode
    return omega[keep], logarithm[keep]


def _check_no_zero(omega: Floats, transform: Any, significant: Ints, total: float) -> None:
    """Refuse an F with a zero, where it changes its sign and soon becomes significant again."""
    phase_steps = np.angle(transform[significant[1:]] / transform[significant[:-1]])
    changes_sign = np.abs(phase_steps) > 2.5  # nearly π
    gap_follows = np.diff(significant) > 1
    first = int(np.argmax(changes_sign | gap_follows))
    zero = omega[significant[first]]
    after = (omega > zero) & (omega < zero + 1.5)
    recovers = np.abs(transform[after]).max(initial=0) > 8 / np.sqrt(total)  # sampling errors
    if changes_sign[first] and recovers:
        raise TailsTooLight(
            "no noise matches these increments: their characteristic function has a zero "
            f"between omega = {zero:.2g} and {omega[significant[first + 1]]:.2g}, as for light "
            "tails or two peaks, and that of a noise has none. Look for switching or clipping in "
            "the data, or take a longer lag"
        )
