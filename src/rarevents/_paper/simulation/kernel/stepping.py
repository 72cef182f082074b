"""The stepping kernel: LANES trajectories of the swing equations, side by side.

With w the change of the angles over the last step and F = P + p − outflow(φ), one step is

    A a = F − γ w / dt,    φ += w + lead * a,    w += a,    p = decay * p + kick,

where the scheme sets the constant matrix A = L D Lᵀ and `lead`. Nodes that are kept in balance
are then moved by a few sweeps of the chord method, B δ = F − γ w / dt and φ += δ.

An event is a number: that of the line whose angle has passed its limit, or the count of lines plus
that of the line whose relay has tripped.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from rarevents._base import Floats, Ints

from . import random_numbers, relays, simd
from .random_numbers import inlined, normal_pairs, pick, seed_lane, sine, uniform, uniforms
from .relays import Relays, beyond_limits, remember, reset, tripped_line
from .simd import LANES, absolute, any_above, load, maximum, rint, spread, store

Indices = NDArray[np.uint64]  # unsigned, so that numba does not test for negative ones
NEVER = 2**62


class SparseRows(NamedTuple):
    """A sparse matrix by rows."""

    start: Indices
    column: Indices
    value: Floats


class Factors(NamedTuple):
    """A matrix as L D Lᵀ."""

    lower: SparseRows  # L below its diagonal
    upper: SparseRows  # the transpose of that
    pivot: Floats  # 1 / D


class Balance(NamedTuple):
    factors: Factors  # of B; the pivot is 0 at a node that is not kept in balance
    sweeps: int
    everywhere: bool  # then nothing swings, and the sweeps are the whole step


class StepMatrices(NamedTuple):
    """The deterministic step. Nodes are in the order of elimination."""

    rest: Floats  # the operating point
    power: Floats
    drag: Floats  # γ / dt
    lead: Floats
    ends: Indices  # (line, 2)
    limit: Floats  # the angle across each line that ends a run
    outflow: SparseRows  # from the lines' sines
    source: Ints  # each node's row of p, or -1
    factors: Factors  # of A
    # Both are None for the plain swing equations, whose kernel is then compiled without them.
    relays: Relays | None = None
    balance: Balance | None = None


class Kicks(NamedTuple):
    """The step of p. Sources are the noisy nodes, padded to an even number."""

    decay: float
    drift: Floats  # cancels the mean of the jumps
    deviation: Floats  # of the Brownian part
    wait: float  # the mean number of steps between rare jumps
    # Alias tables, end to end: table 0 holds the rare jumps, and each further one the sum of the
    # frequent jumps of one size and source over a step.
    bounds: Ints
    keep: Floats
    other: Ints
    jump: Floats
    source: Indices


class Lanes(NamedTuple):
    """The state of the running trajectories, as (row, lane) arrays."""

    angle: Floats
    change: Floats  # w
    fluctuation: Floats  # p of each source
    kept: Floats  # by each relay
    highest: Floats  # reading of each relay, for a caller that asks for it
    sine: Floats  # scratch
    solved: Floats  # scratch
    beyond: Floats  # scratch


class Draws(NamedTuple):
    """Which trajectory is in each lane, and where its random numbers stand."""

    number: Ints
    born: Ints  # the clock at its start
    stream: NDArray[np.uint64]
    jump_age: Floats  # its age at its next rare jump, in steps
    due: Ints  # the clock at that jump
    chance: Floats  # scratch


class Batch(NamedTuple):
    """Trajectories first, first + 1, ... of a run: where they stand and how they ended."""

    key: Ints
    first: int
    counters: Ints  # at CLOCK, STARTED and FINISHED
    steps: Ints  # at which each passed a limit; 0 until then
    event: Ints
    lanes: Lanes
    draws: Draws

    @property
    def finished(self) -> bool:
        return self.counters[FINISHED] == len(self.steps)


CLOCK, STARTED, FINISHED = range(3)


@inlined
def reset_lane(matrices: StepMatrices, lanes: Lanes, lane: int) -> None:
    """Put a trajectory back to the operating point, with p = 0."""
    for node in range(len(matrices.rest)):
        lanes.angle[node, lane] = matrices.rest[node]
        lanes.change[node, lane] = 0.0
    for source in range(len(lanes.fluctuation)):
        lanes.fluctuation[source, lane] = 0.0
    reset(matrices.relays, lanes, lane)


@inlined
def _schedule_jump(kicks: Kicks, draws: Draws, lane: int) -> None:
    draws.jump_age[lane] -= kicks.wait * np.log(1.0 - uniform(draws.stream, lane))
    draws.due[lane] = draws.born[lane] + int(min(draws.jump_age[lane], NEVER))


@inlined
def _start(matrices: StepMatrices, kicks: Kicks, batch: Batch, lane: int) -> None:
    """Put the next trajectory in a lane. Past the batch's end it runs, but is not recorded."""
    reset_lane(matrices, batch.lanes, lane)
    draws = batch.draws
    draws.number[lane] = batch.counters[STARTED]
    draws.born[lane] = batch.counters[CLOCK]
    batch.counters[STARTED] += 1
    seed_lane(draws.stream, lane, batch.key, batch.first + draws.number[lane])
    draws.jump_age[lane] = 0.0
    _schedule_jump(kicks, draws, lane)


