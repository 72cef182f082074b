"""A record through the kernel: it is cut into pieces, which run side by side, one in each lane.

A piece is played after a *lead* of earlier rows, so that it starts as if it had not been cut off::

    row:  start − lead               start              start + length
               | p fades in | settling |  the piece's own rows  |

Before the first row of an unbroken stretch of the record, that row's value is held.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from rarevents._base import Floats, Ints
from rarevents._base.runner import Outlook, Runner, cores, sliced
from rarevents._mean_time.driven_kernel import Events, at_rest, drive
from rarevents._paper.simulation.kernel.simd import LANES
from rarevents._paper.simulation.kernel.stepping import Lanes, StepMatrices, copied


class Passage(NamedTuple):
    """The first time within a row at which a limit is passed."""

    row: float  # of the record, with the share of the way to the next
    counts: bool  # or else the grid was lost before the record resumed
    event: int  # as the kernel numbers them


class Playback(NamedTuple):
    """What all pieces share."""

    matrices: StepMatrices
    forcing: Callable[[Ints], Floats]  # from rows of the record to the added power: (source, row)
    steps: int  # in a row
    lead: int  # rows
    readings: bool  # whether the highest reading of each relay in each row is wanted

    @property
    def steps_at_once(self) -> int:
        """In one call of the kernel; few enough for Ctrl-C and the time limit."""
        return min(self.steps, 1024)


class _Bundle(NamedTuple):
    """Pieces that run together. The arrays have a row of the record for each."""

    first: Ints  # of its unbroken stretch
    start: Ints  # its own first
    last: Ints  # of its unbroken stretch
    rows: int  # that are played, with the lead
    row: int = 0  # how many of those are done
    step: int = 0  # and how many steps of the next
    state: tuple[Lanes, Events] | None = None
    passages: tuple[Passage, ...] = ()
    excesses: tuple[tuple[Ints, Floats], ...] = ()  # rows of the record, and their `_excess`

    @property
    def finished(self) -> bool:
        return self.row == self.rows


def play(playback: Playback, joined: np.ndarray, runner: Runner) -> tuple[list[Passage], Floats]:
    """Every passage of a limit, in order of time, and the `_excess` by (relay, row).

    `joined` marks the rows after which the next one follows without a gap.
    """
    matrices = playback.matrices
    lanes, events = at_rest(matrices, 1, playback.readings)
    no_steps = np.zeros((0, lanes.fluctuation.shape[1], 1, LANES))
    runner.compile(drive, matrices, lanes, events, 0.0, no_steps, 0, 0)
    excesses = np.full((lanes.highest.shape[1], len(joined)), -1, np.float16)

    def collect(bundle: _Bundle) -> _Bundle:
        for rows, excess in bundle.excesses:
            excesses[:, rows] = excess.T
        return bundle._replace(excesses=())

    work = partial(_advanced, playback)
    outlook = partial(_outlook, playback.steps)
    bundles = runner.finish(work, _cut(playback, joined), outlook, collect)
    passages = [passage for bundle in bundles for passage in bundle.passages]
    return sorted(passages, key=lambda passage: passage.row), excesses


def _cut(playback: Playback, joined: np.ndarray) -> list[_Bundle]:
    stretches = np.flatnonzero(np.diff(joined, prepend=False)).reshape(-1, 2)
    # As long as a typical stretch, but so short that there are some packs of them for the threads
    length = min(int(np.median(np.diff(stretches))), len(joined) // (4 * LANES))
    length = max(length, playback.lead)
    pieces = np.array(
        [(first, start, last) for first, last in stretches for start in range(first, last, length)]
    )
    # One call of the kernel takes enough steps of a line to be worth a thread, if all have one.
    packs = 2**19 // (playback.steps_at_once * len(playback.matrices.ends) * LANES)
    size = LANES * max(1, min(packs, math.ceil(len(pieces) / (cores() * LANES))))
    bundles = []
    for part in np.split(pieces, range(size, len(pieces), size)):
        first, start, last = part.T
        longest = min(length, int((last - start).max()))
        bundles.append(_Bundle(first, start, last, rows=playback.lead + longest))
    return bundles


def _advanced(playback: Playback, bundle: _Bundle) -> _Bundle:
    """The bundle after one slice of work. It changes no argument, so an executor may repeat it."""
    packs = math.ceil(len(bundle.start) / LANES)
    in_lanes = np.resize(np.arange(len(bundle.start)), packs * LANES)  # spare lanes repeat pieces
    first, start, last = bundle.first[in_lanes], bundle.start[in_lanes], bundle.last[in_lanes]
    lanes, events = map(
        copied, bundle.state or at_rest(playback.matrices, packs, playback.readings)
    )
    row, step = bundle.row, bundle.step
    passages, excesses = list(bundle.passages), list(bundle.excesses)

    def fluctuation(row: int) -> Floats:
        """By (source, pack, lane)."""
        fade = np.sin(np.pi * min(row / playback.lead, 0.5)) ** 2
        rows = np.clip(start - playback.lead + row, first, last)
        return fade * playback.forcing(rows).reshape(-1, packs, LANES)

    before, after = fluctuation(row), fluctuation(row + 1)
    for _ in sliced(itertools.count()):
        # p changes linearly over a row: it does not decay, and gets the same kick in each step.
        end = min(step + playback.steps_at_once, playback.steps)
        kick = np.ascontiguousarray((after - before) / playback.steps)
        lanes.fluctuation[:] = (before + step * kick).swapaxes(0, 1)
        drive(playback.matrices, lanes, events, 1.0, kick[None], step, end - step)
        step = end % playback.steps
        if step:
            continue

        own_row = row - playback.lead  # counted from each piece's start
        passages += _passages(bundle, own_row, events, playback.steps)
        if playback.readings and own_row >= 0:
            playing = np.flatnonzero(bundle.start + own_row < bundle.last)
            highest = lanes.highest[playing // LANES, :, playing % LANES]
            excesses.append((bundle.start[playing] + own_row, _excess(playback.matrices, highest)))
        events.step[:] = -1
        lanes.highest[:] = 0
        row += 1
        before, after = after, fluctuation(row + 1)
        if row == bundle.rows:
            break
    state = (lanes, events) if row < bundle.rows else None
    return bundle._replace(
        row=row, step=step, state=state, passages=tuple(passages), excesses=tuple(excesses)
    )


def _passages(bundle: _Bundle, own_row: int, events: Events, steps: int) -> Iterator[Passage]:
    """Those of the row that has just been played."""
    for k in np.flatnonzero(events.step[: len(bundle.start)] >= 0):
        if 0 <= own_row < bundle.last[k] - bundle.start[k]:
            rows_since_start = own_row + events.step[k] / steps
            yield Passage(bundle.start[k] + rows_since_start, True, events.event[k])
        # An event in a lead is the previous piece's. After a gap there is no such piece.
        elif own_row < 0 and bundle.start[k] == bundle.first[k]:
            yield Passage(bundle.start[k], False, events.event[k])


def _excess(matrices: StepMatrices, readings: Floats) -> Floats:
    """The readings over their limits, less 1. Three digits of that will do, and save room."""
    assert matrices.relays is not None
    return (readings / matrices.relays.limit - 1).clip(max=6e4).astype(np.float16)


def _outlook(steps: int, bundles: list[_Bundle]) -> Outlook:
    done = sum(len(each.start) * (each.row + each.step / steps) for each in bundles)
    total = sum(len(each.start) * each.rows for each in bundles)
    status = f"{100 * done / total:.2g} % of the record is played, in {steps:,} steps a row"
    return Outlook(math.ceil(done), total, "rows", done / total, status, "Play a shorter record")
