"""From one line to the likeliest p at which it fails: at a fold, or at a limit of its angle.

For slow p the angles balance the power, outflow(φ) = P + p − γ Σp / Σγ. That state is lost at a
fold, where the Laplacian L gains a second null vector u. The folds form a surface in the space of p
whose normal is u, so the likeliest p on it has momenta in proportion to u. The same holds on the
surface where a line's angle is at a limit, with that line's mode as u.

Newton's method finds this p and its angles together. Let r = P − outflow(φ), and let u and k be the
line's mode and stiffness at the present angles (see `sensitivity`). One step is:

1. Choose the change a of the line's angle. At a limit, it is the distance that is left. At a fold k
   must vanish, and it falls at the rate κ (`Network.softening`), so a = k / κ.
2. Multiply the linearized balance, L δφ = r + p − γ Σp / Σγ, by u. Since Σ γ u = 0, that gives
   u · p = k a − u · r. Take the likeliest p on this plane.
3. Solve the linearized balance for δφ.

From the operating point this mostly converges. Where it does not, `fold_from_ray` first brings the
angles near the surface, by raising p along a ray. That fallback is the last third of this module.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from rarevents._base import Floats
from rarevents._paper.model import Grid, Stiffness

from .action import RateFunction
from .failure import ACTION_RANGE, NEARLY_HALF_TURN, Failure, kind_of_split
from .sensitivity import Sensitivity, injected, line_mode, spare

_LARGEST_WIDENING = 0.3  # rad, the bound on a
_MOST_TURNS = 20  # of a ray towards the normal of the surface
_FINE = 0.002  # the relative tolerance along a ray


class NoFoldError(RuntimeError):
    """A search did not converge, which says nothing about whether there is a fold."""

    def __init__(self, reason: str = "it did not converge", action: float = 0.0) -> None:
        super().__init__(reason)
        self.action = action  # at which it failed, if that is known

    def matters(self, least: float) -> bool:
        """Whether a fold here could compete with the action `least`, allowing a factor of 2."""
        return self.action < 2 * least + ACTION_RANGE


def fold_from_line(
    grid: Grid, rate_function: RateFunction, line: int, sign: float, known: list[Floats]
) -> Failure | None:
    """The likeliest fold that the line leads to, as its angle changes in the direction `sign`.

    None means that there is nothing new: the noise cannot load that line, or the way leads to a
    fold whose mode is `known`, across the lines. If no method converges, it raises `NoFoldError`.
    """
    try:
        newton = _Newton(grid, rate_function, grid.operating_point(), careful=False)
        return _to_fold(newton, line, sign, known)
    except NoFoldError:
        mode, stiffness = Sensitivity(grid).mode(line)
        distance = spare(grid)[line, 0 if sign > 0 else 1]
        momentum = rate_function.likeliest_momentum(sign * mode, stiffness * distance)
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
    rest = grid.operating_point()
    try:
        return _to_limit(_Newton(grid, rate_function, rest, careful=False), line, limit, [])
    except NoFoldError:
        return _to_limit(_Newton(grid, rate_function, rest, careful=True), line, limit, [])


def is_known(mode_across: Floats, known: list[Floats]) -> bool:
    """Whether a mode, across the lines, is one of these to 2 %. Then the same fold follows."""
    shape = mode_across / np.abs(mode_across).max()
    return any(np.abs(shape - other / np.abs(other).max()).max() < 0.02 for other in known)


class _Linearized(NamedTuple):
    """The grid at the present angles, as one line sees it."""

    line: int
    sign: float  # of the change of its angle
    across: Floats  # the angle across each line
    held: Stiffness  # L with a spring across the line
    mode: Floats  # u, with that sign
    mode_across: Floats
    stiffness: float  # k, without the spring


class _Newton:
    """The angles of Newton's method, and the control of its steps.

    A `careful` iteration is slower, but converges where the surface is curved.
    """

    def __init__(self, grid: Grid, rate_function: RateFunction, angle: Floats, careful: bool):
        self.grid = grid
        self.rate_function = rate_function
        self.angle = angle
        self.careful = careful
        self._iterations = 0
        self._retreats = 0
        self._previous_angle = angle
        self._previous_move: Floats = np.zeros(len(grid.lines))
        self._length = 1.0  # of a step, as a share of Newton's

    def linearized(self, line: int, sign: float) -> _Linearized:
        """Start an iteration. If another part of the grid has folded, first go half a step back."""
        network = self.grid._network
        # An imagined spring across the line keeps L regular at the fold, and does not change u.
        spring = 2 * network.capacity[line]
        while self._iterations < (120 if self.careful else 40) and self._retreats < 3:
            self._iterations += 1
            across = network.across(self.angle)
            weights = network.capacity * np.cos(across)
            weights[line] += spring
            held = Stiffness(network, weights)
            if held.stable and np.abs(across).max() < np.pi:
                mode, stiffness = line_mode(network, held, line, self.grid.damping)
                mode = sign * mode
                mode_across = network.across(mode)
                return _Linearized(line, sign, across, held, mode, mode_across, stiffness - spring)
            self._retreats += 1
            self.angle = (self.angle + self._previous_angle) / 2
        raise NoFoldError

    def step(self, at: _Linearized, widening: float) -> tuple[Floats, Floats] | None:
        """Steps 2 and 3: the momenta and δφ for this a. None if no p reaches the plane."""
        grid = self.grid
        surplus = grid.power - grid._network.outflow(self.angle)
        level = at.stiffness * widening - float(at.mode @ surplus)
        momentum = self.rate_function.likeliest_momentum(at.mode, level)
        if momentum is None:
            return None
        change = at.held.solve(surplus + injected(grid, self.rate_function.fluctuation(momentum)))
        # The spring has held back a multiple of u.
        change += (widening - at.sign * grid._network.across(change)[at.line]) * at.mode
        return momentum, change

    def converges_by(self, change: Floats) -> bool:
        """Move the angles, by at most 0.4 across any line, and tell whether that was the end."""
        move = self.grid._network.across(change)
        largest = max(float(np.abs(move).max()), 1e-300)
        if self.careful and self._iterations > 3:
            # On a curved surface the steps swing to and fro, or shrink slowly. Aitken's rule sets
            # their length, but never turns them round, which would lead to the crest of a ridge.
            last = self._previous_move
            ratio = float(move @ last / (last @ last)) if last.any() else 0.0
            self._length = np.clip(self._length / max(1 - ratio, 0.5), 0.05, max(1, 0.05 / largest))
        self._previous_angle = self.angle
        self._previous_move = move
        self.angle = self.angle + change * min(self._length, 0.4 / largest)
        return largest < 1e-8


def _to_fold(newton: _Newton, line: int, sign: float, known: list[Floats]) -> Failure | None:
    """Widen the line's angle, with the likeliest p all the way, until no stiffness is left."""
    network = newton.grid._network
    while True:
        at = newton.linearized(line, sign)
        widest = int(np.argmax(np.abs(at.mode_across)))
        if abs(at.mode_across[widest]) > 1.2:  # this line moves clearly more, and takes the lead
            line, sign = widest, np.sign(at.mode_across[widest])
            continue
        if is_known(at.mode_across, known):
            return None

        softening = network.softening(newton.angle, at.mode)
        widening = _bounded(at.stiffness / softening) if softening > 0 else _LARGEST_WIDENING
        step = newton.step(at, widening)
        if step is None:
            return None
        momentum, change = step
        if newton.careful and softening > 0:  # the other lines' motion lowers k too
            others = network.across(change) - widening * at.mode_across
            lost = network.capacity @ (np.sin(at.across) * at.mode_across**2 * others)
            change -= _bounded(float(lost / softening)) * at.mode
        if newton.converges_by(change):
            kind = kind_of_split(newton.grid, newton.angle)
            return Failure.at(kind, line, newton.angle, at.mode, momentum, newton.rate_function)