@inlined
def split_line(matrices: StepMatrices, lanes: Lanes, lane: int) -> int:
    """The line whose angle is furthest beyond its limit in this lane, or -1."""
    widest, split = 0.0, -1
    for line in range(len(matrices.ends)):
        i, j = matrices.ends[line, 0], matrices.ends[line, 1]
        across = abs(lanes.angle[i, lane] - lanes.angle[j, lane]) - matrices.limit[line]
        if not across <= widest:
            widest, split = across, line
    return split


@inlined
def event_in(matrices: StepMatrices, lanes: Lanes, lane: int) -> int:
    """What has ended the trajectory in this lane, or -1."""
    split = split_line(matrices, lanes, lane)
    if split >= 0:
        return split
    tripped = tripped_line(matrices.relays, lanes, lane)
    return tripped + len(matrices.ends) if tripped >= 0 else -1


@inlined
def _replace_split(matrices: StepMatrices, kicks: Kicks, batch: Batch) -> None:
    """Record each trajectory that has passed a limit, and start the next in its lane."""
    draws = batch.draws
    for lane in range(LANES):
        event = event_in(matrices, batch.lanes, lane)
        if event >= 0:
            index = draws.number[lane]
            if index < len(batch.steps):
                batch.steps[index] = batch.counters[CLOCK] - draws.born[lane]
                batch.event[index] = event
                batch.counters[FINISHED] += 1
            _start(matrices, kicks, batch, lane)


@inlined
def sines(matrices: StepMatrices, lanes: Lanes, wrap: bool) -> Any:
    """Set the sine across each line, and return how far each lane is beyond a limit."""
    widest = spread(0.0)
    for line in range(len(matrices.ends)):
        across = load(lanes.angle, matrices.ends[line, 0]) - load(
            lanes.angle, matrices.ends[line, 1]
        )
        widest = maximum(widest, absolute(across) - matrices.limit[line])
        if wrap:
            across = across - 2 * np.pi * rint(across * (0.5 / np.pi))
        store(lanes.sine, line, sine(across))
    return widest


@inlined
def _subtract(total: Any, matrix: SparseRows, row: int, table: Floats) -> Any:
    """total − (matrix @ table)[row]"""
    k, end = matrix.start[row], matrix.start[row + 1]
    while k != end:  # a for loop would be unrolled for rows far longer than a grid's
        total = total - matrix.value[k] * load(table, matrix.column[k])
        k += np.uint64(1)
    return total


@inlined
def _eliminate(matrices: StepMatrices, factors: Factors, lanes: Lanes) -> None:
    """Forward substitution on F − γ w / dt."""
    for node in range(len(matrices.power)):
        force = matrices.power[node] - matrices.drag[node] * load(lanes.change, node)
        if matrices.source[node] >= 0:
            force = force + load(lanes.fluctuation, matrices.source[node])
        force = _subtract(force, matrices.outflow, node, lanes.sine)
        store(lanes.solved, node, _subtract(force, factors.lower, node, lanes.solved))


@inlined
def _substitute(factors: Factors, lanes: Lanes, node: int) -> Any:
    """The solution at a node, once it is known at all later ones."""
    solved = factors.pivot[node] * load(lanes.solved, node)
    solved = _subtract(solved, factors.upper, node, lanes.solved)
    store(lanes.solved, node, solved)
    return solved


@inlined
def move(matrices: StepMatrices, balance: Balance | None, lanes: Lanes) -> None:
    """Solve A a = F − γ w / dt, and advance the angles."""
    if balance is not None:  # noqa: SIM102  numba prunes only a plain test for None
        if balance.everywhere:
            return
    _eliminate(matrices, matrices.factors, lanes)
    for node in range(len(matrices.power) - 1, -1, -1):
        a = _substitute(matrices.factors, lanes, node)
        change = load(lanes.change, node)
        store(lanes.angle, node, load(lanes.angle, node) + change + matrices.lead[node] * a)
        store(lanes.change, node, change + a)


@inlined
def settle(matrices: StepMatrices, balance: Balance | None, lanes: Lanes) -> None:
    """Bring the nodes that are kept in balance up to the new p."""
    if balance is not None:
        for sweep in range(balance.sweeps):
            if sweep or not balance.everywhere:
                sines(matrices, lanes, True)
            _eliminate(matrices, balance.factors, lanes)
            for node in range(len(matrices.power) - 1, -1, -1):
                moved = load(lanes.angle, node) + _substitute(balance.factors, lanes, node)
                store(lanes.angle, node, moved)


@inlined
def _diffuse(kicks: Kicks, lanes: Lanes, source: int, normal: Any) -> None:
    relaxed = kicks.decay * load(lanes.fluctuation, source) + kicks.drift[source]
    store(lanes.fluctuation, source, relaxed + kicks.deviation[source] * normal)


