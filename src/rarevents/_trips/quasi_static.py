"""Which nodes are kept in balance at every step, and when that may be all of them.

Noise at a node without inertia reaches its lines at once, faster than any step. Such nodes are
therefore put back in balance after each step. And if the noise and the relays are much slower than
the swings, and no fold is near, the same can be done with the whole grid, in steps of seconds.
"""

import numpy as np
from scipy import sparse

from rarevents._base import Floats
from rarevents._paper.model import Noise, System, factorize, junctions, largest_jumps, limits
from rarevents._paper.reductions.failure import Failure
from rarevents._paper.reductions.sensitivity import noise_patterns

from .failure_modes import folds_within, likeliest_failures
from .hidden_failures import hidden_failures
from .swing_factor import MISSED_PEAK, Swings

INSTANT = 5e-4  # seconds: a node that finds its balance sooner counts as massless
_FAR = 6.0  # of the action: a fold so far above the likeliest trip adds 0.25 % to the rate


def massless(system: System) -> np.ndarray:
    """The nodes with no inertia and hardly any damping, if noise at one of them calls for that.

    Noise at a junction always does. At a load it does if relays watch the flows, or if the load
    would pass a fold so fast that steps could never follow.
    """
    grid, network = system.grid, system.grid._network
    nodes = (grid.inertia == 0) & (grid.damping < INSTANT * network.node_capacity)
    nodes[grid.damping.argmax()] = False  # something must take up the sum of p
    calling = nodes & (system.sigma > 0)
    if not system.trip_at:
        calling &= grid.damping**2 < INSTANT ** (5 / 2) * network.node_capacity * system.sigma
    if calling.any():
        # Nodes that are tied closely together are as slow as all their damping makes them.
        held = network.weighted(network.capacity)[nodes][:, nodes]
        nodes[nodes] = factorize(held).solve(grid.damping[nodes]) < INSTANT
        nodes |= junctions(grid)
    return nodes if (nodes & calling).any() else np.zeros(network.size, bool)


def missed_flow(system: System, nodes: np.ndarray, dt: float) -> Floats:
    """By how much steps of `dt` miss the peaks of each line's flow, if these nodes are massless.

    A part of that flow is then a Brownian motion. A limit that is lower by so much makes up for it
    (Broadie, Glasserman and Kou, 1997). The nodes' own small lag smooths the true peaks too.
    """
    grid, network = system.grid, system.grid._network
    sigma = system.sigma * nodes * np.sqrt([_diffusing(each, dt) for each in system.noise])
    if not sigma.any():
        return np.zeros(len(network.capacity))
    factors = factorize(grid.laplacian()[nodes][:, nodes])
    forcings = noise_patterns(sigma, 256)
    at_once, late = np.zeros((2, *forcings.shape))
    at_once[nodes] = factors.solve(forcings[nodes])
    late[nodes] = factors.solve(grid.damping[nodes, None] * at_once[nodes])
    weights = network.capacity * np.cos(grid._across)
    flows = sparse.diags_array(weights) @ network.incidence
    strength = np.linalg.norm(flows @ at_once, axis=1)
    smoothed = np.sqrt(np.sum((flows @ at_once) * (flows @ late), axis=1).clip(min=0))
    # A first-order lag takes −ζ(1/2) / √2 times √lag off a Brownian motion's peaks.
    return np.maximum(MISSED_PEAK * np.sqrt(dt) * strength - 1.0326 * smoothed, 0)


def _diffusing(noise: Noise, dt: float) -> float:
    """The share of the variance that is Brownian, or in jumps so small that each step has some."""
    by_size = np.argsort(-np.abs(noise.sizes))
    frequent = by_size[dt * np.cumsum(noise.rates[by_size]) > 1]
    return noise.brownian + float(noise.rates[frequent] @ noise.sizes[frequent] ** 2)


def sweeps_to_balance(system: System) -> int:
    """Of the chord method with the unloaded grid's stiffness, each of which leaves 1 − cos θ."""
    limit = limits(system)
    rest = system.grid._across
    widest = max(np.abs(rest).max(), limit[limit < np.pi].max(initial=0))
    left = np.clip(1 - np.cos(widest), 1e-3, 0.9) if system.trip_at else 0.4
    # They may leave 3 % of one step's change, which the next step then takes up.
    return int(np.clip(np.ceil(np.log(0.03) / np.log(left)), 2, 6))


def swings_are_negligible(system: System, trips: list[Failure], largest_action: float) -> bool:
    """Whether relays that read the flows in balance trip as often as those that see them swing.

    The swings change the variance of a reading, and that of its speed, to whose root the crossings
    of a limit are proportional unless they come in clusters. `trips` are the likeliest.
    """
    for trip in trips:
        swings = Swings.of(system, trip)
        scale = min(largest_action / trip.action, 1)
        change = swings.power - 1
        squares = swings.omega**2
        separate = np.sqrt(np.pi * scale * swings.variance_rate * swings.relay_time)
        of_speed = swings.spread(change * squares) / swings.spread(squares)
        of_level = scale * swings.widening * swings.spread(change)
        error = (abs(of_speed) * separate / (1 + separate) + abs(of_level)) / 2
        share_of_rate = min(np.exp(trips[0].action + 1 - trip.action), 1)
        if error * share_of_rate > 0.007:  # of the mean time
            return False
    action = trips[0].action
    hidden = hidden_failures(system, action, "overshoot", "resonance")
    return not any(each.cause == "resonance" or each.action < action + _FAR for each in hidden)


def fold_is_near(system: System, action: float) -> bool:
    """Whether splits may matter beside trips of this action.

    An angle can swing twice as far as a jump moves its balance. That gains no more than if all
    jumps counted double, and no more than one further jump of the largest size.
    """
    sigma = 1.15 * system.sigma  # a margin, for the swings that help an angle over its saddle
    time = system.correlation_time
    doubled = {id(each): Noise(2 * each.sizes, each.rates / 4) for each in system.noise}
    noises = [doubled[id(each)] for each in system.noise]
    if not folds_within(System(system.grid, sigma, noises, time), action + _FAR):
        return False
    stronger = System(system.grid, sigma, system.noise, time)
    jumps = largest_jumps(stronger)
    if not jumps.any():
        return True
    folds, doubts = likeliest_failures(stronger)
    if doubts or not folds:
        return True
    least = min(fold.action - np.max(np.abs(fold.momentum) * jumps) for fold in folds)
    return bool(least < action + _FAR)
