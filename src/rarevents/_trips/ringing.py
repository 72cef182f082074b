"""Lines that a lightly damped swing brings to their limit, although slow theory ranks them behind.

Every change of p sets the machines swinging, and the swings add up over M/γ seconds. For one mode
that multiplies the variance of a flow by 1 + α M/γ. A line that slow noise hardly loads can swing
too. So each line's variance is taken from the linear response.
"""

import math
from typing import NamedTuple

import numpy as np

from rarevents._base.checks import Floats, Ints
from rarevents._base.time_limit import checkpoint
from rarevents._paper.model.grid import line_name
from rarevents._paper.model.system import System, limits
from rarevents._paper.reductions.sensitivity import noise_patterns, spare

from .transfer import LinearResponse, TransferFunction

LARGEST_RINGING = 3.0  # the action that swings may save before slow theory misranks a line
PROBES = 12  # patterns of noise that shortlist the lines
_SHORTLIST = 16  # lines, whose variance is then worked out exactly
_LEAST_MARGIN = 2.5  # a failure whose action is so far above the least has 8 % of its rate
_BARRIER = 16 / 3  # the energy of a swing over a saddle, over that of a linear one up to the fold


class Ringing(NamedTuple):
    action: float  # with the swings, as if the noise were Gaussian
    doubt: str


def ringing(system: System, action: float) -> Ringing | None:
    """The likeliest such line, if it may matter beside a failure mode of this action."""
    grid = system.grid
    lightly_damped = np.any(grid.inertia >= system.correlation_time * grid.damping + 1e-300)
    response = LinearResponse(system)
    found = []
    if system.trip_at:
        found.append(_likeliest(system, response, limits(system), action))
    # A relay that lags leaves a swing the time to carry even a rated line over its saddle.
    if lightly_damped and (system.relay_time or not system.trip_at):
        found.append(_likeliest(system, response, np.full(len(grid.lines), np.pi), action))
    return min(filter(None, found), default=None)


def _likeliest(
    system: System, response: LinearResponse, limit: Floats, action: float
) -> Ringing | None:
    grid, time = system.grid, system.correlation_time
    needed = spare(grid, limit).min(axis=1)
    rated = limit < np.pi
    lag = system.relay_time if system.relay_time and rated.any() else 0.0
    # The variance of a line's angle, or of its reading, for the gain 1
    unit = np.where(rated, time**2 / (time + lag), time) / 2

    def variances(each: TransferFunction, relayed: np.ndarray) -> Floats:
        """Without the swings and with them, in that unit."""
        checkpoint()
        swinging = each.variance(time, 0.0)
        if lag:
            swinging = np.where(relayed, each.variance(time, lag), swinging)
        return np.array([each.gain**2, swinging])

    def actions(lines: Ints, slow: Floats, whole: Floats) -> tuple[Floats, Floats]:
        extra = np.where(rated[lines], 1, 1 / _BARRIER) * np.maximum(whole - slow, 0)
        barrier = needed[lines] ** 2 / (2 * unit[lines])
        return barrier / (slow + 1e-200), barrier / (slow + extra + 1e-200)

    probes = [response.to_forcing(forcing) for forcing in noise_patterns(system.sigma, PROBES).T]
    probed = np.sum([variances(each, rated) for each in probes], axis=0)
    plain, swung = actions(np.arange(len(needed)), *probed)
    # The probes give only rough variances, so the shortlist is generous.
    may_compete = swung < 3 * (action + 10)
    may_ring = plain - swung > LARGEST_RINGING / 4
    lines = np.flatnonzero(may_compete & may_ring)
    lines = lines[np.argsort(swung[lines])[:_SHORTLIST]]
    if not len(lines):
        return None
    squares = system.sigma[system.sigma > 0] ** 2
    exact = [variances(response.of_line(line), rated[line]) @ squares for line in lines.tolist()]
    plain, swung = actions(lines, *np.transpose(exact))
    # Swings come about once a second, and so make many more attempts than p does.
    margin = _LEAST_MARGIN + math.log(max(time, 1)) * (1 - swung / plain)
    swung[(plain - swung < LARGEST_RINGING) | (swung > action + margin)] = np.inf
    if np.isinf(swung.min()):
        return None
    name = line_name(grid.labels, grid._network.ends[lines[swung.argmin()]])
    least = float(swung.min())
    doubt = f"lightly damped swings can make line {name} fail, at an action of about {least:.2g}"
    return Ringing(least, doubt)
