"""A record through the kernel: it is cut into pieces, which run side by side."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from rarevents._base.checks import Floats, Ints
from rarevents._base.runner import Outlook, Runner, sliced
from rarevents._mean_time.driven_kernel import Events, at_rest, drive
from rarevents._paper.simulation.kernel.simd import LANES
from rarevents._paper.simulation.kernel.stepping import Lanes, StepMatrices, copied
from rarevents._records.forcing import Forcing

_CHUNK = 2**15  # values of p that are laid out at once, few enough to stay in the cache
_MOST_STEPS = 1024  # in one call of the kernel, few enough for Ctrl-C and the time limit
_WORTH_A_THREAD = 2**16  # steps of a line in one call
_LARGEST_RISE = 6e4  # that half precision can hold


class Passage(NamedTuple):
    """The first time within a row at which a limit is passed."""

    row: float  # of the record, with the share of the way to the next
    counts: bool  # or else the grid was lost before the record resumed
    event: int  # as the kernel numbers them
    fluctuation: Floats


class _Bundle(NamedTuple):
    """Pieces that run together. Each has three rows: its stretch's first, its own, and the last."""

    pieces: Ints
    values: Floats  # the whole record
    offsets: range  # of the rows that are played, from a piece's own first
    done: int = 0  # steps
    state: tuple[Lanes, Events] | None = None
    passages: tuple[Passage, ...] = ()
    finished: bool = False


def passages(
    matrices: StepMatrices,
    record: Forcing,
    steps: int,
    lead: int,
    runner: Runner,
    rises: Floats | None,
) -> list[Passage]:
    """Every passage of a limit, in order of time, with so many steps to a row.

    Each piece has `lead` rows before it. In their first half p fades in, and in the second the
    angles and relays forget that. Before the start of an unbroken stretch, its first value is held.

    `rises` (row, relay), if given, is filled with the highest reading in each row, on a scale on
    which it is 0 at rest and 1 at the limit.
    """
    edges = np.flatnonzero(np.diff(record.joined, prepend=False)).reshape(-1, 2)
    length = max(lead, min(int(np.median(np.diff(edges))), len(record.time) // (4 * LANES)))
    pieces = np.array(
        [(first, start, last) for first, last in edges for start in range(first, last, length)]
    )
    at_once = min(steps, _MOST_STEPS)
    sources = record.values.shape[1]
    packs = min(_CHUNK // (at_once * sources), _WORTH_A_THREAD // (at_once * len(matrices.ends)))
    size = LANES * max(1, packs // LANES)
    bundles = []
    for part in np.split(pieces, range(size, len(pieces), size)):
        longest = min(length, int((part[:, 2] - part[:, 1]).max()))
        bundles.append(_Bundle(part, record.values, range(-lead, longest)))
    runner.compile(drive, matrices, *at_rest(matrices, 1), 0.0, np.zeros((0, sources, 1, LANES)), 0)
    work = partial(_advanced, matrices, steps, rises)
    bundles = runner.finish(work, bundles, partial(_outlook, steps))
    found = [passage for bundle in bundles for passage in bundle.passages]
    return sorted(found, key=lambda passage: passage.row)


def _advanced(matrices: StepMatrices, steps: int, rises: Floats | None, bundle: _Bundle) -> _Bundle:
    """The bundle after one slice of work. It changes nothing but its own rows of `rises`."""
    packs = math.ceil(len(bundle.pieces) / LANES)
    first, start, last = np.resize(bundle.pieces, (packs * LANES, 3)).T
    lanes, events = map(copied, bundle.state or at_rest(matrices, packs, rises is not None))
    lead = -bundle.offsets.start
    total = steps * len(bundle.offsets)
    done = bundle.done
    found = list(bundle.passages)

    def fluctuation(offset: int) -> Floats:
        fade = np.sin(np.pi * min((offset + lead) / lead, 0.5)) ** 2
        return fade * bundle.values[np.clip(start + offset, first, last)].T

    for _ in sliced(range(total - done)):
        if done == total:
            break
        offset, clock = bundle.offsets[done // steps], done % steps
        shares = np.arange(clock + 1, min(clock + _MOST_STEPS, steps) + 1)[:, None, None] / steps
        before, after = fluctuation(offset), fluctuation(offset + 1)
        course = np.ascontiguousarray(before + shares * (after - before))
        drive(matrices, lanes, events, 0.0, course.reshape(len(shares), -1, packs, LANES), clock)
        done += len(shares)
        if done % steps:
            continue
        for k in np.flatnonzero(events.step[: len(bundle.pieces)] >= 0):
            if start[k] + offset < last[k] and (offset >= 0 or start[k] == first[k]):
                row = start[k] + max(0, offset + events.step[k] / steps)
                p = events.fluctuation[k].copy()
                found.append(Passage(row, offset >= 0, events.event[k], p))
        events.step[:] = -1
        if rises is not None and offset >= 0:
            own = np.flatnonzero((start + offset < last)[: len(bundle.pieces)])
            rises[start[own] + offset] = _rise(
                matrices, lanes.highest[own // LANES, :, own % LANES]
            )
        lanes.highest[:] = 0
    state = (lanes, events) if done < total else None
    return bundle._replace(done=done, state=state, passages=tuple(found), finished=done == total)


def _rise(matrices: StepMatrices, readings: Floats) -> Floats:
    relays = matrices.relays
    assert relays is not None
    rise = (readings - relays.steady) / (relays.limit - relays.steady)
    return rise.clip(-_LARGEST_RISE, _LARGEST_RISE)


def _outlook(steps: int, bundles: list[_Bundle]) -> Outlook:
    done = sum(len(each.pieces) * each.done for each in bundles) / steps
    total = sum(len(each.pieces) * len(each.offsets) for each in bundles)
    status = f"{100 * done / total:.2g} % of the record is played, in {steps:,} steps a row"
    return Outlook(math.ceil(done), total, "rows", done / total, status, "Play a shorter record")
