"""Systems, and the paper's three."""

import numpy as np
import pytest
from cases import pair

import rarevents as rv


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rv.System(pair(), 0), "at least one node must be noisy"),
        (lambda: rv.System(pair(), [0.1, -0.1]), "sigma must not be negative"),
        (lambda: rv.System(pair(1.25), 0.1), "no stable operating point.*80 %.*line 0–1"),
        (lambda: rv.System(pair(), 0.1, [rv.Noise()]), "one per node"),
        (lambda: rv.System(pair(), 0.1, "wind"), "noise must be a Noise"),
        (lambda: rv.System(pair(), 0.1, correlation_time=0), "correlation_time must be positive"),
        (lambda: rv.System(rv.brazil(), 0.1), "grid must be a Grid"),
        (lambda: rv.brazil("d"), "variant"),
        (lambda: rv.brazil(margin=9.1), "margin must lie between 0 and 1"),
        (lambda: pair(0).at_margin(0.1), "power is zero"),
    ],
)
def test_bad_systems_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_brazil_a_is_the_papers_appendix():
    system = rv.brazil("a")
    printed = [-1.38304, 1.17679, 1.56501, 12.38545, -1.05426, -12.68997]
    assert system.grid.power == pytest.approx(printed, abs=2e-5)
    assert system.grid.labels == (1, 2, 3, 4, 5, 6)
    assert list(system.sigma) == [0, 0, 0, 0.09, 0, 0.09]


@pytest.mark.parametrize(("variant", "noisy"), [("b", [2, 5]), ("c", range(6))])
def test_swapped_variants_load_the_double_cut(variant, noisy):
    system = rv.brazil(variant)
    assert system.grid.power[:3].sum() == pytest.approx(8.526 / 1.1)
    assert system.grid.inertia[2] == 0.29119
    assert list(np.flatnonzero(system.sigma)) == list(noisy)
