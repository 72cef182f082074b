"""Times in words."""

import numpy as np
import pytest

import rarevents as rv


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((8412 * 31557600, 247 * 31557600), "8,410 ± 250 years"),
        ((6360, 79), "106.0 ± 1.3 minutes"),
        ((33.52,), "33.5 s"),
        ((2.6e11 * 31557600, 7.8e9 * 31557600), "2.6 × 10^11 years ± 3 %"),
        ((9.99e12 * 31557600,), "1.0 × 10^13 years"),
        ((np.inf,), "inf years"),
    ],
)
def test_times_read_as_a_person_says_them(arguments, text):
    assert rv.format_time(*arguments) == text
