"""The kernel of rare sampling: a weighted ensemble, stepped by the direct sampler's kernel.

Each split has a ladder of bins along its score, which runs from 0 at rest to about 1 at the fold.
After every few steps the walkers of each bin are redrawn to a fixed number with equal weights,
which keeps the bin's total weight. So rare states are as well populated as common ones, and the
weight that passes π is an unbiased measure of the probability to split.
"""

from typing import NamedTuple

import numpy as np

from rarevents._checks import Floats, Ints

from .random_numbers import inlined, pick, uniform
from .simd import LANES, maximum, spread, store
from .stepping import (
    CLOCK,
    Batch,
    Kicks,
    Lanes,
    Swing,
    compiled,
    jump,
    kick,
    move,
    sines,
    start_lanes,
)

GENERATIONS = 4  # a walker and its offshoots with one, two and three large jumps


class Ladders(NamedTuple):
    """The fixed plan. A walker's state is its angles, their last changes, and the sources' p."""

    steps: int  # between two redrawings
    slope: Floats  # (split, state): score = slope · state − offset
    offset: Floats
    top: Floats  # the score of each ladder's last bin
    levels: int  # bins per ladder
    tilt: Floats  # (split, source): the shift of the normals, per unit of score
    untilted: Floats  # the score below which there is no shift
    # Rare, large jumps are left out of the kernel, and tried on every walker instead.
    keep: Floats
    other: Ints
    source: Ints
    size: Floats
    share: Floats  # of a walker's weight that its offshoot gets
    calm: float  # the chance of none of them between two redrawings


class Walkers(NamedTuple):
    state: Floats  # (walker, state)
    spare: Floats
    score: Floats  # (candidate, split); candidate = generation * walkers + walker
    weight: Floats
    drawn: Ints  # the last jump of each offshoot
    bin: Ints
    order: Ints  # the candidates, by bin
    bounds: Ints  # of the bins in that order
    chosen: Ints  # the candidate that each new walker continues
    new_weight: Floats


