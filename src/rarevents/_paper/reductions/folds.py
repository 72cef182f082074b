"""The likeliest fold of the operating point near a given line.

If p changes slowly, the common frequency takes up its sum in proportion to the damping, and the
angles balance P + p − γ Σp / Σγ. That state is lost at a fold, where the Laplacian gains a second
null vector, the mode u. The likeliest p on the surface of folds has momenta proportional to u.

A rated line trips on another surface, where its angle reaches a limit. The same iteration finds the
likeliest p there, with u the response to power sent across that line. So it does for a weak line
on a loop, whose angle can reach π while the grid is still stable.
"""

import contextlib

import numpy as np

from rarevents._base.checks import Floats
from rarevents._paper.model.grid import Grid
from rarevents._paper.model.power_flow import Stiffness

from .action import RateFunction
from .failure import ACTION_RANGE, NEARLY_HALF_TURN, Failure, kind_of_split
from .sensitivity import Sensitivity, injected, line_mode, spare

_STEPS = 120  # of the careful iteration; the quick one gets a third
_TURNS = 20  # of a ray towards the surface's normal
_LARGEST_STEP = 0.3  # rad, by which one step opens the leading line
_LARGEST_MOVE = 0.4  # rad, by which one step changes the angle across any line
_NEW_LEADER = 1.2  # a line takes the lead if the mode opens it so much more than the leading one
_SAME_MODE = 0.02  # the largest difference between two modes that count as one
_FINE, _ROUGH = 0.002, 0.05  # relative tolerances along a ray
HALF_TURN = np.pi - 1e-6  # the limit of a weak line, just within the range of the power flow


class NoFoldError(RuntimeError):
    """A search did not converge, which says nothing about whether there is a fold."""

    def __init__(self, reason: str = "it did not converge", action: float = 0.0) -> None:
        super().__init__(reason)
        self.action = action  # at which it failed, if that is known

    def matters(self, least: float) -> bool:
        """Whether a fold here could compete with the action `least`, allowing a factor of 2."""
        return self.action < 2 * least + ACTION_RANGE


def is_known(mode_across: Floats, known: list[Floats]) -> bool:
    """Whether a mode, across the lines, is one of these. Then the same p and fold follow."""
    shape = mode_across / np.abs(mode_across).max()
    return any(np.abs(shape - other / np.abs(other).max()).max() < _SAME_MODE for other in known)


def fold_from_line(
    grid: Grid, rate_function: RateFunction, line: int, sign: float, known: list[Floats]
) -> Failure | None:
    """The likeliest fold that opening a line in the direction `sign` leads to.

    None means that there is nothing new: the noise cannot open that line, or the way leads to a
    fold whose mode is `known`, across the lines. If neither of two methods converges, it raises
    `NoFoldError`.
    """
    rest = grid.operating_point()
    try:
        return _follow_line(grid, rate_function, rest, line, sign, known, careful=False)
    except NoFoldError:
        mode, stiffness = Sensitivity(grid).mode(line)
        side = 1 if sign < 0 else 0
        momentum = rate_function.likeliest_momentum(
            sign * mode, stiffness * spare(grid)[line, side]
        )
        if momentum is None:
            return None
        return fold_from_ray(grid, rate_function, rate_function.fluctuation(momentum), known)


def trip_of_line(
    grid: Grid, rate_function: RateFunction, line: int, limit: float
) -> Failure | None:
    """The likeliest p that takes a line to the angle `limit`.

    If the grid folds on the way, the iteration mostly fails with `NoFoldError`. The result is None
    if it converges to an unstable state, or if the noise cannot load the line.
    """
    rest, sign = grid.operating_point(), np.sign(limit)
    try:
        return _follow_line(
            grid, rate_function, rest, line, sign, [], careful=False, limit=abs(limit)
        )
    except NoFoldError:
        return _follow_line(
            grid, rate_function, rest, line, sign, [], careful=True, limit=abs(limit)
        )


def fold_from_ray(
    grid: Grid, rate_function: RateFunction, fluctuation: Floats, known: list[Floats]
) -> Failure | None:
    """A slower but safer search: follow a ray of p to the surface, and turn to its normal."""
    network = grid._network
    before = np.inf
    for turn in range(_TURNS):
        # A rough start mostly does, and on a large grid every step counts.
        edge = on_ray(grid, rate_function, fluctuation, _FINE if turn else _ROUGH)
        if edge is None:
            return None
        sign = np.sign(network.across(edge.mode)[edge.line])
        if edge.kind == "half turn":
            return _half_turn(grid, rate_function, edge, known)
        with contextlib.suppress(NoFoldError):
            return _follow_line(
                grid, rate_function, edge.angle, edge.line, sign, known, careful=True
            )
        # Newton's method fails where two motions are free at once, as on equal lines in series.
        if abs(edge.action / before - 1) < _FINE:
            edge = on_ray(grid, rate_function, edge.fluctuation, rtol=1e-7)
            return None if edge is None or is_known(network.across(edge.mode), known) else edge
        fluctuation, before = edge.fluctuation, edge.action
    raise NoFoldError


def _half_turn(
    grid: Grid, rate_function: RateFunction, edge: Failure, known: list[Floats]
) -> Failure | None:
    """The likeliest p at which the line that `edge` has taken to π gets there."""
    sign = np.sign(grid._network.across(edge.angle)[edge.line])
    try:
        found = _follow_line(
            grid, rate_function, edge.angle, edge.line, sign, known, careful=True, limit=HALF_TURN
        )
    except NoFoldError:
        raise NoFoldError("a weak line passes 180° close to a fold", edge.action) from None
    return None if found is None else found._replace(kind="half turn")