def _to_limit(newton: _Newton, line: int, limit: float, known: list[Floats]) -> Failure | None:
    """Take the line's angle to `limit`, with the likeliest p all the way."""
    sign = np.sign(limit)
    while True:
        at = newton.linearized(line, sign)
        if is_known(at.mode_across, known):
            return None
        step = newton.step(at, widening=_bounded(sign * (limit - at.across[line])))
        if step is None:
            return None
        momentum, change = step
        if newton.converges_by(change):
            break
    if at.stiffness <= 0:  # the limit lies beyond a fold
        return None
    return Failure.at("trip", line, newton.angle, at.mode, momentum, newton.rate_function)


def _bounded(widening: float) -> float:
    return np.clip(widening, -_LARGEST_WIDENING, _LARGEST_WIDENING)


def fold_from_ray(
    grid: Grid, rate_function: RateFunction, fluctuation: Floats, known: list[Floats]
) -> Failure | None:
    """Follow a ray of p to the surface, and start Newton's method there.

    If that fails, turn the ray towards the likeliest p on the tangent plane, and try again.
    """
    network = grid._network
    previous_action = np.inf
    rtol = 0.05  # a rough start mostly does, and on a large grid every step counts
    for _ in range(_MOST_TURNS):
        edge = on_ray(grid, rate_function, fluctuation, rtol)
        if edge is None:
            return None
        newton = _Newton(grid, rate_function, edge.angle, careful=True)
        if edge.kind == "half turn":
            return _to_half_turn(newton, edge, known)
        with contextlib.suppress(NoFoldError):
            return _to_fold(newton, edge.line, np.sign(network.across(edge.mode)[edge.line]), known)
        # Newton's method fails where two motions are free at once, as on equal lines in series.
        # Then the rays alone must do, once they have stopped turning.
        if abs(edge.action / previous_action - 1) < _FINE:
            edge = on_ray(grid, rate_function, edge.fluctuation, rtol=1e-7)
            return None if edge is None or is_known(network.across(edge.mode), known) else edge
        fluctuation = edge.fluctuation
        previous_action = edge.action
        rtol = _FINE
    raise NoFoldError


