"""The same grid in two general SDE solvers, each at the longest step that keeps it accurate.

Each runs paths for HORIZON seconds without watching for the event, which favours it. The share of
paths that have split by then, beside that of `rv.sample`, shows that it solves the same problem.
"""

import numpy as np
from timing import best_time

import rarevents as rv
from rarevents._base.runner import cores

SYSTEM, HORIZON = rv.brazil("a", 0.25), 100.0
GRID = SYSTEM.grid
NOISY = np.flatnonzero(SYSTEM.sigma)
START = np.concatenate([GRID.operating_point(), np.zeros(6 + len(NOISY))])


def drift(state, sin):
    angle, speed, p = state[:6], state[6:12], state[12:]
    force = [GRID.power[i] - GRID.damping[i] * speed[i] for i in range(6)]
    for source, node in enumerate(NOISY):
        force[node] += p[source]
    for i, j in GRID.lines:
        flow = GRID.coupling[i, j] * sin(angle[i] - angle[j])
        force[i], force[j] = force[i] - flow, force[j] + flow
    decay = [-each / SYSTEM.correlation_time for each in p]
    return [*speed, *(force[i] / GRID.inertia[i] for i in range(6)), *decay]


def row(name, dt, seconds, angles):
    split = np.abs(GRID._network.across(angles)).max(axis=0) > np.pi
    return {
        "name": name,
        "dt": dt,
        "speed": len(split) * HORIZON / seconds,
        "split": split.mean(),
        "split_stderr": split.std() / np.sqrt(len(split)),
    }


def diffrax_rows(paths=2048):
    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", cores())
    import diffrax
    import jax.numpy as jnp

    each = paths // cores()
    start = (jnp.tile(START[:12, None], each), jnp.zeros((len(NOISY), each)))

    def field(t, y, _):
        rates = jnp.stack(drift([*y[0], *y[1]], jnp.sin))
        return rates[:12], rates[12:]

    class Kicks(diffrax.ControlTerm):  # only p is driven, so only its normals are drawn
        def prod(self, strength, increment):
            return jnp.zeros_like(start[0]), strength * increment

        def vf_prod(self, t, y, args, increment):
            return self.prod(self.vf(t, y, args), increment)

        def vf(self, t, y, args):
            return self.vector_field(t, y, args)

    def strength(t, y, _):
        return jnp.asarray(SYSTEM.sigma[NOISY, None])

    # Both steps are set by stability: the methods diverge at 4.4 ms and 22 ms.
    for solver, dt in [(diffrax.Euler(), 0.004), (diffrax.Heun(), 0.02)]:

        @jax.pmap
        def solve(key, solver=solver, dt=dt):
            path = diffrax.UnsafeBrownianPath(start[1].shape, key)
            terms = diffrax.MultiTerm(diffrax.ODETerm(field), Kicks(strength, path))
            return diffrax.diffeqsolve(
                terms, solver, 0, HORIZON, dt, start, adjoint=diffrax.ForwardMode(), max_steps=None
            ).ys[0][0, :6]

        keys = jax.random.split(jax.random.key(0), cores())
        seconds, angles = best_time(lambda s=solve, k=keys: np.hstack(np.asarray(s(k))), 2)
        yield row(f"diffrax, {type(solver).__name__}", dt, seconds, angles)


def jitcsde_rows(paths=512):
    import jitcsde
    import symengine

    state = [jitcsde.y(k) for k in range(len(START))]
    strengths = [0.0] * 12 + list(SYSTEM.sigma[NOISY])
    solver = jitcsde.jitcsde(drift(state, symengine.sin), strengths, additive=True, verbose=False)
    try:
        solver.compile_C()
    except (Exception, SystemExit) as error:
        print(f"jitcsde does not build here, and is left out: {error}")
        return

    def solve(seed):
        solver.set_seed(seed)
        solver.set_initial_value(START, 0.0)
        solver.set_integration_parameters(atol=1e-2, rtol=0.0, first_step=0.01)
        return solver.integrate(HORIZON)[:6]

    seconds, angles = best_time(lambda: np.transpose([solve(k) for k in range(paths)]), 1)
    yield row("jitcsde, adaptive; one core, counted for all", None, seconds / cores(), angles)


def measure():
    ours = np.mean(rv.sample(SYSTEM, 100_000, progress=False).times < HORIZON)
    return [each | {"split_ours": ours} for each in (*diffrax_rows(), *jitcsde_rows())]