@inlined
def _branch(plan: Ladders, walkers: Walkers, lanes: Lanes) -> int:
    """Add the offshoots, and return the number of candidates."""
    count = len(walkers.state)
    if len(plan.size) == 0:
        return count
    first_source = plan.slope.shape[1] - len(lanes.fluctuation)
    for walker in range(count):
        walkers.weight[walker] *= plan.calm
    for child in range(count, GENERATIONS * count):
        chance = uniform(lanes.stream, child % LANES)
        k = walkers.drawn[child] = pick(plan.keep, plan.other, 0, len(plan.size), chance)
        walkers.weight[child] = walkers.weight[child - count] * plan.share[k] / (child // count)
        for split in range(len(plan.top)):
            gain = plan.slope[split, first_source + plan.source[k]] * plan.size[k]
            walkers.score[child, split] = walkers.score[child - count, split] + gain
    return GENERATIONS * count


@inlined
def _leading(walkers: Walkers, candidate: int) -> int:
    best = 0
    for split in range(1, walkers.score.shape[1]):
        if walkers.score[candidate, split] > walkers.score[candidate, best]:
            best = split
    return best


@inlined
def _sort(plan: Ladders, walkers: Walkers, candidates: int) -> int:
    """Order the living candidates by bin, and return how many bins are occupied."""
    bounds = walkers.bounds
    for k in range(len(bounds)):
        bounds[k] = 0
    for candidate in range(candidates):
        if walkers.weight[candidate] > 0:
            split = _leading(walkers, candidate)
            rung = min(walkers.score[candidate, split] / plan.top[split], 1.0) * plan.levels
            walkers.bin[candidate] = 0 if rung < 1 else (int(rung) - 1) * len(plan.top) + split + 1
            bounds[walkers.bin[candidate] + 2] += 1
    occupied = 0
    for k in range(2, len(bounds)):
        occupied += bounds[k] > 0
        bounds[k] += bounds[k - 1]
    for candidate in range(candidates):
        if walkers.weight[candidate] > 0:
            walkers.order[bounds[walkers.bin[candidate] + 1]] = candidate
            bounds[walkers.bin[candidate] + 1] += 1
    return occupied


@inlined
def _redraw(walkers: Walkers, lanes: Lanes, occupied: int) -> None:
    """Systematic resampling in each bin. The lowest, with most of the weight, counts fourfold."""
    left, shares, filled = len(walkers.state), occupied + 3, 0
    for k in range(len(walkers.bounds) - 2):
        first, end = walkers.bounds[k], walkers.bounds[k + 1]
        if first == end:
            continue
        mine = 4 if filled == 0 else 1
        copies = left * mine // shares
        left, shares, total = left - copies, shares - mine, 0.0
        for place in range(first, end):
            total += walkers.weight[walkers.order[place]]
        each = total / copies
        mark = uniform(lanes.stream, k % LANES) * each - walkers.weight[walkers.order[first]]
        for _ in range(copies):
            while mark >= 0 and first < end - 1:
                first += 1
                mark -= walkers.weight[walkers.order[first]]
            walkers.chosen[filled], walkers.new_weight[filled] = walkers.order[first], each
            filled += 1
            mark += each


@inlined
def _load(plan: Ladders, walkers: Walkers, lanes: Lanes, lane: int, candidate: int) -> None:
    count, nodes = len(walkers.state), len(lanes.angle)
    parent = candidate
    while parent >= count:
        parent -= count
    for node in range(nodes):
        lanes.angle[node, lane] = walkers.spare[parent, node]
        lanes.change[node, lane] = walkers.spare[parent, nodes + node]
    split = _leading(walkers, candidate)
    score = walkers.score[candidate, split]
    pushed = score if plan.untilted[split] < score < plan.top[split] else 0.0
    for source in range(len(lanes.fluctuation)):
        lanes.fluctuation[source, lane] = walkers.spare[parent, 2 * nodes + source]
        lanes.push[source, lane] = pushed * plan.tilt[split, source]
    while candidate >= count:
        k = walkers.drawn[candidate]
        lanes.fluctuation[plan.source[k], lane] += plan.size[k]
        candidate -= count


@inlined
def _save(plan: Ladders, walkers: Walkers, lanes: Lanes, lane: int, walker: int) -> None:
    nodes = len(lanes.angle)
    for node in range(nodes):
        walkers.state[walker, node] = lanes.angle[node, lane]
        walkers.state[walker, nodes + node] = lanes.change[node, lane]
    for source in range(len(lanes.fluctuation)):
        walkers.state[walker, 2 * nodes + source] = lanes.fluctuation[source, lane]


@compiled
def evolve(
    swing: Swing, kicks: Kicks, plan: Ladders, batch: Batch, walkers: Walkers, tally: Floats
) -> None:
    """One redrawing and its steps per row of `tally`, which gets the weights (split, alive)."""
    lanes, count = batch.lanes, len(walkers.state)
    start_lanes(swing, kicks, batch)
    for row in range(len(tally)):
        _redraw(walkers, lanes, _sort(plan, walkers, _branch(plan, walkers, lanes)))
        for walker in range(count):
            for k in range(walkers.state.shape[1]):
                walkers.spare[walker, k] = walkers.state[walker, k]
        for first in range(0, count, LANES):
            for lane in range(LANES):
                _load(plan, walkers, lanes, lane, walkers.chosen[first + lane])
            store(lanes.log_weight, 0, spread(0.0))
            widest, next_jump = spread(0.0), 0
            for _ in range(plan.steps):
                widest = maximum(sines(swing, lanes, False), widest)  # in this order it drops NaN
                move(swing, lanes)
                kick(kicks, lanes, True)
                if next_jump <= batch.counters[CLOCK]:
                    next_jump = jump(kicks, lanes, batch.counters[CLOCK])
                batch.counters[CLOCK] += 1
            store(lanes.chance, 0, widest)
            for lane in range(LANES):
                weight = walkers.new_weight[first + lane] * np.exp(lanes.log_weight[0, lane])
                alive = lanes.chance[0, lane] <= np.pi
                tally[row, int(alive)] += weight
                walkers.weight[first + lane] = weight * alive
                _save(plan, walkers, lanes, lane, first + lane)
        for walker in range(count):
            for split in range(len(plan.top)):
                score = -plan.offset[split]
                for k in range(walkers.state.shape[1]):
                    score += plan.slope[split, k] * walkers.state[walker, k]
                walkers.score[walker, split] = score
        if tally[row, 1] == 0:
            return


def new_walkers(swing: Swing, kicks: Kicks, plan: Ladders, count: int) -> Walkers:
    """`count` walkers at the operating point."""
    state = np.zeros((count, plan.slope.shape[1]))
    state[:, : len(swing.rest)] = swing.rest
    candidates = GENERATIONS * count
    return Walkers(
        state=state,
        spare=state.copy(),
        score=np.zeros((candidates, len(plan.top))),
        weight=np.full(candidates, 1 / count),
        drawn=np.zeros(candidates, np.int64),
        bin=np.zeros(candidates, np.int64),
        order=np.zeros(candidates, np.int64),
        bounds=np.zeros(plan.levels * len(plan.top) + 3, np.int64),
        chosen=np.zeros(count, np.int64),
        new_weight=np.zeros(count),
    )
