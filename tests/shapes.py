"""Grids with structure. Every line has K = 40 and a rating of 1, and a source exports 0.6."""

import networkx as nx
import numpy as np
from scipy.linalg import block_diag

import rarevents as rv

MACHINE, LIGHT, HEAVY = (0.05, 0.3), (0.002, 0.002), (500, 3000)  # inertia and damping


def system_on(lines, power, machines, sigma, **options):
    inertia, damping = np.transpose(machines)
    grid = rv.Grid(power, inertia, damping, 40 * lines, ratings=lines)
    return rv.System(grid, sigma, trip_at=1, **options)


def between(graph, load, sigma, others, **options):
    """From a source at node 0 to a like load, with light nodes everywhere else."""
    lines = nx.to_numpy_array(graph)
    power, machines, sigmas = (
        np.zeros(len(lines)),
        [LIGHT] * len(lines),
        np.full(len(lines), 1.0 * others),
    )
    power[[0, load]], machines[0], machines[load], sigmas[0] = (0.6, -0.6), MACHINE, MACHINE, sigma
    return system_on(lines, power, machines, sigmas, **options)


def corridor(sections, sigma=0.033, others=0.001, **options):
    return between(nx.path_graph(sections + 1), sections, sigma, others, **options)


def ring(half, **options):
    return between(nx.cycle_graph(2 * half), half, 0.1, 0.001, **options)


def ladder(rungs, **options):
    return between(nx.ladder_graph(rungs), 2 * rungs - 1, 0.07, 0.001, **options)


def star(feeders, sigma=0.012, **options):
    power, machines = [-0.6 * feeders] + [0.6] * feeders, [HEAVY] + [MACHINE] * feeders
    lines = nx.to_numpy_array(nx.star_graph(feeders))
    return system_on(lines, power, machines, [0] + [sigma] * feeders, **options)


def rebuilt(system, order=slice(None), base=1.0, coupling=None, ratings=None):
    """With its nodes in another order, another power base, or other lines."""
    grid = system.grid
    coupling = grid.coupling if coupling is None else coupling
    ratings = grid.ratings if ratings is None else ratings
    nodes = (base * each[order] for each in (grid.power, grid.inertia, grid.damping))
    coupling, ratings = (base * each[order][:, order] for each in (coupling, ratings))
    return rv.System(
        rv.Grid(*nodes, coupling, ratings=ratings),
        base * system.sigma[order],
        system.noise[0],
        trip_at=1,
        relay_time=system.relay_time,
    )


def copies(system, count):
    """Each hangs by its last node on a common bus, which is so heavy that they do not feel it."""
    grid, size = system.grid, len(system.sigma)
    coupling, ratings = (block_diag(0, *[each] * count) for each in (grid.coupling, grid.ratings))
    coupling[0, size::size] = coupling[size::size, 0] = 40
    power, inertia, damping, sigma = (
        np.append(first, np.tile(each, count))
        for first, each in [
            (0, grid.power),
            (1e3, grid.inertia),
            (1e8, grid.damping),
            (0, system.sigma / 2),
        ]
    )
    joined = rv.Grid(power, inertia, damping, coupling, ratings=ratings)
    return rv.System(joined, sigma, system.noise[0], trip_at=1, relay_time=system.relay_time)
