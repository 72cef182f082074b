"""Recorded trajectories."""

import numpy as np
import pytest
from cases import FREQUENT

import rarevents as rv


def test_trajectory_is_the_first_sample_and_runs_through_its_split():
    path = rv.trajectory(FREQUENT, seed=3, dt=0.02, last=10)
    assert path.split_time == rv.sample(FREQUENT, 5, seed=3, dt=0.02).times[0]
    across = path.angle[:, 3] - path.angle[:, 4]
    assert path.time[np.argmax(np.abs(across) > np.pi)] == pytest.approx(path.split_time + 0.01)
    assert np.ptp(path.time) == pytest.approx(10)
    assert across[-1] > 4 * np.pi
    assert path.frequency[1:-1] == pytest.approx(np.gradient(path.angle, 0.02, axis=0)[1:-1])
    assert rv.trajectory(FREQUENT, path.time[-1], seed=3, dt=0.02).split_time == path.split_time


def test_long_trajectory_starts_at_rest_and_is_thinned():
    system = rv.brazil("a", 0.01)
    path = rv.trajectory(system, 1e5)
    assert path.split_time is None
    assert len(path.time) <= 20_000
    assert path.angle[0] == pytest.approx(system.grid.operating_point())
    variance = path.fluctuation.var(axis=0) / (0.01**2 * 100 / 2)
    assert variance == pytest.approx([0, 0, 0, 1, 0, 1], abs=3.5 * np.sqrt(2 * 100 / 1e5))
