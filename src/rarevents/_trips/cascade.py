"""What follows when a circuit opens: the swing equations with protection, and p held."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rarevents._base import Floats, Ints, check
from rarevents._paper.model import Grid, System, line_names
from rarevents._paper.model.system import limit_angles
from rarevents._paper.reductions.sensitivity import injected

from .protection import grid_and_relays
from .swing_ode import Opening, State, SwingODE


@dataclass(frozen=True, eq=False)
class Cascade:
    """The circuits that open after a first one. `rarevents.plot.draw_cascade` draws it.

    See :doc:`/book/trips`.

    Attributes
    ----------
    times, lines, tripped
        When each circuit opened, in seconds; the positions of its ends; and whether it tripped, or
        else fell out of step. The first is the given one, at 0. A pair of nodes appears once for
        each of its circuits that opens.
    islands, imbalances
        The nodes of each part that is left, largest first, and its surplus of power P + p.
    time, loading
        The course: the flow over the rating of each line's fullest circuit, as a (time, line)
        array in the order of `grid.lines`. It is 0 for a line that has no rating, and NaN once all
        its circuits are open.
    """

    times: Floats
    lines: Ints
    tripped: np.ndarray
    islands: list[Ints]
    imbalances: Floats
    time: Floats
    loading: Floats
    _summary: str

    def __repr__(self) -> str:
        return self._summary


def cascade(
    system: System | Grid,
    line: ArrayLike,
    fluctuation: ArrayLike | None = None,
    duration: float = 60,
    *,
    trip_at: float | None = None,
    relay_time: float | None = None,
) -> Cascade:
    """Open one circuit of `line`, a pair of node positions, and follow the grid for `duration` s.

    Of parallel circuits, the one that fills first opens. The grid starts in balance with the
    `fluctuation` p, such as a `Trip`'s, which is then held; there is no noise. A circuit opens when
    its relay reads `trip_at` times its rating, or the angle across it passes π. With `relay_time`
    a cascade lasts several times that long, and the printed result tells if it is not over.

    An island keeps its power, so its frequency settles wherever its damping puts it. One with
    neither inertia nor damping goes dark. See :doc:`/book/trips`.

    Parameters
    ----------
    system
        A `Grid`, or a `System` whose grid and relays are used.
    line
        The positions of the two ends of the line that opens at time 0.
    fluctuation
        p at each node, in per unit; by default 0.
    duration
        The seconds to follow.
    trip_at, relay_time
        As for a `System`. For a `Grid` with ratings, `trip_at` is 1 unless given.

    Returns
    -------
    Cascade
        The circuits that open, their times, and the islands that are left.

    Raises
    ------
    ValueError
        If `line` is no line of the grid, or the grid has no stable state under the fluctuation.
    RuntimeError
        If the solver fails.

    Examples
    --------
    >>> import numpy as np
    >>> import rarevents as rv
    >>> ring = 1 - np.eye(3)
    >>> grid = rv.Grid([1.2, -0.6, -0.6], 0.05, 0.3, 20 * ring, ratings=ring)
    >>> outage = rv.cascade(grid, line=(0, 1))
    >>> outage.lines.tolist()
    [[0, 1], [0, 2]]
    """
    if isinstance(system, Grid) and trip_at is None and system._network.rating.any():
        trip_at = 1.0
    grid, trip_at, relay_time = grid_and_relays("system", system, trip_at, relay_time)
    system = System(grid, 1.0, trip_at=trip_at, relay_time=relay_time)  # its noise is not used
    network = grid._network
    p = 0 if fluctuation is None else grid._in_order(fluctuation)
    p = check.vector("fluctuation", p, len(grid.power))
    duration = check.positive("duration", duration)
    opened = [Opening(0.0, _line_between(system, line), True)]
    state = _in_balance(system, p)
    circuits = grid._circuits  # those that are closed
    lines = len(network.ends)
    time = [0.0]
    loading = [network.loading(state.angle)]
    while True:
        circuits = circuits.without(opened[-1].line)
        capacity, rating = circuits.line_capacities(lines), circuits.line_ratings(lines)
        closed = capacity > 0
        limit = np.full(lines, np.inf)
        limit[closed] = limit_angles(trip_at, rating[closed], capacity[closed])
        loading_per_sine = np.where(closed, capacity / np.where(rating > 0, rating, np.inf), np.nan)
        equations = SwingODE(system, p, capacity, limit)
        begun = opened[-1].time
        start = state
        for lapse, state, passed in equations.until_a_limit(start, duration - begun):
            now = begun + lapse
            is_due = now > time[-1] + max(now, 0.2) / 100  # the course is kept to 1 % of its time
            if passed or is_due or now >= duration:
                time.append(now)
                loading.append(loading_per_sine * np.abs(np.sin(network.across(state.angle))))
        if not passed:
            break
        opened.append(passed._replace(time=now))

    by_size = np.argsort(-np.bincount(equations.island), kind="stable")
    islands: list[Ints] = [np.flatnonzero(equations.island == k) for k in by_size]
    imbalances = np.array([(grid.power + p)[nodes].sum() for nodes in islands])
    return Cascade(
        times=np.array([each.time for each in opened]),
        lines=network.ends[[each.line for each in opened]],
        tripped=np.array([each.tripped for each in opened]),
        islands=islands,
        imbalances=imbalances,
        time=np.array(time),
        loading=np.array(loading),
        _summary=_summary(system, opened, islands, imbalances, loading[-1]),
    )


def _line_between(system: System, pair: ArrayLike) -> int:
    given = check.vector("line", pair)
    if len(given) == 2:
        found = np.flatnonzero(np.all(system.grid.lines == np.sort(given), axis=1))
        if len(found):
            return int(found[0])
    raise ValueError(f"line must be the positions of the two ends of a line, but is {pair!r}")


def _in_balance(system: System, p: Floats) -> State:
    grid, network = system.grid, system.grid._network
    reached, angle = network.follow(grid.power, grid.operating_point(), injected(grid, p), 1.0)
    if reached < 1:
        raise ValueError(f"the grid folds at {100 * reached:.3g} % of this fluctuation; lower it")
    speed = np.full(len(p), p.sum() / grid.damping.sum())
    reading = np.abs(np.sin(network.across(angle))) if system.relay_time else np.zeros(0)
    return State(angle, speed, reading)


def _summary(
    system: System, opened: list[Opening], islands: list[Ints], imbalances: Floats, last: Floats
) -> str:
    grid = system.grid
    names = line_names(grid.labels, grid.lines[[each.line for each in opened]])
    openings = [f"{name} at {each.time:.3f} s" for name, each in zip(names, opened, strict=True)]
    rows = [f"Cascade of {check.listing(openings)}"]
    if len(islands) > 1:
        parts = [f"{len(n):,} with {b:+.3g} p.u." for n, b in zip(islands, imbalances, strict=True)]
        rows.append(f"islands by their nodes: {check.listing(parts)}")
    else:
        rows.append("no island")
    if system.trip_at and system.relay_time:
        overloaded = line_names(grid.labels, grid.lines[last > system.trip_at * (1 + 1e-6)])
        if overloaded:
            rows.append(
                f"not over: line {check.listing(overloaded)} is still above its limit; "
                "raise duration"
            )
    return "\n  ".join(rows)
