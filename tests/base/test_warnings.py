import numpy as np
import pytest
from cases import pair

import rarevents as rv

FAST = rv.brazil("a", 1.0, correlation_time=1)


@pytest.mark.parametrize(
    ("category", "call"),
    [
        (rv.ApproximationWarning, lambda _: rv.predict(FAST)),
        (rv.ApproximationWarning, lambda folder: rv.Store(folder)(rv.predict, FAST)),
        (rv.CoarseStepWarning, lambda _: rv.trajectory(rv.brazil("a", 0.3), dt=2)),
        (rv.DataWarning, lambda _: rv.read_series(np.sin(np.arange(50)), interval=1)),
        (
            rv.DataWarning,
            lambda _: rv.replay(pair(), rv.read_series(np.sin(np.arange(2000)), interval=1), 0.01),
        ),
    ],
)
def test_a_warning_points_at_the_users_line(category, call, tmp_path):
    with pytest.warns(category) as caught:
        call(tmp_path)
    assert {each.filename for each in caught} == {__file__}
