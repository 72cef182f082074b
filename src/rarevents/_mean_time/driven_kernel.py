"""The step of `stepping` with kicks that the caller supplies, and fast normals to make them of."""

import math
from typing import Any, NamedTuple

import numpy as np

from rarevents._base.checks import Floats, Ints
from rarevents._paper.simulation.kernel import relays
from rarevents._paper.simulation.kernel.random_numbers import inlined, normal_pairs
from rarevents._paper.simulation.kernel.relays import note_highest, overload, remember, reset
from rarevents._paper.simulation.kernel.simd import LANES, any_above, load, maximum, store
from rarevents._paper.simulation.kernel.stepping import (
    StepMatrices,
    compiled,
    copied,
    event_in,
    move,
    settle,
    sines,
    split_line,
)


class Motion(NamedTuple):
    """Trajectories as (pack, row, lane) arrays, or one pack of them as (row, lane) arrays."""

    angle: Floats
    change: Floats
    fluctuation: Floats
    kept: Floats  # by each relay
    highest: Floats  # reading of each relay, since the caller last cleared it
    sine: Floats  # scratch, for all packs
    solved: Floats  # likewise
    beyond: Floats  # likewise


class Events(NamedTuple):
    """The first split or trip of each trajectory."""

    step: Ints  # -1 until it comes
    event: Ints  # as `stepping` numbers them
    fluctuation: Floats  # (trajectory, source)


@inlined
def _record(
    matrices: StepMatrices, lanes: Motion, events: Events, first: int, clock: int, splits: bool
) -> None:
    """Note each first event. A split puts its trajectory back to rest, where numbers stay finite.

    After a relay has tripped, the grid and the reading run on as if it had not.
    """
    for lane in range(LANES):
        number = first + lane
        event = event_in(matrices, lanes, lane) if events.step[number] < 0 else -1
        if event >= 0:
            events.step[number], events.event[number] = clock, event
            for source in range(len(lanes.fluctuation)):
                events.fluctuation[number, source] = lanes.fluctuation[source, lane]
        if not splits or split_line(matrices, lanes, lane) < 0:
            continue
        reset(matrices.relays, lanes, lane)
        for source in range(len(lanes.fluctuation)):
            lanes.fluctuation[source, lane] = 0.0
        for node in range(len(matrices.rest)):
            lanes.angle[node, lane], lanes.change[node, lane] = matrices.rest[node], 0.0


@compiled
def play(
    matrices: StepMatrices, motion: Motion, events: Events, decay: float, kicks: Floats, clock: int
) -> None:
    """Advance in place from the step `clock`, by `kicks` of shape (step, source, pack, lane)."""
    for pack in range(len(motion.angle)):
        angle, change, p = motion.angle[pack], motion.change[pack], motion.fluctuation[pack]
        kept, highest = motion.kept[pack], motion.highest[pack]
        lanes = Motion(angle, change, p, kept, highest, motion.sine, motion.solved, motion.beyond)
        for step in range(len(kicks)):
            widest = sines(matrices, lanes, False)
            if any_above(maximum(overload(matrices.relays, lanes), widest), 0.0):
                splits = any_above(widest, 0.0)
                _record(matrices, lanes, events, pack * LANES, clock + step, splits)
                if splits:
                    sines(matrices, lanes, False)
            note_highest(matrices.relays, lanes)
            remember(matrices.relays, lanes)
            move(matrices, matrices.balance, lanes)
            for source in range(len(p)):
                store(p, source, decay * load(p, source) + load(kicks[step, source], pack))
            settle(matrices, matrices.balance, lanes)


def at_rest(matrices: StepMatrices, packs: int, readings: bool = False) -> tuple[Motion, Events]:
    """With `readings`, the highest reading of each relay is noted."""
    nodes, sources, count = len(matrices.rest), int(matrices.source.max()) + 1, packs * LANES
    still = np.zeros((packs, nodes, LANES))
    motion = Motion(
        angle=still + matrices.rest[:, None],
        change=still,
        fluctuation=np.zeros((packs, sources, LANES)),
        kept=np.zeros((packs, relays.rows(matrices.relays), LANES)),
        highest=np.zeros((packs, relays.rows(matrices.relays) if readings else 0, LANES)),
        sine=np.zeros((len(matrices.ends), LANES)),
        solved=still[0],
        beyond=np.zeros((1, LANES)),
    )
    if matrices.relays is not None:
        motion.kept[:] = (1 - matrices.relays.now) * matrices.relays.steady[:, None]
    none = np.full(count, -1, np.int64)
    return copied(motion), copied(Events(none, none, np.zeros((count, sources))))


@compiled
def _fill(stream: Any, table: Floats) -> None:
    for row in range(0, len(table), 2):
        one, another = normal_pairs(stream)
        store(table, row, one)
        store(table, row + 1, another)


def normals(random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Standard normals, several times faster than from `random` itself, which seeds them."""
    count = math.prod(shape)
    table = np.empty((2 * math.ceil(count / (2 * LANES)), LANES))
    _fill(random.integers(2**64, size=(4, LANES), dtype=np.uint64), table)
    return table.ravel()[:count].reshape(shape)
