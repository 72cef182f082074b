"""Drawings of grids and of results, and a time axis labelled in minutes, days and years."""

from collections.abc import Iterable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.ticker import FuncFormatter, Locator, NullLocator
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import shortest_path

from rarevents._base import DAY, YEAR, Floats, check
from rarevents._paper.model import Grid, System, line_name
from rarevents._paper.reductions.splits import Split
from rarevents._records.calibration.levels import LevelCheck

__all__ = ["draw_cascade", "draw_grid", "draw_levels", "draw_return_periods", "time_axis"]

_BLUE = "#0072B2"
_LIGHT_BLUE = "#A8D5F0"
_RED = "#D55E00"
_LIGHT_ORANGE = "#F5C570"


_TICKS = {  # by their seconds
    1.0: "1 s",
    10.0: "10 s",
    60.0: "1 min",
    600.0: "10 min",
    3600.0: "1 hour",
    6 * 3600.0: "6 hours",
    DAY: "1 day",
    7 * DAY: "1 week",
    YEAR / 12: "1 month",
    YEAR: "1 year",
}
_TICKS |= {YEAR * 10**k: f"{10**k:,} years" for k in range(1, 6)}
_TICKS |= {YEAR * 10**k: f"$10^{{{k}}}$ years" for k in range(6, 60)}


class _TimeLocator(Locator):
    """Puts ticks at round times on a logarithmic axis."""

    def __init__(self, spacing: float) -> None:
        self._spacing = spacing  # the least share of the axis between two ticks

    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        ticks: list[float] = []
        for time in _TICKS:  # leave out those that would crowd the one before
            apart = not ticks or time / ticks[-1] > (high / low) ** self._spacing
            if low <= time <= high and apart:
                ticks.append(time)
        if len(ticks) > 1:
            return ticks
        # The axis is too short for two round times.
        return [float(f"{time:.2g}") for time in np.geomspace(low, high, 4)]


def time_axis(ax: Axes, label: str = "mean time to a split") -> None:
    """Make the y axis logarithmic, and label it in minutes, days and years.

    See :doc:`/book/model`.

    Parameters
    ----------
    ax
        Matplotlib axes whose y values are in seconds.
    label
        The label of the y axis.

    Examples
    --------
    >>> import rarevents as rv
    >>> import matplotlib.pyplot as plt
    >>> figure, ax = plt.subplots()
    >>> lines = ax.plot([1, 2, 3], [60, 86_400, 3e9])
    >>> rv.plot.time_axis(ax)
    >>> ax.get_yscale()
    'log'
    """
    ax.set_yscale("log")
    _label_with_times(ax.yaxis, label)


def _label_with_times(axis: Axis, label: str, spacing: float = 0.07) -> None:
    axis.set_major_locator(_TimeLocator(spacing))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda time, _: _TICKS.get(time, f"{time:g} s")))
    axis.set_label_text(label)


