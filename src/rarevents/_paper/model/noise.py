"""White noise as the sum of a Brownian part and a compound Poisson process."""

import numpy as np
from numpy.typing import ArrayLike

from rarevents._base import DataWarning, Floats, check, warn
from rarevents._paper.fitting.cumulants import standardized
from rarevents._paper.fitting.from_cumulants import jumps_with_cumulants
from rarevents._paper.fitting.from_increments import Fit, assess, fourier_table, poisson_table

_FLOAT_ERROR = 1e-14  # a variance this close to 1 counts as exactly 1


class Noise(check.WriteOnce):
    """White noise ξ with mean 0 and variance 1 per second.

    It is the sum of a Brownian part and a compound Poisson process. The jump sizes and their rates
    are the discrete Lévy measure of that process, and a constant drift cancels the mean of the
    jumps. The rest of the unit variance, b = 1 − Σ rate * size², is Brownian. So `Noise()` is
    Gaussian. `-noise` is the mirror image, with every jump reversed.

    See :doc:`/book/data`.

    Parameters
    ----------
    sizes
        The size of each kind of jump, in √s.
    rates
        How often each kind of jump occurs, per second.

    Attributes
    ----------
    sizes, rates
        As given, but without jumps of size 0 or rate 0.
    brownian
        The Brownian share b of the variance.
    fit
        For a noise that was made from increments, a `Fit` that tells how well it matches them.
        Otherwise it is None.

    Raises
    ------
    ValueError
        If `sizes` and `rates` differ in length, a rate is negative, or the variance of the jumps
        exceeds 1 per second.

    Examples
    --------
    >>> import rarevents as rv
    >>> rv.Noise()
    Gaussian noise
    >>> noise = rv.Noise(sizes=[5, -2], rates=[0.016, 0.025])
    >>> round(noise.brownian, 3), round(noise.cumulant(3), 3)
    (0.5, 1.8)
    """

    fit: Fit | None = None

    def __init__(self, sizes: ArrayLike = (), rates: ArrayLike = ()) -> None:
        sizes = check.vector("sizes", sizes)
        rates = check.non_negative("rates", rates)
        if len(sizes) != len(rates):
            raise ValueError(
                f"sizes and rates must be equally long, but have {len(sizes)} and {len(rates)} "
                "entries"
            )
        variance = float(rates @ sizes**2)
        if variance > 1 + 1e-5:  # more than a table of six digits leaves
            raise ValueError(
                f"the jumps' variance, the sum of rates * sizes², is {variance:.6g} per second, "
                "but a noise has unit variance: scale the sizes or rates down, and set the "
                "strength with sigma"
            )
        if variance > 1 + _FLOAT_ERROR:
            rates = rates / variance
        kept = (sizes != 0) & (rates > 0)
        self.sizes = check.read_only(sizes[kept])
        self.rates = check.read_only(rates[kept])
        self.brownian = 1 - variance if variance < 1 - _FLOAT_ERROR else 0.0

    @classmethod
    def fourier(
        cls,
        increments: ArrayLike,
        interval: float,
        *,
        bins: int | None = None,
        weights: ArrayLike | None = None,
    ) -> "Noise":
        """Fit the noise whose integral over `interval` seconds is distributed like `increments`.

        The paper's Fourier method inverts the logarithm of the histogram's Fourier transform, as
        `Fit.step_distribution` does. Real data then give negative rates. So here that logarithm is
        fitted with rates that are not negative, and that give the data's cumulants up to order 8
        where possible. Like the paper, it takes p not to decay within one interval.

        Parameters
        ----------
        increments
            The measured changes, in any unit. Only the shape of their distribution counts, and not
            its scale.
        interval
            The time over which each increment was taken, in seconds.
        bins
            The number of bins of the histogram. By default there are 1,000 or more, no wider than
            0.025 standard deviations.
        weights
            How often each increment occurs, if the increments are a histogram already.

        Returns
        -------
        Noise
            The fitted noise. Its `fit` tells how well it matches the increments.

        Raises
        ------
        ValueError
            If there are fewer than 100 increments, or if no noise can have them, for instance
            because their tails are lighter than Gaussian tails.

        Warns
        -----
        DataWarning
            If the best noise misses the histogram or one of the cumulants.
        """
        interval = check.positive("interval", interval)
        if bins is not None:
            bins = check.integer("bins", bins, minimum=20)
        values, counts = standardized(increments, weights)
        sizes, rates = fourier_table(values, counts, bins)
        fit = assess(values, counts, interval, bins, sizes, rates)
        if fit.distance > 0.03 + 2 / np.sqrt(counts.sum()):  # the second term is for sampling
            warn(
                DataWarning,
                "no noise matches these increments well: the distribution function of the best "
                f"fit differs from theirs by up to {fit.distance:.2g}. Try increments over a "
                "longer lag",
            )
        return cls._fitted(sizes, rates, fit)

    @classmethod
    def compound_poisson(
        cls, increments: ArrayLike, interval: float, *, weights: ArrayLike | None = None
    ) -> "Noise":
        """Make a compound Poisson noise whose jumps are distributed like the `increments`.

        It has one jump per `interval` on average. The cumulants of this noise are the moments of
        the standardized data, so they are too large.

        Parameters
        ----------
        increments
            The measured changes, in any unit.
        interval
            The time over which each increment was taken, in seconds.
        weights
            How often each increment occurs, if the increments are a histogram already.

        Returns
        -------
        Noise
            A noise without a Brownian part. Its `fit` tells how well it matches the increments.
        """
        interval = check.positive("interval", interval)
        values, counts = standardized(increments, weights)
        sizes, rates = poisson_table(values, counts)
        fit = assess(values, counts, interval, None, sizes, rates)
        return cls._fitted(sizes, rates, fit)

    @classmethod
    def _fitted(cls, sizes: Floats, rates: Floats, fit: Fit) -> "Noise":
        """From sizes in standard deviations of the increments, and rates per interval."""
        noise = cls(sizes * np.sqrt(fit.interval), rates / fit.interval)
        noise.fit = fit
        return noise

    @classmethod
    def from_cumulants(cls, cumulants: ArrayLike) -> "Noise":
        """Make a noise with given cumulants.

        Many noises share a finite list of cumulants, and they differ in the far tail. This one has
        the fewest jump sizes. It also has the largest Brownian share, unless that needs a very
        large jump.

        Parameters
        ----------
        cumulants
            [Γ3, Γ4, ...], the cumulants per second. These are the standardized cumulants k_n of the
            increments over one second. For increments over τ seconds, pass Γ_n = τ^(n/2 − 1) k_n.

        Raises
        ------
        ValueError
            If no noise has these cumulants, for instance because Γ4 < Γ3².
        """
        return cls(*jumps_with_cumulants(check.vector("cumulants", cumulants)))

    def cumulant(self, n: int) -> float:
        """Compute Γ_n, the cumulant of order `n` per second, in s^(n/2 − 1).

        It is 0 for n = 1, 1 for n = 2, and Σ rate * sizeⁿ for higher orders.
        """
        n = check.integer("n", n, minimum=1)
        if n == 1:
            return 0.0
        if n == 2:
            return 1.0
        return float(self.rates @ self.sizes**n)

    def cgf(self, j: ArrayLike, derivative: int = 0) -> Floats:
        """Evaluate the cumulant generating function per second, or its `derivative` 1 or 2.

        It is C(j) = b j²/2 + Σ rate (exp(j size) − 1 − j size), in 1/s. `j` is a number or an
        array, in 1/√s.
        """
        if derivative not in (0, 1, 2):
            raise ValueError(f"derivative must be 0, 1 or 2, but is {derivative!r}")
        j = check.finite_array("j", j)
        x = j[..., None] * self.sizes
        with np.errstate(over="ignore"):
            if derivative == 1:
                return self.brownian * j + np.expm1(x) @ (self.rates * self.sizes)
            if derivative == 2:
                return self.brownian + np.exp(x) @ (self.rates * self.sizes**2)
            # For a small x, exp(x) − 1 − x would lose its digits.
            series = x**2 / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5)))
            excess = np.where(np.abs(x) < 1e-3, series, np.expm1(x) - x)
            return self.brownian * j**2 / 2 + excess @ self.rates

    def increments(self, dt: float, size: int | tuple[int, ...], seed: int = 0) -> Floats:
        """Draw independent values of the noise's integral over `dt` seconds, in √s.

        They have mean 0 and variance `dt`, and their distribution is exact for any `dt`. `size` is
        their number, or the shape of the array.
        """
        dt = check.positive("dt", dt)
        lengths = size if isinstance(size, tuple) else (size,)
        shape = [check.integer("size", length, minimum=0) for length in lengths]
        random = np.random.default_rng(check.integer("seed", seed, minimum=0))
        count = int(np.prod(shape))
        drift = -dt * self.rates @ self.sizes
        total = random.normal(drift, np.sqrt(self.brownian * dt), count)
        for jump, expected in zip(self.sizes, self.rates * dt, strict=True):
            if expected > 1:
                total += jump * random.poisson(expected, count)
            elif count:
                # For rare jumps it is faster to draw their total number, and then their steps.
                jumps = random.poisson(expected * count)
                steps = random.integers(count, size=jumps)
                np.add.at(total, steps, jump)
        return total.reshape(shape)

    def __neg__(self) -> "Noise":
        return Noise(-self.sizes, self.rates)

    def __repr__(self) -> str:
        if not len(self.sizes):
            return "Gaussian noise"
        return (
            f"Noise: {100 * self.brownian:.0f} % Brownian, {self.rates.sum():.3g} jumps/s of "
            f"{len(self.sizes)} {check.plural('size', len(self.sizes))}, "
            f"skewness {self.cumulant(3):.4g} s^0.5, kurtosis {self.cumulant(4):.4g} s"
        )


GAUSSIAN = Noise()