@inlined
def _kick(kicks: Kicks, lanes: Lanes, draws: Draws) -> None:
    """Advance p by its decay, its Brownian part and its frequent jumps."""
    for source in range(0, len(kicks.drift), 2):
        one, another = normal_pairs(draws.stream)
        _diffuse(kicks, lanes, source, one)
        _diffuse(kicks, lanes, source + 1, another)
    for table in range(1, len(kicks.bounds) - 1):
        first, count = kicks.bounds[table], kicks.bounds[table + 1] - kicks.bounds[table]
        store(draws.chance, 0, uniforms(draws.stream))
        for lane in range(LANES):
            drawn = pick(kicks.keep, kicks.other, first, count, draws.chance[0, lane])
            lanes.fluctuation[kicks.source[first], lane] += kicks.jump[drawn]


@inlined
def _jump(kicks: Kicks, lanes: Lanes, draws: Draws, clock: int) -> int:
    """Apply the rare jumps of this step, and return the clock of the next."""
    soonest = NEVER
    for lane in range(LANES):
        while draws.due[lane] <= clock:
            drawn = pick(kicks.keep, kicks.other, 0, kicks.bounds[1], uniform(draws.stream, lane))
            lanes.fluctuation[kicks.source[drawn], lane] += kicks.jump[drawn]
            _schedule_jump(kicks, draws, lane)
        soonest = min(soonest, draws.due[lane])
    return soonest


def compiled(function: Callable[..., None]) -> Callable[..., None]:
    """A kernel that releases the GIL, and is cached on disk where that is possible."""
    # numba's cache overlooks changes in the files that a kernel calls into, but not a new name.
    called = simd, random_numbers, relays, sys.modules[__name__]
    sources = "".join(map(inspect.getsource, called))
    function.__qualname__ += f"_{hashlib.sha256(sources.encode()).hexdigest()[:12]}"
    options = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # nowhere to write the cache
        return njit(**options)(function)


@compiled
def advance(matrices: StepMatrices, kicks: Kicks, batch: Batch, steps: int, through: bool) -> None:
    """Advance a batch in place by `steps`, or until all its trajectories have split.

    With `through`, trajectories run on after their split and nothing is recorded.
    """
    lanes, counters = batch.lanes, batch.counters
    if counters[STARTED] == 0:
        for lane in range(LANES):
            _start(matrices, kicks, batch, lane)
    end, next_jump = counters[CLOCK] + steps, 0
    while counters[FINISHED] < len(batch.steps):
        widest = sines(matrices, lanes, through)
        if not through and any_above(maximum(beyond_limits(matrices.relays, lanes), widest), 0.0):
            _replace_split(matrices, kicks, batch)
            next_jump = 0
            continue
        if counters[CLOCK] == end:
            break
        remember(matrices.relays, lanes)
        move(matrices, matrices.balance, lanes)
        _kick(kicks, lanes, batch.draws)
        if next_jump <= counters[CLOCK]:
            next_jump = _jump(kicks, lanes, batch.draws, counters[CLOCK])
        settle(matrices, matrices.balance, lanes)
        counters[CLOCK] += 1


def lanes_at_rest(
    matrices: StepMatrices, sources: int, packs: tuple[int, ...] = (), readings: bool = False
) -> Lanes:
    """`packs` is the shape of leading axes, for several packs that share their scratch."""
    nodes = len(matrices.rest)
    steady: Floats = np.zeros(0)
    if matrices.relays is not None:
        steady = (1 - matrices.relays.now) * matrices.relays.steady
    return Lanes(
        angle=np.tile(matrices.rest[:, None], (*packs, 1, LANES)),
        change=np.zeros((*packs, nodes, LANES)),
        fluctuation=np.zeros((*packs, sources, LANES)),
        kept=np.tile(steady[:, None], (*packs, 1, LANES)),
        highest=np.zeros((*packs, len(steady) if readings else 0, LANES)),
        sine=np.zeros((len(matrices.ends), LANES)),
        solved=np.zeros((nodes, LANES)),
        beyond=np.zeros((1, LANES)),
    )


def new_batch(matrices: StepMatrices, kicks: Kicks, seed: int, first: int, count: int) -> Batch:
    """Trajectories first to first + count − 1 of the run with this seed, not yet started."""
    lanes = lanes_at_rest(matrices, len(kicks.drift))
    counts = np.zeros(LANES, np.int64)
    stream = np.zeros((4, LANES), np.uint64)
    draws = Draws(counts, counts, stream, np.zeros(LANES), counts, np.zeros((1, LANES)))
    key = np.random.SeedSequence(seed).generate_state(4, np.uint64)
    results = np.zeros(count, np.int64)
    return copied(Batch(key, first, np.zeros(3, np.int64), results, results, lanes, draws))


def copied(record: Any) -> Any:
    """A deep copy of a nest of named tuples, with its arrays aligned and writable."""
    if isinstance(record, tuple):
        return type(record)(*map(copied, record))
    return simd.aligned(record) if isinstance(record, np.ndarray) else record
