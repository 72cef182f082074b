"""Relays and nodes in balance, as additions to the core's step; and the events that end a run.

They make a third scheme, "balanced", in which nothing swings. After each change of p it solves

    outflow(φ) = P + p − γ Σp / Σγ

by the chord method, with the matrix L₀ + γ / dt. The same sweeps serve the massless nodes of the
implicit scheme. `quasi_static` decides where either applies.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import exprel

from rarevents._base import Floats, Ints, check
from rarevents._paper.model import Grid, System, factorize, limits
from rarevents._paper.simulation.kernel.relays import Relays
from rarevents._paper.simulation.kernel.stepping import Balance, StepMatrices, copied
from rarevents._paper.simulation.schemes import Stepper, kernel_factors, step_matrices, stepper

from .quasi_static import massless, missed_flow, sweeps_to_balance


def protected_stepper(system: System, scheme: str, dt: float) -> Stepper:
    """The core's `stepper`, with the system's limits and relays."""
    return stepper(system, scheme, dt, protected_matrices)


def protected_matrices(
    system: System, scheme: str, dt: float, readings: bool = False, sweeps: int | None = None
) -> tuple[StepMatrices, Ints]:
    """With `readings`, instant relays too have a reading, in place of a limit on the angle."""
    matrices, position = step_matrices(system, scheme, dt)
    nodes = np.full(len(position), scheme == "balanced")
    if scheme == "implicit":
        nodes = massless(system)
    readings = readings or bool(system.relay_time)
    if not readings:
        matrices = matrices._replace(limit=_angle_limits(system, nodes, dt))
    if readings or nodes.any():
        balance = _balance(system, nodes, np.argsort(position), dt, sweeps)
        matrices = matrices._replace(relays=_relays(system, dt, readings), balance=balance)
    return copied(matrices), position


def _angle_limits(system: System, balanced: np.ndarray, dt: float) -> Floats:
    """The angle across each line that ends a run, if relays are instant."""
    limit = limits(system)
    if system.trip_at and balanced.any() and not balanced.all():
        network = system.grid._network
        sine = np.sin(limit) - missed_flow(system, balanced, dt) / network.capacity
        at_rest = np.abs(system.grid._across)
        lowered = np.maximum(np.arcsin(sine.clip(-1, 1)), (at_rest + limit) / 2)
        return np.where(limit < np.pi, lowered, limit)
    return limit


def _relays(system: System, dt: float, readings: bool) -> Relays:
    """Without `readings` there are none."""
    limit = limits(system)
    lines = np.flatnonzero(limit < np.pi) if readings else np.zeros(0, int)
    lapse = dt / system.relay_time if system.relay_time else np.inf
    decay = float(np.exp(-lapse))
    now = float(1 - exprel(-lapse))
    at_rest = np.abs(np.sin(system.grid._across))
    return Relays(
        line=lines.astype(np.uint64),
        limit=np.sin(limit[lines]),
        steady=at_rest[lines],
        decay=decay,
        before=1 - decay - now,
        now=now,
    )


def _balance(
    system: System, nodes: np.ndarray, order: Ints, dt: float, sweeps: int | None
) -> Balance:
    """The sweeps for these nodes, with all others held."""
    network = system.grid._network
    if not nodes.any():
        sweeps = 0
    elif not sweeps:
        sweeps = sweeps_to_balance(system)
    inside = sparse.diags_array(nodes.astype(float))
    # Each sweep lasts a share of the step, in which the damping takes up the sum of p.
    diagonal = np.where(nodes, system.grid.damping * sweeps / dt, 1)
    matrix = inside @ network.weighted(network.capacity) @ inside + sparse.diags_array(diagonal)
    ordered = factorize(sparse.csr_array(matrix)[order][:, order], "NATURAL")
    assert np.array_equal(ordered.perm_c, np.arange(network.size)), "the kernel has one order"
    factors = kernel_factors(ordered)
    return Balance(factors._replace(pivot=factors.pivot * nodes[order]), sweeps, bool(nodes.all()))


def grid_and_relays(
    name: str, given: Any, trip_at: float | None, relay_time: float | None
) -> tuple[Grid, float | None, float | None]:
    """For a method that needs no noise. The relays default to those of a `System`."""
    if isinstance(given, System):
        trip_at = given.trip_at if trip_at is None else trip_at
        relay_time = given.relay_time if relay_time is None else relay_time
        given = given.grid
    check.instance(name, given, Grid)
    return given, trip_at, relay_time


def line_of(system: System, events: Any) -> Ints:
    """The line of each of the kernel's events."""
    return np.asarray(events, np.int64) % len(system.grid.lines)


def tripped(system: System, events: Any) -> np.ndarray | None:
    """Whether each was a trip, or else a split; None if no line can trip."""
    if system.trip_at is None:
        return None
    if system.relay_time:
        return np.asarray(events) >= len(system.grid.lines)
    return limits(system)[events] < np.pi


def describe_step(scheme: str, dt: float) -> str:
    return f"{scheme} steps of {dt:.3g} s" if dt >= 1 else f"{scheme} steps of {1000 * dt:.3g} ms"


def share_of_trips(kinds: np.ndarray | None, weights: Floats | None = None) -> str:
    if kinds is None or not len(kinds):
        return ""
    return f"; {100 * np.average(kinds, weights=weights):.0f} % are trips"
