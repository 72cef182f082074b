"""Direct sampling, against references and exact limits."""

import doctest

import numpy as np
import pytest
from cases import DIRECT, FREQUENT, agrees, pair
from scipy import stats
from scipy.integrate import cumulative_trapezoid

import rarevents as rv
from rarevents._paper.simulation import direct


@pytest.mark.slow
@pytest.mark.parametrize("row", DIRECT, ids=lambda row: f"{row[0]}-{row[1]}-{row[3]}")
def test_matches_the_independent_references(row):
    *system, mean, stderr, _ = row
    run = rv.sample(rv.brazil(*system), min(6000, int(4e7 / mean)))
    assert agrees(run, mean, stderr)
    assert not agrees(run, 1.6 * mean, stderr)


def test_weak_change_of_the_noise_is_detected():
    assert not agrees(rv.sample(rv.brazil("a", 1.03 * 0.123855), 20_000), 1463, 10)


@pytest.mark.slow
def test_white_noise_limit_gives_the_exact_time_of_a_tilted_washboard():
    """x' = P − sin x + √(2D) ξ leaves (−π, π) after a time that is a double integral."""
    tau, diffusion = 0.01, 0.4

    def exact(diffusion):
        # Noise with a memory meets an absorbing wall later, by |ζ(1/2)| √(D τ).
        x = np.linspace(-1, 1, 20_001) * (np.pi + 1.4604 * np.sqrt(diffusion * tau))
        weight = np.exp((0.5 * x + np.cos(x)) / diffusion)
        scale = cumulative_trapezoid(1 / weight, x, initial=0)
        inner = cumulative_trapezoid(weight, x, initial=0)
        outer = cumulative_trapezoid(inner / weight, x, initial=0) / diffusion
        return np.interp(np.arcsin(0.5), x, outer[-1] * scale / scale[-1] - outer)

    system = rv.System(pair(inertia=0, damping=2), 2 * np.sqrt(diffusion) / tau, rv.Noise(), tau)
    run = rv.sample(system, 10_000)
    assert agrees(run, exact(diffusion))
    assert not agrees(run, exact(1.05 * diffusion))


def test_one_fatal_jump_gives_exponential_times():
    rate = 0.004
    jumps = rv.Noise([rate**-0.5, -(rate**-0.5)], [rate / 2, rate / 2])
    system = rv.System(pair(0, 10, 0, 0.1), [10, 0], jumps)
    # The slip after the jump takes a few steps of 10 ms, nothing beside a mean of 250 s.
    with pytest.warns(rv.CoarseStepWarning):
        times = rv.sample(system, 20_000, dt=0.01).times
    assert stats.kstest(times * rate, "expon").pvalue > 1e-3
    assert stats.kstest(times * rate * 1.05, "expon").pvalue < 1e-3


@pytest.mark.slow
def test_papers_method_agrees_with_the_default():
    euler, default = rv.sample(FREQUENT, 3000, scheme="euler", dt=1e-3), rv.sample(FREQUENT, 30_000)
    assert agrees(euler, default.mean, default.stderr)
    assert not agrees(euler, 1.15 * default.mean, default.stderr)


def test_a_bare_junction_acts_like_one_with_little_damping():
    def run(damping):
        chain = rv.Grid(
            [1, 0, -1], [0.1, 0, 0], [1, damping, 1], [[0, 1.3, 0], [1.3, 0, 9], [0, 9, 0]]
        )
        return rv.sample(rv.System(chain, [0.1, 0, 0]), 5000, seed=int(damping > 0))

    bare, damped = run(0), run(1e-3)
    assert agrees(bare, damped.mean, damped.stderr)


def test_names_the_line_that_gave_way():
    assert np.unique(rv.sample(rv.brazil("a", 0.12), 50).lines, axis=0).tolist() == [[3, 4]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "euler", "dt": 0.005}, r"unstable.*largest stable step is 0\.0043 s"),
        ({"scheme": "heun"}, "scheme must be"),
        ({"dt": 0}, "dt must be positive"),
        ({"samples": 0}, "samples must be an integer of at least 1"),
        ({"seed": None}, "seed must be an integer"),
        ({"system": FREQUENT.grid}, "system must be a System"),
        ({"scheme": "balanced"}, "needs relays and noise that are much slower"),
        (
            {"system": rv.System(pair(inertia=0, damping=[0, 1]), 0.1), "scheme": "euler"},
            "neither inertia nor",
        ),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        rv.sample(**{"system": FREQUENT} | options)


def test_the_core_alone_samples_the_papers_systems():
    outcome = doctest.testmod(direct)
    assert outcome.attempted
    assert not outcome.failed
