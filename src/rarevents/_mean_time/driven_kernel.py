"""The core's kernel, driven by kicks that the caller supplies; and fast normals to make them of.

`sample_rare` drives it with tilted noise, and `replay` with a record.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rarevents._base import Floats, Ints
from rarevents._paper.simulation.kernel.random_numbers import inlined, normal_pairs
from rarevents._paper.simulation.kernel.relays import beyond_limits, note_highest, remember
from rarevents._paper.simulation.kernel.simd import LANES, any_above, load, maximum, store
from rarevents._paper.simulation.kernel.stepping import (
    Lanes,
    StepMatrices,
    compiled,
    copied,
    event_in,
    lanes_at_rest,
    move,
    reset_lane,
    settle,
    sines,
    split_line,
)


class Events(NamedTuple):
    """The first split or trip of each trajectory."""

    step: Ints  # -1 until it comes
    event: Ints  # as `stepping` numbers them
    fluctuation: Floats  # (trajectory, source)


@inlined
def _record(
    matrices: StepMatrices, lanes: Lanes, events: Events, first: int, clock: int, splits: bool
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
        if splits and split_line(matrices, lanes, lane) >= 0:
            reset_lane(matrices, lanes, lane)


@compiled
def drive(
    matrices: StepMatrices,
    packs: Lanes,
    events: Events,
    decay: float,
    kicks: Floats,
    clock: int,
    steps: int,
) -> None:
    """Advance in place by `steps`, from the step `clock`.

    `kicks` has the shape (step, source, pack, lane). If it is too short, its last step is repeated.
    """
    for pack in range(len(packs.angle)):
        angle, change, p = packs.angle[pack], packs.change[pack], packs.fluctuation[pack]
        kept, highest = packs.kept[pack], packs.highest[pack]
        lanes = Lanes(angle, change, p, kept, highest, packs.sine, packs.solved, packs.beyond)
        for step in range(steps):
            widest = sines(matrices, lanes, False)
            if any_above(maximum(beyond_limits(matrices.relays, lanes), widest), 0.0):
                splits = any_above(widest, 0.0)
                _record(matrices, lanes, events, pack * LANES, clock + step, splits)
                if splits:
                    sines(matrices, lanes, False)
            note_highest(matrices.relays, lanes)
            remember(matrices.relays, lanes)
            move(matrices, matrices.balance, lanes)
            kick = kicks[min(step, len(kicks) - 1)]
            for source in range(len(p)):
                store(p, source, decay * load(p, source) + load(kick[source], pack))
            settle(matrices, matrices.balance, lanes)


def at_rest(matrices: StepMatrices, packs: int, readings: bool = False) -> tuple[Lanes, Events]:
    """With `readings`, the highest reading of each relay is noted."""
    sources = int(matrices.source.max()) + 1
    none = np.full(packs * LANES, -1, np.int64)
    events = Events(none, none, np.zeros((packs * LANES, sources)))
    return copied(lanes_at_rest(matrices, sources, (packs,), readings)), copied(events)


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
