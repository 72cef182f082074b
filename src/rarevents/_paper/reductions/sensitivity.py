"""The static linear response of the lines to p."""

from typing import NamedTuple

import numpy as np

from rarevents._base.checks import Floats
from rarevents._base.time_limit import checkpoint
from rarevents._paper.model.grid import Grid
from rarevents._paper.model.power_flow import Stiffness
from rarevents._paper.model.system import System, largest_jumps
from rarevents._trips.transfer import LinearResponse

_LINES_AT_ONCE = 128  # bounds the memory


def injected(grid: Grid, fluctuation: Floats) -> Floats:
    """What the lines see of p, along the first axis."""
    share = grid.damping / grid.damping.sum()
    return fluctuation - np.multiply.outer(share, fluctuation.sum(axis=0))


def headroom(grid: Grid) -> Floats:
    """The linear response that takes each line to ±π/2. It is exact for a line that is a cut."""
    slack = np.pi / 2 - np.outer(grid._network.across(grid.operating_point()), [1, -1])
    return np.tan(slack.clip(1e-9, 3.0) / 2)


def line_mode(grid: Grid, stiffness: Stiffness, line: int) -> tuple[Floats, float]:
    """The motion that opens a line by 1 when power is sent across it, and the power that takes."""
    dipole = np.zeros(len(grid.power))
    dipole[grid._network.ends[line]] = 1, -1
    shape = stiffness.solve(dipole)
    compliance = float(dipole @ shape)
    return (shape - np.average(shape, weights=grid.damping)) / compliance, 1 / compliance


def needed_response(grid: Grid, limit: Floats) -> Floats:
    """The linear change of each line's angle, up and down, at which it trips or else folds."""
    rest = grid._network.across(grid.operating_point())[:, None]
    to_limit = (np.sin(limit)[:, None] - np.sin(rest) * [1, -1]) / np.cos(rest)
    return np.where(limit[:, None] < np.pi, to_limit, headroom(grid))


def noise_patterns(sigma: Floats, most: int) -> Floats:
    """Columns whose squared responses add up like those of the nodes: exactly, or on average."""
    noisy = np.flatnonzero(sigma)
    patterns = np.zeros((len(sigma), min(len(noisy), most)))
    if len(noisy) <= most:
        patterns[noisy] = np.diag(sigma[noisy])
    else:
        signs = np.random.default_rng(0).choice([-1, 1], (len(noisy), most))
        patterns[noisy] = sigma[noisy, None] * signs / np.sqrt(most)
    return patterns


class LineModes(NamedTuple):
    """The response of each line, projected on its static shape alone.

    With x the change of the line's angle, mass x'' + damping x' + stiffness x = q(t), where q has
    the noise strength `strength`. For a line whose removal splits the grid, this is exactly the
    motion of two rigid areas.
    """

    mass: Floats
    damping: Floats
    stiffness: Floats
    capacity: Floats  # the stiffness of the same mode in the unloaded grid
    strength: Floats
    jump: Floats  # the largest single jump of q
    headroom: Floats  # the q that takes the line to π/2


def line_modes(system: System) -> LineModes:
    """For the lines that feel the noise."""
    grid = system.grid
    network, response = grid._network, LinearResponse(system)
    jumps = largest_jumps(system)
    # The common rotation that keeps pace with a mode is set by damping, and a little by inertia.
    weight = grid.damping + grid.inertia / system.correlation_time
    slack = np.maximum(np.pi / 2 - np.abs(network.across(grid.operating_point())), 0.02)
    to_right_angle = np.tan(slack / 2)
    blocks = []
    for first in range(0, len(slack), _LINES_AT_ONCE):
        checkpoint()
        lines = np.arange(first, min(first + _LINES_AT_ONCE, len(slack)))
        shapes, stiffness = response.static_shapes(lines, weight)
        block = LineModes(
            mass=grid.inertia @ shapes**2,
            damping=grid.damping @ shapes**2,
            stiffness=stiffness,
            capacity=network.capacity @ network.across(shapes) ** 2,
            strength=np.sqrt(system.sigma**2 @ shapes**2),
            jump=np.abs(jumps[:, None] * shapes).max(axis=0),
            headroom=stiffness * to_right_angle[lines],
        )
        blocks.append(block)
    modes = LineModes(*np.hstack(blocks))
    noisy = modes.strength > 1e-9 * modes.strength.max()
    return LineModes(*(field[noisy] for field in modes))
