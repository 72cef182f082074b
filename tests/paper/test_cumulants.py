"""Cumulants of data."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import rarevents as rv


@pytest.mark.parametrize("n", range(2, 9))
def test_increment_factor_is_the_integral_of_the_kicks_weights(n):
    new = quad(lambda age: np.exp(-age / 5) ** n, 0, 3)[0]
    old = quad(lambda age: (np.exp(-(age + 3) / 5) - np.exp(-age / 5)) ** n, 0, np.inf)[0]
    assert rv.increment_factor(n, 3, 5) == pytest.approx(new + old)
    assert rv.increment_factor(n, 3, 1e12) == pytest.approx(rv.increment_factor(n, 3)) == 3


def test_cumulants_of_a_poisson_histogram_are_exact():
    counts = np.arange(80)
    found = rv.cumulants(counts, weights=stats.poisson.pmf(counts, 4))
    assert found == pytest.approx(4.0 ** (1 - np.arange(3, 9) / 2))