def _to_half_turn(newton: _Newton, edge: Failure, known: list[Floats]) -> Failure | None:
    """The likeliest p at which the line that `edge` has taken to π gets there."""
    sign = np.sign(newton.grid._network.across(edge.angle)[edge.line])
    try:
        # Just within the range in which a state counts as stable
        found = _to_limit(newton, edge.line, sign * (np.pi - 1e-6), known)
    except NoFoldError:
        raise NoFoldError("a weak line passes 180° close to a fold", edge.action) from None
    return None if found is None else found._replace(kind="half turn")


def on_ray(
    grid: Grid, rate_function: RateFunction, fluctuation: Floats, rtol: float = _FINE
) -> Failure | None:
    """Where a growing multiple of this p loses the operating point, or takes a line to π.

    The momenta are those of the likeliest p on the tangent plane there; None if no p gets there.
    """
    network = grid._network
    forcing = injected(grid, fluctuation)
    scale, angle = _last_stable_state(grid, forcing, rtol)
    stiffness = network.stiffness(angle)
    across = network.across(angle)
    if rtol > _FINE and np.abs(across).max() > NEARLY_HALF_TURN - 2 * rtol:
        return on_ray(grid, rate_function, fluctuation)  # a half turn needs a closer look

    kind = kind_of_split(grid, angle)
    if kind == "half turn":
        line = int(np.argmax(np.abs(across)))
        mode = np.sign(across[line]) * line_mode(network, stiffness, line, grid.damping)[0]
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
    return Failure.at(kind, line, angle, mode, momentum, rate_function)


def _last_stable_state(grid: Grid, forcing: Floats, rtol: float) -> tuple[float, Floats]:
    """The largest multiple of `forcing` that the grid can carry beside P, and the angles there."""
    scale = 0.0
    angle = grid.operating_point()
    stride = 0.25
    growth = 2.0  # the stride doubles until a step fails, and is halved from then on
    while stride > rtol * scale:
        settled = grid._network.settle(grid.power + (scale + stride) * forcing, angle, rtol * 1e-4)
        if settled is None:
            growth = 0.5
        else:
            scale += stride
            angle = settled
        stride *= growth
    return scale, angle
