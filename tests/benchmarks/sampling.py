"""The direct sampler against a plain loop, its peers and the processor's arithmetic limit."""

from unittest import mock

import llvmlite.binding as llvm
import numpy as np
import peers
from numba import njit
from timing import best_time

import rarevents as rv
from booktools.paper import WIND_CUMULANTS
from rarevents._paper.simulation import direct, schemes
from rarevents._paper.simulation.kernel import random_numbers, stepping
from rarevents._paper.simulation.kernel.simd import LANES, load, store


@njit(fastmath=True, error_model="numpy")
def plain_loop(rest, power, inertia, damping, ends, capacity, sigma, alpha, random, steps):
    """The paper's method as a careful physicist would write it.

    It takes one sine a line and one normal a noisy node, and leaves all else outside the loop.
    """
    dt, size = 1e-3, len(rest)
    kick, decay, gain = sigma * np.sqrt(dt), 1 - alpha * dt, dt / inertia
    angle, speed, p, force = rest.copy(), np.zeros(size), np.zeros(size), np.zeros(size)
    for _ in range(steps):
        for i in range(size):
            force[i] = power[i] + p[i] - damping[i] * speed[i]
        split = False
        for line in range(len(capacity)):
            i, j = ends[line, 0], ends[line, 1]
            split |= abs(angle[i] - angle[j]) > np.pi
            flow = capacity[line] * np.sin(angle[i] - angle[j])
            force[i] -= flow
            force[j] += flow
        for i in range(size):
            angle[i] += dt * speed[i]
            speed[i] += gain[i] * force[i]
            if sigma[i] > 0:
                p[i] = decay * p[i] + kick[i] * random.standard_normal()
        if split:
            angle[:], speed[:], p[:] = rest, 0.0, 0.0
    return angle


@njit
def only_multiply_adds(table, rounds):
    """On four packs at once, which keeps a core with wide vector registers busy."""
    a, b, c, d = load(table, 0), load(table, 1), load(table, 2), load(table, 3)
    for _ in range(rounds // 4):
        a, b, c, d = a * 0.99 + 0.1, b * 0.99 + 0.1, c * 0.99 + 0.1, d * 0.99 + 0.1
    store(table, 0, a + b + c + d)


@njit
def only_multiply_adds_on_one_pack(table, rounds):
    """For narrow registers, in which four packs do not fit."""
    a = load(table, 0)
    for _ in range(rounds):
        a = a * 0.99 + 0.1
    store(table, 0, a)


def plain_speed(system):
    grid, steps, random = system.grid, 20_000_000, np.random.default_rng(0)
    arrays = grid.power, grid.inertia, grid.damping, grid.lines, grid._network.capacity
    seconds, _ = best_time(
        lambda: plain_loop(grid.operating_point(), *arrays, system.sigma, 0.01, random, steps)
    )
    return steps * 1e-3 / seconds


def arithmetic(system, dt):
    """The time of a step, and of its multiplications alone at the core's measured peak rate."""
    matrices, kicks, *_ = schemes.stepper(system, "implicit", dt)
    batch = stepping.new_batch(matrices, kicks, 0, 0, 100_000)
    step, _ = best_time(lambda: stepping.advance(matrices, kicks, batch, 100_000, False), 50)
    table = np.random.default_rng(0).random((4, LANES))
    peak = min(
        best_time(lambda loop=loop: loop(table, 4_000_000), 50)[0]
        for loop in (only_multiply_adds, only_multiply_adds_on_one_pack)
    )
    sine = len(random_numbers._SINE) + 1
    multiplications = (
        len(matrices.ends) * (sine + 2)
        + 2 * len(matrices.factors.lower.value)
        + 3 * len(matrices.power)
        + len(kicks.drift) // 2 * (2 * sine + len(random_numbers._LOG) + 8)
    )
    return {
        "step_ns": step / 100_000 / LANES * 1e9,
        "multiplications": multiplications,
        "limit_ns": multiplications * peak / 4_000_000 / LANES * 1e9,
    }


def processor():
    """The kind of core that numba compiles for, and the widest vector registers that it uses."""
    probe = np.zeros((4, LANES))
    only_multiply_adds(probe, 1)
    assembly = only_multiply_adds.inspect_asm(only_multiply_adds.signatures[0])
    bits = 512 if "zmm" in assembly else 256 if "ymm" in assembly else 128
    return {"core": llvm.get_host_cpu_name(), "vector_bits": bits}


def measure():
    gaussian = rv.brazil("a", 0.092316)
    wind = rv.brazil("a", 0.08, rv.Noise.from_cumulants(WIND_CUMULANTS))
    plain = plain_speed(gaussian)
    methods = [{"name": "plain numba loop, Euler, one core", "dt": 1e-3, "speed": plain}]
    for name, system, samples, options in [
        ("rarevents, Gaussian", gaussian, 6000, {}),
        ("rarevents, wind jumps", wind, 6000, {}),
        ("rarevents, Euler", rv.brazil("a", 0.25), 2000, {"scheme": "euler"}),
    ]:
        seconds, run = best_time(
            lambda s=system, n=samples, o=options: rv.sample(s, n, progress=False, **o)
        )
        speed = run.times.sum() / seconds
        methods.append({"name": name, "dt": run.dt, "speed": speed, "seconds": seconds})
    methods += peers.measure()
    for method in methods:
        method["ratio"] = method["speed"] / plain
    with mock.patch.object(direct, "cores", return_value=1):  # one batch, and so one thread
        seconds, run = best_time(lambda: rv.sample(gaussian, progress=False))
    one_thread, step = run.times.sum() / seconds, run.dt / methods[0]["dt"]
    factors = {
        "step": step,
        "vectors": one_thread / plain / step,
        "threads": methods[1]["speed"] / one_thread,
    }
    found = {"methods": methods, "factors": factors, "processor": processor()}
    return found | arithmetic(gaussian, run.dt)
