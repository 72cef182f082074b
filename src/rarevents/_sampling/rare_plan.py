"""The plan of a rare sampling run. Theory guides it, which affects its cost and not its result."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from rarevents._checks import Floats, Ints
from rarevents._model.noise import Noise
from rarevents._model.system import System
from rarevents._sampling.kernel.ensemble import Ladders
from rarevents._sampling.kernel.random_numbers import alias_table
from rarevents._sampling.kernel.simd import LANES
from rarevents._theory.fluctuation_cost import Cost
from rarevents._theory.slip import Slip
from rarevents._theory.splits import Split

from .scheme import Marks, Stepper, stepper

# These four set the cost, and not the expected result.
_PER_BIN = 4  # walkers
_STRIDE = 2.0  # the variance of the action of a walker near the top, between two redrawings
_RUNG = 0.5  # bins per unit of action near the top
_TILT = 0.9  # of the optimal push


class Guide(NamedTuple):
    """What theory expects of one split."""

    split: Split
    slip: Slip
    reach: float  # the value of q / α + g a + m a' at the split, which is the unit of the score
    action: float  # with the overshoot that fast noise needs
    steepness: float  # d(action) / d(score) at the top
    memory: float  # seconds in which the mode forgets its state

    @classmethod
    def of(cls, system: System, split: Split) -> "Guide":
        slip, time = Slip.of(system, split), system.correlation_time
        # g a at the fold, and by it the time that the angle takes to follow q
        travel = system.grid.damping * split.mode @ (split.angle - system.grid.operating_point())
        lag = float(abs(travel) / slip.threshold)
        overshoot = 1 + 8 / 3 * lag / time  # exact for very slow and very fast Gaussian noise
        return cls(
            split=split,
            slip=slip,
            reach=slip.threshold * time + 2 * lag * slip.threshold,
            action=split.action * overshoot,
            steepness=slip.momentum * slip.threshold * overshoot,
            memory=max(time + lag, 2 * slip.mass / slip.damping),
        )


class Plan(NamedTuple):
    steps: Stepper
    ladders: Ladders
    walkers: int
    rows: int  # redrawings in a block, which is as long as the slowest mode remembers
    settling: int  # blocks until the rate is steady


def plan(system: System, guides: list[Guide], dt: float) -> Plan:
    grid, time = system.grid, system.correlation_time
    noisy = np.flatnonzero(system.sigma)
    modes = np.array([guide.split.mode / guide.reach for guide in guides])
    steepness = np.array([guide.steepness for guide in guides])
    # The momentum of each source near the top of each ladder
    momenta = steepness[:, None] * time * modes[:, noisy]
    full = np.array([guide.split.momentum for guide in guides])
    tilted = Cost.of(system).each(partial(Noise.cgf, derivative=2), full)[:, noisy]
    interval = _STRIDE / np.max(np.sum((momenta * system.sigma[noisy]) ** 2 * tilted, axis=1))
    steps = max(1, round(min(interval, min(guide.memory for guide in guides) / 10) / dt))

    large, source, size, expected = _large_jumps(system, momenta, dt, steps)
    tried = np.sqrt(expected) / np.sqrt(expected).sum()

    kernel = stepper(system, "implicit", dt, without=large)
    order, padding = np.argsort(kernel.position), ((0, 0), (0, len(noisy) % 2))
    on_angles = (modes * grid.damping)[:, order]
    on_p = np.pad(time * modes[:, noisy], padding)
    top = np.array([1 + min(0.5, 1.8 * each.slip.unit / each.slip.threshold) for each in guides])
    # The push goes on while the angle slips, when it is no longer needed. So it must be weak enough
    # for the weights to stay tame over that time.
    slipping = np.array([each.steepness * time / each.reach * each.slip.unit for each in guides])
    pushes = np.minimum(_TILT, 1 / slipping)[:, None] * momenta
    levels = max(8, math.ceil(_RUNG * np.max(steepness * top)))
    ladders = Ladders(
        steps,
        np.hstack([on_angles, (modes * grid.inertia / dt)[:, order], on_p]),
        on_angles @ kernel.swing.rest,
        top,
        levels,
        np.pad(pushes, padding) * kernel.kicks.deviation,
        np.sqrt(2 / np.array([guide.action for guide in guides])),
        *alias_table(tried),
        source,
        size,
        expected / tried,
        float(np.exp(-expected.sum())),
    )
    return Plan(
        kernel,
        ladders,
        walkers=LANES * math.ceil(_PER_BIN * (levels * len(guides) + 4) / LANES),
        rows=math.ceil(max(guide.memory for guide in guides) / (steps * dt)),
        # The variance of p, and with it the action, settles as exp(−2 t / memory).
        settling=math.ceil(math.log(500 * min(guide.action for guide in guides)) / 2),
    )


def _large_jumps(
    system: System, momenta: Floats, dt: float, steps: int
) -> tuple[Marks, Ints, Floats, Floats]:
    """The jumps too rare to wait for: their marks, sources, sizes and numbers per `steps`."""
    large = {}
    for column, node in enumerate(np.flatnonzero(system.sigma).tolist()):
        noise = system.noise[node]
        gain = np.outer(momenta[:, column], system.sigma[node] * noise.sizes).max(axis=0)
        large[node] = (gain > 1.5) & (noise.rates * dt < 0.01)
    source = np.repeat(np.arange(len(large), dtype=np.int64), [m.sum() for m in large.values()])
    size = np.concatenate([system.sigma[n] * system.noise[n].sizes[large[n]] for n in large])
    expected = np.concatenate([system.noise[n].rates[large[n]] for n in large]) * steps * dt
    if expected.sum() > 0.3:  # so many that the kernel meets them often enough by itself
        return {}, source[:0], size[:0], expected[:0]
    return large, source, size, expected
