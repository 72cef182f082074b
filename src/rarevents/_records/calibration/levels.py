"""The comparison of a noise model with a record, by their first-passage times to each level."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from rarevents._base import Floats, Ints, format_time
from rarevents._paper.fitting.cumulants import increment_factor
from rarevents._paper.model import Noise
from rarevents._records.excursions import relative_error
from rarevents._records.series import Series, as_read

# The levels that are checked by default, in standard deviations
_LEVELS = np.array([0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10, 12, 15, 20, 30, 50, 100])


# When model and record disagree
ENOUGH_EXCURSIONS = 20  # the model can be validated only at a level with so many
_FEWEST_EXCURSIONS = 10  # with fewer, the record's mean time is too uncertain to compare
_TOLERATED_FACTOR = 1.5  # between the two mean times, beyond the record's error


@dataclass(frozen=True, eq=False)
class LevelCheck:
    """The mean first-passage time from zero to each level, in a record and in its model.

    `Calibration.check_levels` returns it, and `rarevents.plot.draw_levels` draws it.

    See :doc:`/book/data`.

    Attributes
    ----------
    level
        The levels, in standard deviations of the record.
    deviation
        That standard deviation, in the data's unit.
    count
        The number of the record's excursions to each level.
    time, stderr
        The record's time at risk per excursion and its standard error, in seconds.
    model_time
        The same time from a long run of the model. It is infinite where the run never reached the
        level.
    most_expected
        An upper bound on the mean number of excursions that the model would make in the record's
        time. Unlike `model_time`, it also holds far beyond the levels that the run reached.
    """

    level: Floats
    deviation: float
    count: Ints
    time: Floats
    stderr: Floats
    model_time: Floats
    most_expected: Floats | None = None

    @property
    def ratio(self) -> Floats:
        """The model's time divided by the record's. Above 1, the model is too optimistic."""
        return self.model_time / np.where(self.count > 0, self.time, np.nan)

    @property
    def disagrees(self) -> np.ndarray:
        """For each level, whether the model disagrees with the record.

        At a level with ten or more excursions, it does if the times differ by more than a factor of
        1.5, beyond the record's error. At a level with fewer, it does if the model would have made
        fifty, or so few that chance cannot explain those in the record.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            # With only one standard error, one of the many levels would often fail by chance.
            poisson_error = 2 / np.sqrt(self.count)
            error = np.maximum(np.log1p(self.stderr / self.time), poisson_error)
        times_differ = np.abs(np.log(self.ratio)) > math.log(_TOLERATED_FACTOR) + error

        reached = self.count > 0
        duration = np.max(self.count * np.where(reached, self.time, 0))
        expected = duration / self.model_time if self.most_expected is None else self.most_expected
        chance_of_so_many = pdtrc(self.count - 1, _TOLERATED_FACTOR * expected)
        too_many = reached & (chance_of_so_many < 1e-3)
        too_few = duration > 50 * self.model_time
        return np.where(self.count >= _FEWEST_EXCURSIONS, times_differ, too_few | too_many)

    @property
    def vouched(self) -> tuple[float, float]:
        """The lowest and highest level at which the model is validated, in standard deviations.

        Every level in this range has at least 20 excursions in the record, and the model agrees.
        """
        below = self._validated_up_to(-self.level)
        above = self._validated_up_to(self.level)
        return 0.0 - below, above  # −below would print as "-0" for 0

    def _validated_up_to(self, level: Floats) -> float:
        """The last positive level before the first that fails, or 0."""
        fails = self.disagrees | (self.count < ENOUGH_EXCURSIONS)
        first_failure = level[(level > 0) & fails].min(initial=np.inf)
        return float(level[level < first_failure].max(initial=0))

    @property
    def verdict(self) -> str:
        """A sentence that states the range in which the model is validated."""
        low, high = self.vouched
        if low == high:
            return "the model is not validated at any level"
        return (
            f"the model is validated from {low:+g} to {high:+g} standard deviations "
            f"({low * self.deviation:+.3g} to {high * self.deviation:+.3g} data units); "
            "beyond them it extrapolates"
        )

    def __repr__(self) -> str:
        lines = [f"{'level':>5} {'count':>6}  {'record':<20} {'model':<12} ratio"]
        for k in np.flatnonzero((self.count > 0) | self.disagrees):
            record = format_time(self.time[k], self.stderr[k]) if self.count[k] else "never"
            model = format_time(self.model_time[k]) if self.model_time[k] < np.inf else "never"
            line = (
                f"{self.level[k]:+5g} {self.count[k]:6,}  {record:<20} {model:<12} "
                f"{self.ratio[k]:.2f}"
            )
            if self.disagrees[k]:
                line += " disagrees"
            lines.append(line)
        return "\n".join([*lines, self.verdict])


