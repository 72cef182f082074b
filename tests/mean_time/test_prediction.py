"""The prediction, against the references and outside its range."""

import re

import numpy as np
import pytest
from cases import DIRECT, GAUSSIAN, RARE, WIND, chain, pair

import rarevents as rv
from booktools.meshes import surveyed_system


@pytest.mark.filterwarnings("ignore:.*much of the variance is in jumps")
@pytest.mark.parametrize("row", DIRECT + RARE[1:], ids=lambda row: f"{row[0]}-{row[1]}")
def test_prediction_is_close_to_every_reference(row):
    tolerance = 0.05 if row[2] is GAUSSIAN else 0.15
    assert rv.predict(rv.brazil(*row[:4])).mean == pytest.approx(row[4], rel=tolerance)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (rv.brazil("a", 1.0, correlation_time=1), "too fast"),
        (rv.System(pair(inertia=30), 0.03), "inertia matters"),
        (rv.System(pair(inertia=3), 0.03, WIND), "overshoot"),
        (rv.brazil("a", 0.05, rv.Noise([5, -5], [0.02, 0.02])), "variance is in jumps"),
        (rv.brazil("a", 0.02, WIND, 30), "fades"),
        (surveyed_system(10_048, [GAUSSIAN]), "passes 180° before the angles have passed"),
        (rv.brazil("a", 1e-4), "extrapolated"),
    ],
)
def test_prediction_warns_outside_its_range(system, message):
    with pytest.warns(rv.ApproximationWarning, match=message):
        assert np.isfinite(rv.predict(system).log_mean)


def test_time_beyond_any_float_still_prints_and_sends_nobody_to_the_sampler():
    with pytest.warns(rv.ApproximationWarning, match="extrapolated") as caught:
        found = rv.predict(rv.brazil("a", 0.003))
    assert "sample_rare" not in str(caught[0].message)
    raised = re.search(r"× 10\^(\S+) years", repr(found))[1]
    assert int(raised) == (found.log_mean - np.log(31557600)) // np.log(10)


def test_a_split_that_slow_theory_ranks_behind_still_brings_its_doubt():
    """One jump falls short of the fold of line 1–2, but its overshoot does not."""
    grid = rv.Grid([8, -16, 8], [0.1, 50, 0.1], [0.5, 200, 0.02], chain(10, 10))
    system = rv.System(grid, [0.1, 0, 0.02], [GAUSSIAN, GAUSSIAN, rv.Noise([80], [1e-6])], 30)
    with pytest.warns(rv.ApproximationWarning, match="overshoot"):
        found = rv.predict(system)
    assert found.log_times[1] > found.log_mean + np.log(10)
    assert found.mean > 10 * rv.sample_rare(system, 0.1, progress=False).mean
