"""Short windows of the stationary noise, tilted towards a fold, and what a split in one counts.

The same path could have come from any of the tilts, placed at any time. With L the likelihood ratio
of one such placement up to the split, and w the share of windows that its tilt gets, a split adds
1 / Σ w ∫ L dt to the rate. The mean of that is the true rate of splits, whatever the tilts are.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import logsumexp

from rarevents._base import Floats, Ints
from rarevents._base.runner import sliced
from rarevents._mean_time.driven_kernel import Events, at_rest, drive, normals
from rarevents._paper.model import Noise, System
from rarevents._paper.reductions.action import noise_groups
from rarevents._paper.simulation.kernel.simd import LANES
from rarevents._paper.simulation.kernel.stepping import Lanes, StepMatrices, copied
from rarevents._paper.simulation.schemes import relaxation
from rarevents._trips.protection import protected_matrices

from .tilts import Tilt, Timing


class Setup(NamedTuple):
    """What all windows of a run share."""

    matrices: StepMatrices
    sigma: Floats  # of each source
    noises: list[tuple[Noise, Ints]]  # with their sources
    correlation_time: float
    timing: Timing
    tilts: list[Tilt]
    shares: Floats

    @classmethod
    def of(
        cls,
        system: System,
        timing: Timing,
        tilts: list[Tilt],
        shares: Floats,
        scheme: str,
    ) -> "Setup":
        noisy = np.flatnonzero(system.sigma)
        noises: list[tuple[Noise, Ints]] = [
            (noise, np.searchsorted(noisy, nodes)) for noise, nodes in noise_groups(system)
        ]
        matrices, _ = protected_matrices(system, scheme, timing.dt)
        return cls(
            matrices, system.sigma[noisy], noises, system.correlation_time, timing, tilts, shares
        )


class Windows(NamedTuple):
    """Windows that are run together. The last axis of an array is the window."""

    key: tuple[int, ...]  # seeds their noise
    counts: Ints  # for each tilt
    done: int = 0  # blocks
    start: Floats | float = 0.0  # p where the angles start
    sums: tuple[Floats, ...] = ()  # (block, tilt, window): direction · ∫ ξ dt
    state: tuple[Lanes, Events] | None = None
    outcome: "Outcome | None" = None

    @property
    def finished(self) -> bool:
        return self.outcome is not None


class Outcome(NamedTuple):
    events: Events
    log_weight: Floats  # of what each window adds to the rate
    credit: Floats  # (tilt, window): each tilt's share of the likelihood of the split


def new_windows(setup: Setup, count: int, key: tuple[int, ...]) -> list[Windows]:
    """At least `count` windows, each with a random tilt, in bundles that no machine changes."""
    # Fewer packs on a larger grid. Changing this changes the random numbers.
    size = LANES * int(np.clip(600 // len(setup.matrices.ends), 1, 8))
    bundles = math.ceil(count / size)
    totals = np.random.default_rng(key).multinomial(bundles * size, setup.shares)
    tilts = np.repeat(np.arange(len(totals)), totals).reshape(bundles, size)
    counts = (np.bincount(row, minlength=len(totals)) for row in tilts)
    return [Windows((*key, 1 + number), row) for number, row in enumerate(counts)]


def advance(setup: Setup, windows: Windows) -> Windows:
    """The windows after one slice of work. It changes no argument, so an executor may repeat it."""
    timing = setup.timing
    matrices = copied(setup.matrices)
    size = int(windows.counts.sum())
    lanes, events = map(copied, windows.state or at_rest(matrices, size // LANES))
    start = windows.start
    sums = windows.sums
    done = windows.done
    first = timing.prelude  # before this block only the noise is simulated, and not the angles
    decay, shrink = relaxation(timing.dt / setup.correlation_time)
    directions = np.array([tilt.direction for tilt in setup.tilts])
    fading = _fading(timing, decay)

    for blocks in sliced(chunk for chunk in _chunks(setup, size) if chunk.start >= windows.done):
        random = np.random.Generator(np.random.SFC64((*windows.key, 1 + blocks.start)))
        stride = 1 if blocks.start < first else timing.stride
        kicks = _increments(setup, windows.counts, blocks, stride, random)
        totals = kicks.sum(axis=1)
        sums = (*sums, directions @ totals)
        done = blocks.stop
        if blocks.start < first:
            start = start + _left_over(setup, totals, first - np.array(blocks), random)
            continue
        clock = (blocks.start - first) * timing.stride
        kicks = kicks.reshape(-1, len(setup.sigma), size)
        kicks *= shrink * setup.sigma[:, None]
        now = fading[clock : clock + len(kicks)]
        if len(now):
            kicks[: len(now)] += now[:, None, None] * start
        kicks = kicks.reshape(*kicks.shape[:2], -1, LANES)
        drive(matrices, lanes, events, decay, kicks, clock, len(kicks))

    if done < len(timing.blocks):
        return Windows(windows.key, windows.counts, done, start, sums, (lanes, events))
    return Windows(windows.key, windows.counts, done, outcome=_outcome(setup, events, sums))


def _chunks(setup: Setup, size: int) -> list[range]:
    """The positions of the blocks, in runs that end where the angles start."""
    timing = setup.timing
    room = 2**17 // (size * len(setup.sigma))  # blocks of kicks that stay in the cache
    steps = min(room, 2**24 // (size * len(setup.matrices.ends)))  # few enough for Ctrl-C
    noise_only = _cut(range(timing.prelude), max(1, room))
    with_angles = _cut(range(timing.prelude, len(timing.blocks)), max(1, steps // timing.stride))
    return noise_only + with_angles


def _cut(blocks: range, length: int) -> list[range]:
    return [blocks[k : k + length] for k in range(0, len(blocks), length)]


def _increments(
    setup: Setup, counts: Ints, blocks: range, stride: int, random: np.random.Generator
) -> Floats:
    """∫ ξ dt under each window's tilt, by (block, step, source, window)."""
    dt = setup.timing.block / stride
    size = int(counts.sum())
    found = normals(random, (len(blocks), stride, len(setup.sigma), size))
    part = slice(blocks.start, blocks.stop)
    j = np.stack([np.outer(each.profile[part], each.direction) for each in setup.tilts], axis=-1)
    deviation = np.zeros((len(setup.sigma), 1))
    drift = np.zeros(j.shape)
    for noise, sources in setup.noises:
        deviation[sources] = math.sqrt(noise.brownian * dt)
        drift[:, sources] = dt * (noise.brownian * j[:, sources] - noise.rates @ noise.sizes)
    found *= deviation
    found += drift.repeat(counts, axis=-1)[:, None]
    for noise, sources in setup.noises:
        if not len(noise.sizes):
            continue
        for k in np.flatnonzero(counts):
            expected = dt * noise.rates * np.exp(j[:, sources, k, None] * noise.sizes)
            mine = found[..., counts[:k].sum() : counts[: k + 1].sum()]
            _add_jumps(mine, sources, noise.sizes, expected, random)
    return found