class Process(NamedTuple):
    """dp/dt = −p / correlation_time + sigma ξ, an Ornstein–Uhlenbeck process with any noise ξ."""

    sigma: float
    correlation_time: float
    noise: Noise
    relay_time: float = 0.0  # the time constant of a relay through which p is observed

    def run(self, step: float, count: int, seed: int) -> Floats:
        """Simulate `count` values of p, `step` seconds apart."""
        # It takes most of a second to load, and `rarevents.plot` imports this module.
        from scipy.signal import lfilter

        decay = math.exp(-step / self.correlation_time)
        # The noise of a step already decays within that step, and this share of its variance stays.
        share = increment_factor(2, step, self.correlation_time) * (1 + decay) / (2 * step)
        kicks = self.sigma * math.sqrt(share) * self.noise.increments(step, count, seed)
        p = lfilter([1], [1, -decay], kicks)
        return as_read(p, step, self.relay_time)

    def most_beyond(self, level: float) -> float:
        """Chernoff's bound on the share of the time that p spends beyond a level.

        It is the least exp(K(λ) − λ level), where K(λ) = τ ∫₀^λ C(σu) du / u is p's cumulant
        generating function. A relay only averages p, so the bound holds for its reading too.
        """
        gaussian_momentum = 2 * level / (self.sigma**2 * self.correlation_time)
        momenta = gaussian_momentum * np.geomspace(1e-4, 10, 600)
        # Or the integral could overflow
        rates = self.noise.cgf(self.sigma * momenta).clip(max=1e100)
        cgf = self.correlation_time * np.cumsum(rates) * math.log(momenta[1] / momenta[0])
        return float(np.exp(np.min(cgf - momenta * level)))


class _BothSides:
    """The excursions of a series below zero and above it. Levels carry a sign here."""

    def __init__(self, values: Floats, joined: np.ndarray) -> None:
        self._down = _Rises(-values, joined)
        self._up = _Rises(values, joined)

    def times(self, levels: Floats, step: float) -> tuple[Ints, Floats]:
        """For each level, the number of excursions and the seconds at risk per excursion."""
        down = self._down.tally(np.abs(levels))
        up = self._up.tally(np.abs(levels))
        count, at_risk = np.where(levels > 0, up, down)
        time = np.where(count > 0, step * at_risk / count.clip(min=1), np.inf)
        return count, time

    def error(self, level: float) -> float:
        """The relative standard error of the number of excursions."""
        side = self._up if level > 0 else self._down
        return side.error(abs(level))


def _default_levels(values: Floats) -> Floats:
    """The levels that these standardized values reach, and one more on each side."""
    down = np.searchsorted(_LEVELS, -values.min()) + 1
    up = np.searchsorted(_LEVELS, values.max()) + 1
    return np.concatenate([-_LEVELS[:down][::-1], _LEVELS[:up]])


