"""The exponential tilts of the noise. Theory guides them, which sets the cost and not the result.

A tilt multiplies the probability of a path of the noise by exp(∫ j(t) · ξ(t) dt − ∫ Σ C(j) dt).
That adds a drift to the Brownian part, and multiplies the rate of a jump of size z by exp(j z).
Each fold has one, with j = σλ along its momentum. In time it follows the optimal path: it grows as
exp(αt), and drops while the angle crosses the fold at t = 0. For a relay that lags it is
the relay's pulse, reversed in time. Over a block of steps it is held.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from rarevents._base import Floats, checkpoint
from rarevents._paper.model import Noise, System
from rarevents._paper.reductions.action import RateFunction, action_rate
from rarevents._paper.reductions.failure import Failure
from rarevents._paper.reductions.normal_form import NormalForm
from rarevents._trips.relay import relay_pulse

from .pumping import swinging_noise


class _ModeTimes(NamedTuple):
    """The times, in seconds, on which the angles move along one mode."""

    lag: float  # with which they follow q; it is g a / q at the failure
    oscillation: float  # one over the angular frequency of their swings
    memory: float  # in which they forget their state

    @classmethod
    def of(cls, system: System, failure: Failure, form: NormalForm) -> "_ModeTimes":
        travel = (
            system.grid.damping * failure.mode @ (failure.angle - system.grid.operating_point())
        )
        lag = float(abs(travel) / form.threshold)
        oscillation = math.sqrt(form.mass * lag / form.damping)
        memory = max(lag, 2 * form.mass / form.damping)
        if failure.kind == "trip" and system.relay_time:
            # The reading must have forgotten the start of a window more fully than the angles.
            memory = max(memory, 1.5 * system.relay_time)
        return cls(lag, oscillation, memory)


class Guide(NamedTuple):
    """What theory expects of the way to one failure. Times are in seconds."""

    failure: Failure
    action: float  # that of `failure`, raised because the angles do not follow fast noise
    times: Floats
    course: Floats  # j at those times, in any unit
    detail: float  # the shortest feature of that course
    drop: float  # in which j falls to 0 at the end
    escape: float  # that the angle takes from the fold to π
    memory: float  # in which the angles forget their state

    @classmethod
    def of(cls, system: System, failure: Failure) -> "Guide":
        form = NormalForm.of(system, failure)
        mode_times = _ModeTimes.of(system, failure, form)
        time = system.correlation_time
        if failure.kind == "fold":
            return _guide_to_fold(failure, form, mode_times, time)
        # The floor bounds the number of blocks on a very stiff grid.
        response_time = max(mode_times.lag, mode_times.oscillation, time / 1000)
        if (
            failure.kind == "trip"
            and system.relay_time
            and min(system.relay_time, time) > response_time
        ):
            return _guide_through_relay(failure, time, system.relay_time, mode_times.memory)

        # Nothing lingers at a limit, so the response time of the angles is the only short time.
        times, course = _smooth_course(response_time, time)
        return cls(
            failure=failure,
            action=_raised_action(failure, form, 1 + mode_times.lag / time),
            times=times,
            course=course,
            detail=response_time,
            drop=response_time,
            escape=response_time,
            memory=mode_times.memory,
        )


def _raised_action(failure: Failure, form: NormalForm, gaussian_factor: float) -> float:
    """The action if p must reach a level that costs Gaussian noise `gaussian_factor` times more."""
    power = form.momentum * form.threshold / (2 * failure.action)  # 1 for Gaussian noise
    return failure.action * gaussian_factor**power


def _guide_to_fold(
    failure: Failure, form: NormalForm, mode_times: _ModeTimes, time: float
) -> Guide:
    """The tilt drops in the time that damping or inertia holds the angle near the fold."""
    lag, oscillation, memory = mode_times
    by_damping = (lag**2 * (lag + time / 2)) ** (1 / 3)
    by_inertia = (oscillation**4 * (oscillation + time / 2)) ** (1 / 5)
    drop = max(by_damping, by_inertia, 1e-6 * time)  # massless nodes would take no time
    resonance_pays = oscillation > 2 * lag and failure.action * (memory / time) ** 2 > 2
    if resonance_pays:
        times, course = swinging_noise(oscillation, lag, time)
        factor = float(np.trapezoid(course**2, times))
        detail = oscillation
    else:
        times, course = _smooth_course(drop, time)
        factor = 1 + 8 / 3 * lag / time  # exact for very slow and for very fast Gaussian noise
        detail = drop
    return Guide(
        failure=failure,
        action=_raised_action(failure, form, factor),
        times=times,
        course=course,
        detail=detail,
        drop=drop,
        escape=max(form.delay, drop),
        memory=memory,
    )


def _guide_through_relay(trip: Failure, time: float, relay_time: float, memory: float) -> Guide:
    """The relay is slower than the angles, so the tilt is its response to a jump, reversed."""
    fast, slow = sorted([time, relay_time])
    ages = np.append(np.geomspace(8 * slow, fast / 20, 200), 0)
    course = relay_pulse(time, relay_time, ages)
    return Guide(
        failure=trip._replace(momentum=course.max() * trip.momentum),  # as the noise feels it
        action=trip.action,
        times=-ages,
        course=course,
        detail=fast / 2,
        drop=fast / 2,
        escape=fast / 4,
        memory=memory,
    )


def _smooth_course(drop: float, correlation_time: float) -> tuple[Floats, Floats]:
    """exp(αt) up to t = 0, smoothed by sech²(t / drop)."""
    near = drop * np.linspace(-5, 5, 101)
    course = np.cosh(near / drop) ** -2
    decay = math.exp(-0.1 * drop / correlation_time)  # from one point to the next
    for k in reversed(range(len(near) - 1)):
        course[k] += decay * course[k + 1]
    far = np.linspace(-6, 0, 120, endpoint=False)
    times = np.append(near[0] + correlation_time * far, near)
    return times, np.append(course[0] * np.exp(far), course)


class Timing(NamedTuple):
    """A window in blocks of steps, counted from the middle of its tilt's drop::

                     −history           −early       0       +late
        ----------------|------------------|---------|---------|
         only the noise | the angles too   | a failure counts  |

    The tilt acts from −reach on, which may lie before or after −history. `late` and `history` must
    be long enough for the rate to be right, and the tests compare it with direct samples. The other
    lengths, and the numbers in them, set only the cost.
    """

    dt: float
    stride: int  # steps in a block
    early: int  # a split counts from so many blocks before
    late: int  # up to so many after
    history: int  # the angles start so many before
    fade: int  # blocks over which they are given the initial p
    reach: int  # the tilt starts so many before

    @classmethod
    def of(cls, guides: list[Guide], noise_memory: float, dt: float) -> "Timing":
        action = min(guide.action for guide in guides)
        # Only the failure modes near the likeliest set the timing.
        leading = [guide for guide in guides if guide.action < action + 4]
        drop = max(each.drop for each in leading)
        escape = max(each.escape for each in leading)
        memory = max(each.memory for each in leading)
        # Blocks resolve the tilt, but none need be so short that the action hardly changes in it.
        detail = max(min(each.detail for each in leading), drop / 6)
        stride = max(1, round(max(detail / 2, noise_memory / (25 * action)) / dt))
        early = 3 * drop - noise_memory * math.log(1 - min(action**-0.5, 0.5))
        # A path that was at the fold so long ago is back there now with a chance of exp(−4).
        forgetting = 2 * noise_memory * math.atanh(min(4 / action, 0.9))

        def blocks(seconds: float) -> int:
            return math.ceil(seconds / (stride * dt))

        return cls(
            dt=dt,
            stride=stride,
            early=blocks(early),
            late=blocks(3 * drop + 6 * escape),  # the angle can linger at the saddle
            history=blocks(early + forgetting + 4 * memory),
            fade=blocks(2 * memory),
            reach=blocks(noise_memory * math.log(40 * action) / 2 + 4 * drop + 2 * memory),
        )

    @property
    def block(self) -> float:
        """In seconds."""
        return self.stride * self.dt

    @property
    def length(self) -> float:
        """The seconds for which the angles are stepped."""
        return (self.history + self.late + 1) * self.block

    @property
    def blocks(self) -> range:
        """All those in which a tilt acts that could have brought about a split that counts."""
        return range(-max(self.early + self.late + self.reach, self.history), self.late + 1)

    @property
    def prelude(self) -> int:
        """How many of those blocks pass before the angles start."""
        return self.blocks.index(-self.history)


class Tilt(NamedTuple):
    """j = profile[block] * direction[source]"""

    profile: Floats
    direction: Floats
    cgf: Floats  # ∫ Σ C(j) dt over each block

    @classmethod
    def none(cls, system: System, timing: Timing) -> "Tilt":
        zeros = np.zeros(len(timing.blocks))
        return cls(zeros, np.zeros(np.count_nonzero(system.sigma)), zeros)

    @classmethod
    def of(cls, system: System, guide: Guide, timing: Timing) -> "Tilt":
        """The guide's course, scaled so that it costs the guide's action."""
        checkpoint()
        rate_function = RateFunction.of(system)
        blocks = np.array(timing.blocks)
        profile = np.interp(blocks * timing.block, guide.times, guide.course, 0, 0)
        profile *= np.where(blocks >= -timing.reach, 1 / profile.max(), 0)
        some = np.quantile(profile, np.linspace(0.005, 0.995, 100))  # stand for all blocks

        def excess(log_factor: float) -> float:
            momenta = np.outer(math.exp(log_factor) * some, guide.failure.momentum)
            with np.errstate(over="ignore", invalid="ignore"):
                action = (
                    len(profile)
                    * timing.block
                    * rate_function.at_nodes(action_rate, momenta).sum(1).mean()
                )
            return math.log(action / guide.action) if np.isfinite(action) else 700

        # The factor is near 1 for slow noise, and far larger for fast noise.
        profile *= math.exp(brentq(excess, -3, 12, xtol=2e-3))
        cgf = rate_function.at_nodes(Noise.cgf, np.outer(profile, guide.failure.momentum))
        direction = (system.sigma * guide.failure.momentum)[system.sigma > 0]
        return cls(profile, direction, timing.block * cgf.sum(axis=1))