def on_ray(
    grid: Grid, rate_function: RateFunction, fluctuation: Floats, rtol: float = _FINE
) -> Failure | None:
    """Where a growing multiple of this p loses the operating point, or takes a line to π.

    The momenta are those of the likeliest p on the tangent plane there; None if no p gets there.
    """
    network, forcing = grid._network, injected(grid, fluctuation)
    scale, angle = 0.0, grid.operating_point()
    stride, growth = 0.25, 2.0  # the stride doubles until a step fails, and is halved from then on
    while stride > rtol * scale:
        settled = network.settle(grid.power + (scale + stride) * forcing, angle, rtol * 1e-4)
        if settled is None:
            stride, growth = stride / 2, 0.5
        else:
            scale, angle = scale + stride, settled
            stride = growth * stride
    stiffness = network.stiffness(angle)
    across = np.abs(network.across(angle))
    is_rough = rtol > _FINE
    allowance = 2 * rtol if is_rough else 0
    if across.max() > NEARLY_HALF_TURN - allowance:
        if is_rough:  # look closely before this is called the end
            return on_ray(grid, rate_function, fluctuation)
        line = int(np.argmax(across))
        mode = (
            np.sign(network.across(angle)[line])
            * line_mode(network, stiffness, line, grid.damping)[0]
        )
    else:
        mode = forcing
        for _ in range(3):  # inverse iteration, for the softest motion
            mode = stiffness.solve(mode - mode.mean())
        line = int(np.argmax(np.abs(network.across(mode))))
        mode = (mode - np.average(mode, weights=grid.damping)) / abs(network.across(mode)[line])
        mode *= np.copysign(1, mode @ forcing)
    momentum = rate_function.likeliest_momentum(mode, scale * float(mode @ forcing))
    if momentum is None:
        return None
    return Failure.at(kind_of_split(grid, angle), line, angle, mode, momentum, rate_function)


def _follow_line(
    grid: Grid,
    rate_function: RateFunction,
    angle: Floats,
    line: int,
    sign: float,
    known: list[Floats],
    careful: bool,
    limit: float | None = None,
) -> Failure | None:
    """Open a line from `angle` on, with the likeliest p all the way, until the grid folds.

    An imagined spring across the line keeps the Laplacian regular at the fold. One factorization
    per step then gives the mode, the stiffness that is left, and Newton's step for the angles.
    `careful` steps need a start near the surface of folds, and converge where it is curved.
    With a `limit`, the line opens up to that angle instead.
    """
    network = grid._network
    last: Floats = np.zeros(len(network.capacity))
    previous = angle
    retreats = 0
    length = 1.0  # of a step, as a share of Newton's
    for count in range(_STEPS if careful else _STEPS // 3):
        across = network.across(angle)
        weights = network.capacity * np.cos(across)
        spring = 2 * network.capacity[line]
        weights[line] += spring
        held = Stiffness(network, weights)
        if not held.stable or np.abs(across).max() >= np.pi:  # another part folded on this step
            retreats += 1
            if retreats > 2:
                break
            angle = (angle + previous) / 2
            continue
        mode, stiffness = line_mode(network, held, line, grid.damping)
        mode = sign * mode
        stiffness = stiffness - spring
        mode_across = network.across(mode)
        widest = int(np.argmax(np.abs(mode_across)))
        if abs(mode_across[widest]) > _NEW_LEADER and not limit:
            line, sign = widest, np.sign(mode_across[widest])
            continue
        if is_known(mode_across, known):
            return None

        softening = 0.0 if limit else network.softening(angle, mode)
        if limit:
            step = _bounded(limit - sign * across[line])
        elif softening > 0:
            step = _bounded(stiffness / softening)  # to where the stiffness is gone
        else:
            step = _LARGEST_STEP
        surplus = grid.power - network.outflow(angle)
        momentum = rate_function.likeliest_momentum(mode, stiffness * step - mode @ surplus)
        if momentum is None:
            return None
        change = held.solve(surplus + injected(grid, rate_function.fluctuation(momentum)))
        change += (step - sign * network.across(change)[line]) * mode
        if careful and softening > 0:  # the other lines' motion changes the stiffness too
            others = network.across(change) - step * mode_across
            lost = network.capacity @ (np.sin(across) * mode_across**2 * others)
            change -= _bounded(float(lost / softening)) * mode
        moved = network.across(change)
        largest = max(float(np.abs(moved).max()), 1e-300)
        # On a curved surface the steps swing to and fro, or shrink slowly. Aitken's rule then sets
        # their length, but never turns them round, which would lead to the crest of a ridge.
        ratio = float(moved @ last / (last @ last)) if last.any() else 0.0
        if careful and count >= 3:
            length = np.clip(length / max(1 - ratio, 0.5), 0.05, max(1, 0.05 / largest))
        previous, last = angle, moved
        angle = angle + change * min(length, _LARGEST_MOVE / largest)
        if largest < 1e-8:
            if limit and stiffness <= 0:  # the limit lies beyond a fold
                return None
            kind = "trip" if limit else kind_of_split(grid, angle)
            return Failure.at(kind, line, angle, mode, momentum, rate_function)
    raise NoFoldError


def _bounded(step: float) -> float:
    return np.clip(step, -_LARGEST_STEP, _LARGEST_STEP)