class Levels:
    """The excursions of a record, up and down, with which models are compared."""

    def __init__(self, series: Series, fall: float, levels: Floats | None = None) -> None:
        # A grid needs about 2 s to lose synchronism, so shorter peaks are harmless. A record that
        # decorrelates fast is observed more often.
        wanted_step = min(2.0, fall / 10)
        stride = max(1, round(wanted_step / series.interval))
        self.step = stride * series.interval
        self.deviation = float(series.values.std())

        slots = series._slots
        observed = (slots - slots[0]) % stride == 0
        values = (series.values[observed] - series.values.mean()) / self.deviation
        joined = np.append(np.diff(slots[observed]) == stride, False)
        self._record_steps = len(values)
        # The model runs far longer than the record, so that its own error is small; within a bound
        # on the work.
        self._run_steps = max(len(values), min(30 * len(values), 2_000_000))

        self.level = _default_levels(values) if levels is None else levels
        excursions = _BothSides(values, joined)
        self.count, self.time = excursions.times(self.level, self.step)
        self.stderr = self.time * [excursions.error(level) for level in self.level]

    def check(self, model: Process) -> LevelCheck:
        """Compare the record with a run of the model, whose seed the fit has not used."""
        model_time = self._model_times(model, self.level, seed=1)
        # The model's number of excursions has two upper bounds. The run gives one, at 95 %
        # confidence. The other holds because each excursion spends a step beyond the level.
        in_run = self._run_steps * self.step / model_time
        by_run = (in_run + 2 * np.sqrt(in_run) + 3) * self._record_steps / self._run_steps
        shares_beyond = [model.most_beyond(level * self.deviation) for level in self.level]
        by_tail = self._record_steps * np.array(shares_beyond)
        return LevelCheck(
            level=self.level,
            deviation=self.deviation,
            count=self.count,
            time=self.time,
            stderr=self.stderr,
            model_time=model_time,
            most_expected=np.minimum(by_run, by_tail),
        )

    def agree_with(self, model: Process) -> bool:
        """Whether chance and the error of the fit explain all differences from the model."""
        used = self.count >= _FEWEST_EXCURSIONS
        misfit = np.log(self._model_times(model, self.level[used], seed=0) / self.time[used])
        # The fit's own error, and chance
        allowed = 0.1 + 3.5 / np.sqrt(self.count[used])
        return bool(np.all(np.abs(misfit) < allowed))

    def matched(self, model: Process) -> tuple[float, Process]:
        """Rescale the model's amplitude and time to fit best. Returns the misfit and that model.

        Multiplying p by a moves every level by that factor, and multiplying time by c multiplies
        every mean time by c. So one run of the model serves for all a and c.
        """
        used = self.count >= _FEWEST_EXCURSIONS
        amplitudes = np.geomspace(0.5, 2, 141)[:, None]
        times = self._model_times(model, self.level[used] / amplitudes, seed=0)
        times = times.clip(max=2 * self._run_steps * self.step)  # for a level never reached
        misfit = np.log(times / self.time[used])  # (amplitude, level)

        # For each amplitude, weighted least squares gives the best ln c.
        weights = 1 / (0.2**2 + 1 / self.count[used])  # no level matches to better than 20 %
        # Gaussian priors on ln a and ln c. Without them, a nearly flat misfit would let the
        # variance and the fall time drift far from those of the record.
        amplitude_weight = 0.3**-2
        time_weight = 0.5**-2
        log_time_factors = -(misfit @ weights)[:, None] / (weights.sum() + time_weight)
        costs = (misfit + log_time_factors) ** 2 @ weights
        priors = amplitude_weight * np.log(amplitudes) ** 2 + time_weight * log_time_factors**2
        costs += priors[:, 0]

        best = np.argmin(costs)
        rescaled = _rescaled(model, float(amplitudes[best, 0]), math.exp(log_time_factors[best, 0]))
        return float(costs[best]), rescaled

    def _model_times(self, model: Process, levels: Floats, seed: int) -> Floats:
        """The mean first-passage times in one run of the model."""
        values = model.run(self.step, self._run_steps, seed) / self.deviation
        without_gaps = np.ones(len(values), bool)
        _, times = _BothSides(values, without_gaps).times(levels, self.step)
        return times


def _rescaled(model: Process, amplitude: float, time_factor: float) -> Process:
    """The model of amplitude * p(t / time_factor)."""
    noise = Noise(model.noise.sizes * time_factor**0.5, model.noise.rates / time_factor)
    fit = model.noise.fit
    if fit is not None:
        noise.fit = replace(fit, interval=fit.interval * time_factor)
    sigma = model.sigma * amplitude / time_factor**0.5
    return Process(sigma, model.correlation_time * time_factor, noise)


class _Rises:
    """The rises of `values` from zero. `joined` tells whether the next row follows without a gap.

    As in `replay`, an excursion counts when it first reaches the level, and the time until it is
    back at zero is not at risk. So the rows at risk per excursion estimate a first-passage time.
    """

    def __init__(self, values: Floats, joined: np.ndarray) -> None:
        # `peak` is the highest value since the last zero. Each excursion is lifted above all
        # earlier ones by an offset, so that one running maximum serves for all of them.
        above = values.clip(min=0)
        offset = np.cumsum(values <= 0) * (above.max() + 1)
        peak = np.maximum.accumulate(above + offset) - offset
        # The peak before and after each step. A step across a gap is never at risk.
        self._before = np.where(joined[:-1], peak[:-1], np.inf)
        self._after = np.maximum(self._before, peak[1:])

    def tally(self, levels: Floats) -> tuple[Ints, Ints]:
        """For each level, the number of excursions and the number of rows at risk."""
        at_risk = np.searchsorted(np.sort(self._before), levels)
        still_below = np.searchsorted(np.sort(self._after), levels)
        return at_risk - still_below, at_risk

    def error(self, level: float) -> float:
        """The relative standard error of the number of excursions to this level."""
        at_risk = self._before < level
        passages = np.flatnonzero(at_risk & (self._after >= level))
        return relative_error(passages, at_risk)
