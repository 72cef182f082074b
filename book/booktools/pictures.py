"""The pictures that `make artifacts` draws once: the opening figure, and the film of a split."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

import rarevents as rv
from rarevents.plot import draw_return_periods, time_axis

from . import operation
from .comparisons import brazil_at, by_strength, far_samples
from .plots import BLUE, BRAZIL_POSITIONS, LOOK, RED, keep, points
from .runs import BOOK, DAY, YEAR
from .studies import case_path


def opening() -> None:
    """The main figures of the chapters on far rarer events and on a grid of one's own."""
    fig, (left, right) = plt.subplots(1, 2, figsize=(7.6, 3.3))
    _theory_and_samples(left)
    _return_periods(right)
    keep(fig, "opening")


def _theory_and_samples(ax: Axes) -> None:
    direct = by_strength("a")
    far_x, rare = far_samples()
    x = np.append(direct.x, far_x)
    predicted = [rv.predict(brazil_at(each)).mean for each in x]
    ax.plot(x, predicted, label="theory", **LOOK["prediction"])
    points(ax, x, direct.full + rare, "simulation", **LOOK["full grid"])
    time_axis(ax, "mean time to a split")
    ax.set(title="A model grid", xlabel=r"weaker noise → ($1/\sigma^2$)", xticks=[])
    ax.legend()


def _return_periods(ax: Axes) -> None:
    planned, wind = operation.year()
    with warnings.catch_warnings():  # the chapter discusses these two
        warnings.filterwarnings("ignore", "DC lines are fixed|the record has a value only every")
        grid = rv.read_grid(case_path("case_RTS_GMLC"))
        risk = rv.trip_risk(
            grid, wind, dispatch=planned, trip_at=1.2, relay_time=60, progress=False
        )
    draw_return_periods(risk, ax=ax)
    ax.set_xticks([DAY, 30 * DAY, YEAR], ["1 day", "1 month", "1 year"])
    ax.set_title("A test grid in a year of operation")


def film() -> None:
    """An animation of the seconds around a split, with each node's angle as a clock hand."""
    system = rv.brazil("b", sigma=0.075)
    points = np.array(BRAZIL_POSITIONS, float)
    run = rv.trajectory(system, seed=1, last=8)
    frames = np.searchsorted(run.time, run.split_time + np.arange(-4, 1, 0.04))
    # The PDF prints the last frame, so we end where the two areas' hands point apart.
    apart = np.cos(run.angle[frames, 0] - run.angle[frames, 4]) < -0.7
    frames = frames[: np.flatnonzero(apart)[-1] + 1]
    fig, ax = plt.subplots(figsize=(5, 3.4), dpi=90)
    heat = LinearSegmentedColormap.from_list("heat", ["0.8", "0.8", RED])

    def draw(frame: int) -> None:
        ax.clear()
        angle = run.angle[frame] - run.angle[frame, 4]
        for i, j in system.grid.lines:
            across = abs(angle[i] - angle[j])
            look = {"color": heat(across / (np.pi / 2)), "ls": ":" if across > np.pi else "-"}
            ax.plot(*points[[i, j]].T, lw=5, zorder=0, **look)
        for node, (x, y) in enumerate(points):
            color = RED if node < 3 else BLUE
            ax.add_patch(plt.Circle((x, y), 0.3, fc="white", ec=color, lw=2))
            ax.plot(
                [x, x + 0.28 * np.sin(angle[node])],
                [y, y + 0.28 * np.cos(angle[node])],
                color=color,
                lw=3,
            )
            ax.text(x - 0.42, y + 0.22, str(node + 1), ha="center", fontsize=13)
        since = run.time[frame] - run.split_time
        when = "after" if since > 0 else "before"
        ax.set_title(f"{abs(since):.1f} s {when} the split", fontsize=13)
        ax.set(xlim=(-0.6, 3.5), ylim=(-1.4, 1.45), aspect="equal")
        ax.set_axis_off()

    animation = FuncAnimation(fig, draw, frames)
    animation.save(BOOK / "figures" / "split.gif", PillowWriter(fps=12.5), dpi=90)
    plt.close(fig)