def _add_jumps(
    found: Floats, sources: Ints, sizes: Floats, expected: Floats, random: np.random.Generator
) -> None:
    """`expected` is their mean number in a step, by (block, source, size)."""
    blocks, stride, _, count = found.shape
    frequent = expected.max(axis=(0, 1)) > 1
    for k in np.flatnonzero(frequent):
        shape = blocks, stride, len(sources), count
        found[:, :, sources] += sizes[k] * random.poisson(expected[:, None, :, None, k], shape)
    # The others are counted for the whole array at once, and scattered over it.
    cumulative = np.cumsum(np.where(frequent, 0, expected))
    total = random.poisson(cumulative[-1] * stride * count)
    points = cumulative[-1] * np.sort(random.random(total))
    block, source, kind = np.unravel_index(np.searchsorted(cumulative, points), expected.shape)
    step, window = np.divmod(random.integers(stride * count, size=len(block)), count)
    np.add.at(found, (block, step, sources[source], window), sizes[kind])


def _left_over(setup: Setup, totals: Floats, ages: Ints, random: np.random.Generator) -> Floats:
    """What the noise of these blocks leaves of p where the angles start, `ages` blocks later."""
    decay, shrink = relaxation(setup.timing.block / setup.correlation_time)
    left = np.tensordot(shrink * decay ** (ages - 1), totals, 1)
    if ages[0] == setup.timing.prelude:
        # What came before the first block has faded so far that its variance is all that counts.
        spread = math.sqrt(setup.correlation_time / 2) * decay ** ages[0]
        left += random.normal(0, spread, left.shape)
    return setup.sigma[:, None] * left


def _fading(timing: Timing, decay: float) -> Floats:
    """Kicks that bring in the initial p gently. All at once, it would make the angles overshoot."""
    steps = timing.fade * timing.stride
    ramp = np.sin(np.linspace(0, np.pi / 2, steps + 1)) ** 2
    return np.diff(ramp) * decay ** np.arange(1, steps + 1)


def _outcome(setup: Setup, events: Events, sums: tuple[Floats, ...]) -> Outcome:
    """Each failure's weight, by the formula at the top of this module."""
    timing = setup.timing
    count = len(events.step)
    # The split is seen after the step that caused it.
    block = (events.step - 1) // timing.stride - timing.history
    counted = np.flatnonzero((events.step > 0) & (block >= -timing.early))
    lags = np.arange(timing.late + timing.reach + 1)
    before = block[counted] - timing.blocks.start - lags[:, None]
    # direction · ∫ ξ dt in the block that lies `lag` blocks before each window's split
    noise_sums = np.concatenate(sums)[before, :, counted]  # (lag, window, tilt)

    def placed(values: Floats) -> Floats:
        """The matrix of values[b − lag], by (b, lag), and zero before the first block.

        A placement of the tilt in time is the block b in which it has the split.
        """
        earliest = timing.blocks.index(-timing.early)
        return toeplitz(values[earliest:], np.pad(values[earliest::-1], (0, len(lags)))[lags])

    log_ratios = np.zeros((len(setup.tilts), len(counted)))
    for k, tilt in enumerate(setup.tilts):
        # ln L = ∫ j · ξ dt − ∫ Σ C(j) dt, for each placement of the tilt
        forcing = placed(tilt.profile) @ noise_sums[..., k]
        normalization = placed(tilt.cgf).sum(axis=1, keepdims=True)
        log_ratios[k] = logsumexp(forcing - normalization, 0)
    log_ratios += np.log(setup.shares * timing.block)[:, None]
    log_weight = np.full(count, -np.inf)
    credit = np.zeros((len(setup.tilts), count))
    log_weight[counted] = -logsumexp(log_ratios, 0)
    credit[:, counted] = np.exp(log_ratios + log_weight[counted])
    return Outcome(events, log_weight, credit)