def draw_return_periods(
    risk: Any,
    rank: int | tuple[Any, Any] = 0,
    *,
    line: tuple[Any, Any] | None = None,
    label: str | None = None,
    color: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the loading that a line reaches, against its return period.

    The k-th highest peak of the record is drawn at the record's length divided by k. The fitted
    curve ends at a hundred times that length.

    See :doc:`/book/sites`.

    Parameters
    ----------
    risk
        A `TripRisk`, from `trip_risk`.
    rank
        The line's place in `risk.lines`, so 0 is the line that is likeliest to trip.
    line
        In place of a rank, the labels of the two buses of any rated line.
    label, color
        The name of this case in the legend, and its colour, so that several can share the axes.
    ax
        The Matplotlib axes to draw on. The default is the current axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the drawing.

    Examples
    --------
    >>> import rarevents as rv
    >>> import numpy as np
    >>> line = np.array([[0, 1], [1, 0]])
    >>> grid = rv.Grid([1, -1], inertia=0.1, damping=1, coupling=10 * line, ratings=1.2 * line)
    >>> series = rv.read_series(rv.Noise().increments(dt=1, size=60_000), interval=15)
    >>> risk = rv.trip_risk(grid, {0: series}, scale=0.1, progress=False)
    >>> rv.plot.draw_return_periods(risk).get_title()
    'Line 0–1'
    """
    if not hasattr(risk, "by_line"):
        raise ValueError(f"risk must come from trip_risk, but has type {type(risk).__name__}")
    ax = ax or plt.gca()
    name, peaks = risk._peaks_of(rank if line is None else line)
    trip_at = risk.by_line[0].trip_at
    exposure = peaks.exposure.sum()
    observed = peaks.complete
    longest = 100 * exposure  # where the curve ends
    top = max(observed[0], trip_at)
    loading = np.linspace(observed[-1], top + 0.25 * (top - observed[-1]), 200)
    periods = np.hstack([peaks.periods(each) for each in loading])
    mean, low, high = periods.clip(max=10 * longest)
    times = exposure / np.arange(1, len(observed) + 1)

    is_first = not ax.lines
    is_case = label is not None or color is not None
    names = ["fitted tail", "90 % interval", "record"]
    if is_case:  # a dollar sign would start a formula
        names = [(label or f"Line {name}").replace("$", r"\$"), "_band", "_points"]
    (curve,) = ax.plot(mean, 100 * loading, color=color if is_case else _BLUE, label=names[0])
    color = curve.get_color()
    ax.fill_betweenx(100 * loading, low, high, color=color, alpha=0.25, lw=0, label=names[1])
    ax.plot(times, 100 * observed, ".", color=color if is_case else "k", ms=4, label=names[2])
    right = np.clip(high[-1], 3 * exposure, longest)
    if is_first:
        ax.axhline(100, color=_RED, ls="--", label="rating")
        if trip_at != 1:
            ax.axhline(100 * trip_at, color=_RED, ls=":", label="relay's limit")
        ax.set_xscale("log")
        ax.set_xlim(times[-1], right)
        ax.set_ylim(top=100 * loading[-1])
    else:
        ax.set_xlim(right=max(right, ax.get_xlim()[1]))
        ax.set_ylim(
            min(100 * loading[0], ax.get_ylim()[0]), max(100 * loading[-1], ax.get_ylim()[1])
        )
    _label_with_times(ax.xaxis, "return period", spacing=0.12)
    ax.set_ylabel("loading (% of the rating)")
    title = f"Line {name}"
    ax.set_title(title if is_first or ax.get_title() == title else "", parse_math=False)
    ax.legend(loc="upper left")
    return ax


def draw_levels(levels: LevelCheck, *, ax: Axes | None = None) -> Axes:
    """Draw the mean first-passage times of a record and its model, and shade the validated range.

    See :doc:`/book/data`.

    Parameters
    ----------
    levels
        A `LevelCheck`, from `Calibration.check_levels`.
    ax
        The Matplotlib axes to draw on. The default is the current axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the drawing.

    Examples
    --------
    >>> import rarevents as rv
    >>> import numpy as np
    >>> p = [0.0]
    >>> for kick in rv.Noise().increments(dt=1, size=20_000):
    ...     p.append(0.95 * p[-1] + kick)
    >>> fit = rv.calibrate(rv.read_series(np.array(p), interval=1))
    >>> rv.plot.draw_levels(fit.check_levels()).get_xlabel()
    'level (standard deviations)'
    """
    check.instance("levels", levels, LevelCheck)
    ax = ax or plt.gca()
    ax.axvspan(*levels.vouched, color="0.92", label="validated")
    reached = levels.count > 0
    time = levels.time[reached]
    factor = 1 + levels.stderr[reached] / time
    bars = [time - time / factor, time * factor - time]  # symmetric on a logarithmic axis
    ax.errorbar(levels.level[reached], time, bars, fmt="ko", elinewidth=0.7, label="record")
    for side, label in [(levels.level < 0, "model"), (levels.level > 0, "")]:
        order = np.flatnonzero(side)[np.argsort(levels.level[side])]
        ax.plot(levels.level[order], levels.model_time[order], color=_BLUE, label=label)
    time_axis(ax, "mean time to reach the level")
    ax.set_xlabel("level (standard deviations)")
    ax.legend()
    return ax


def draw_cascade(system: System, cascade: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the loading of the lines during a cascade.

    The first seven lines that open are in colour. A cross marks the opening of each circuit.

    See :doc:`/book/trips`.

    Parameters
    ----------
    system
        The `System` that was passed to `cascade`.
    cascade
        The resulting `Cascade`.
    ax
        The Matplotlib axes to draw on. The default is the current axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the drawing.

    Examples
    --------
    >>> import rarevents as rv
    >>> import numpy as np
    >>> triangle = 1 - np.eye(3)
    >>> grid = rv.Grid([1, 0, -1], 0.1, 1, coupling=5 * triangle, ratings=0.8 * triangle)
    >>> system = rv.System(grid, sigma=0.01, trip_at=1)
    >>> cascade = rv.cascade(system, line=(0, 2), duration=5)
    >>> rv.plot.draw_cascade(system, cascade).get_ylabel()
    'loading (flow / rating)'
    """
    check.instance("system", system, System)
    ax = ax or plt.gca()
    limit = system.trip_at or 1
    shown = cascade.time <= _last_time_shown(system, cascade)
    time = cascade.time[shown]
    loading = cascade.loading[shown]

    highest = np.nan_to_num(loading[1:]).max(axis=0, initial=0)
    most_loaded = np.argsort(-highest)[:50]  # more would hide each other
    ax.plot(time, loading[:, most_loaded], color="0.8", lw=0.7)
    ax.axhline(limit, color="black", lw=0.8, ls=":")

    # A line is listed once for each of its circuits that opens. This keeps the first of each.
    opened = list(dict.fromkeys(tuple(ends) for ends in cascade.lines))
    for ends in opened[:7]:
        line = np.all(system.grid.lines == ends, axis=1).argmax()
        openings = cascade.times[np.all(cascade.lines == ends, axis=1)]
        marked = np.searchsorted(time, openings).tolist()
        name = line_name(system.grid.labels, ends)
        ax.plot(time, loading[:, line], marker="x", markevery=marked, ms=7, label=f" {name}")

    legend = ax.legend(loc="upper right", frameon=True, title="opened")
    for text in legend.get_texts():
        text.set_parse_math(False)
    top = 1.1 * max(limit, np.nan_to_num(loading).max())
    ax.set(xlabel="time (s)", ylabel="loading (flow / rating)", ylim=(0, top))
    return ax


def _last_time_shown(system: System, cascade: Any) -> float:
    last_opening = cascade.times[-1]
    if last_opening > 0:
        return 2 * last_opening + 0.1
    return 5 + 3 * (system.relay_time or 0)  # long enough to show that no other line opens


def draw_grid(
    system: System | Grid,
    area: Iterable[int] | Split = (),
    *,
    positions: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a system or a grid, with the nodes of an area orange and its cut dashed.

    Lines with a larger capacity are wider, and noisy nodes have a thick edge. The nodes are
    labelled if there are at most 60.

    See :doc:`/book/reductions`.

    Parameters
    ----------
    system
        A `System` or a `Grid`.
    area
        A `Split`, whose exporting area is marked, or the positions (not the labels) of nodes.
    positions
        Where to draw each node, as a (node, 2) array. The default is the grid's own positions, or
        else a layout by the distance along lines.
    ax
        The Matplotlib axes to draw on. The default is the current axes.

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the drawing.

    Examples
    --------
    >>> import rarevents as rv
    >>> ax = rv.plot.draw_grid(rv.brazil("a"), area=[3])
    >>> [text.get_text() for text in ax.texts]
    ['1', '2', '3', '4', '5', '6']
    """
    if isinstance(system, Grid):
        grid = system
        noisy = np.zeros(len(grid.power), bool)
    else:
        check.instance("system", system, System)
        grid = system.grid
        noisy = system.sigma > 0
    size = len(grid.power)
    inside = _marked(grid, area)
    if positions is None:
        positions = grid.positions
    points = _layout(grid) if positions is None else check.points("positions", positions, size)

    ax = ax or plt.gca()
    scale = min(1.0, (20 / size) ** 0.5)  # everything is drawn smaller in a large grid
    _draw_lines(ax, grid, points, inside, scale)
    ax.scatter(
        points[:, 0],
        points[:, 1],
        s=380 * scale**2,
        c=np.where(inside, _LIGHT_ORANGE, _LIGHT_BLUE).tolist(),
        edgecolors="black",
        linewidths=np.where(noisy, 2.5 * scale, 0.0).tolist(),
        clip_on=False,
    )
    if size <= 60:  # more labels could not be read
        font = {"ha": "center", "va": "center_baseline", "fontsize": 10 * scale**0.7}
        for (x, y), label in zip(points, grid.labels, strict=True):
            ax.text(x, y, str(label), font, parse_math=False)
    ax.set_aspect("equal")
    ax.margins(0.15 * scale**2)
    ax.set_axis_off()
    return ax


def _draw_lines(ax: Axes, grid: Grid, points: Floats, inside: np.ndarray, scale: float) -> None:
    network = grid._network
    cut = network.cut(inside)
    widths = max(scale, 0.3) * (0.8 + 3 * network.capacity / network.capacity.max())
    widths[cut] = widths[cut].clip(min=1.2)  # to stand out in a large grid
    for chosen, color, style in [(~cut, "0.6", "-"), (cut, _RED, "--")]:
        segments = list(points[network.ends[chosen]])
        if segments:
            lines = LineCollection(segments, color=color, ls=style, lw=widths[chosen], zorder=1)
            ax.add_collection(lines)


def _marked(grid: Grid, area: Iterable[int] | Split) -> np.ndarray:
    """For each node, whether it is in the area."""
    size = len(grid.power)
    nodes = area.exporting if isinstance(area, Split) else list(area)
    unknown = [node for node in nodes if node not in range(size)]
    if unknown:
        raise ValueError(
            f"area must hold positions from 0 to {size - 1}, and not labels, but holds "
            f"{check.listing(unknown)}"
        )
    return np.isin(np.arange(size), nodes)


def _layout(grid: Grid) -> Floats:
    """Points whose distances resemble the number of lines between the nodes."""
    size = len(grid.power)
    # Distances are measured from these nodes only, which bounds the work.
    pivots = np.linspace(0, size - 1, min(size, 300)).astype(int)
    lines = abs(grid.laplacian(0.0))
    # SciPy before 1.15 needs 32-bit indices here.
    lines.indices = np.intc(lines.indices)
    lines.indptr = np.intc(lines.indptr)
    hops = shortest_path(lines, unweighted=True, indices=pivots).T

    # Multidimensional scaling, from the distances to the pivots
    centred = hops**2 - np.mean(hops**2, axis=0)
    centred = centred - centred.mean(axis=1, keepdims=True)
    vectors, values, _ = np.linalg.svd(centred, full_matrices=False)
    # Separates nodes at the same point
    jitter = np.random.default_rng(0).normal(0, 0.01, (size, 2))
    points = vectors[:, :2] * np.sqrt(values[:2]) + jitter
    if len(pivots) < size:
        return points
    return _stress_majorization(points, hops)


def _stress_majorization(points: Floats, hops: Floats) -> Floats:
    """Improve a layout, given the distances of all pairs. It pulls apart nodes that coincide."""
    weights = np.divide(1, hops**2, np.zeros(hops.shape), where=hops > 0)[..., None]
    for _ in range(200):
        offsets = points[:, None] - points
        lengths = np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), 1e-9)
        goals = np.sum(weights * (points + hops[..., None] * offsets / lengths), axis=1)
        points = (points + goals / weights.sum(axis=1)) / 2
    return points
