"""The tilts of rare sampling, and the noise that they make."""

import numpy as np
import pytest
from cases import PULSES, pair

import rarevents as rv
from rarevents._mean_time.rare import windows
from rarevents._mean_time.rare.pumping import swinging_noise
from rarevents._mean_time.rare.tilts import Tilt, Timing


@pytest.mark.parametrize("noise", [rv.Noise(), PULSES, rv.Noise([0.3, -0.05], [8, 100])], ids=str)
def test_tilted_increments_have_the_tilted_cumulants(noise):
    timing, j = Timing(0.1, 5, 1, 1, 1, 1, 1), 0.2
    flat = np.ones(len(timing.blocks))
    tilts = [Tilt(flat, np.array([each]), flat) for each in (0.0, j)]
    plan = windows.Setup.of(
        rv.System(pair(), [0.1, 0], noise), timing, tilts, np.ones(2) / 2, "implicit"
    )
    drawn = windows._increments(plan, np.array([10**4] * 2), range(4), 5, np.random.default_rng(0))
    for tilt, part in zip((0, j), np.split(drawn, 2, axis=-1), strict=True):
        mean, squares = 0.1 * noise.cgf(tilt, 1), (part - part.mean()) ** 2
        assert abs(part.mean() - mean) < 3.5 * part.std() / np.sqrt(part.size)
        assert abs(squares.mean() - 0.1 * noise.cgf(tilt, 2)) < 3.5 * squares.std() / part.size**0.5
    assert abs(part.mean()) > 3.5 * part.std() / np.sqrt(part.size)


def test_swinging_noise_costs_what_the_optimal_path_does():
    """Near its limit a line's sine is a parabola, so the rough model is nearly exact."""
    system = rv.System(pair(0.97, inertia=4, damping=1), 0.01, correlation_time=6)
    split, way = rv.splits(system)[0], np.pi / 2 - np.arcsin(0.97)
    time, forcing = swinging_noise(np.sqrt(2 * way / 0.03), 0.5 * way / 0.03, 6)
    ratio = rv.optimal_path(system).action / split.action
    assert np.trapezoid(forcing**2, time) == pytest.approx(ratio, rel=0.03)
    assert ratio > 1.2
