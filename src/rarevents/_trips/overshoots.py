"""Trips that a jump brings about by making a flow overshoot, which no theory of slow noise sees.

A line that rings can swing twice as far as its new balance, or far where that hardly changes. So
each line gets a second way to trip, in which a jump counts with the peak of the reading after it.
"""

from collections.abc import Iterator

import numpy as np

from rarevents._base.time_limit import checkpoint
from rarevents._paper.model.system import System, largest_jumps, limits
from rarevents._paper.reductions.action import equivalent_sigma
from rarevents._paper.reductions.failure import ACTION_RANGE, Failure
from rarevents._paper.reductions.sensitivity import noise_patterns

from .failure_modes import trips_of_line
from .relay import reading_rate_function
from .ringing import PROBES
from .transfer import LinearResponse

_SAFETY = 3.0  # on a variance that random patterns estimate
_LEAST_GAIN = 0.5  # of the action, for an overshoot to count as a failure mode of its own


def overshoots(system: System, action: float) -> Iterator[Failure]:
    """Those that may matter beside a failure mode of this action, with their lower action."""
    network = system.grid._network
    rate_function = reading_rate_function(system)
    response = LinearResponse(system)
    noisy = system.sigma > 0
    rest = system.grid.operating_point()
    lag = system.relay_time or 0.0
    limit = limits(system)
    sigma = equivalent_sigma(rate_function, action + ACTION_RANGE)
    spare = np.maximum(limit - np.abs(system.grid._across), 1e-9)
    # The variance of the response to all nodes at which a line comes within the window
    needed = spare**2 / (2 * rate_function.unit_variance * (action + ACTION_RANGE))
    probed = np.zeros(len(limit))
    for forcing in noise_patterns(sigma, PROBES).T:
        checkpoint()
        probed += response.to_forcing(forcing).peak(lag) ** 2

    for line in np.flatnonzero((limit < np.pi) & (_SAFETY * probed > needed)).tolist():
        checkpoint()
        own = response.of_line(line)
        slow, peak = np.zeros((2, len(rest)))
        slow[noisy], peak[noisy] = own.gain, own.peak(lag)
        # Only the last jump overshoots, and it covers at most this share of the way.
        share = (np.abs(peak) * largest_jumps(system) / spare[line]).clip(max=1)
        felt = slow + share * (peak - slow)
        if felt**2 @ sigma**2 < needed[line] or np.allclose(felt, slow, 1e-3, 0):
            continue
        for trip in trips_of_line(system, line):
            distance = network.across(trip.angle - rest)[line]
            plain = rate_function.likeliest_momentum(slow, distance)
            sudden = rate_function.likeliest_momentum(felt, distance)
            if sudden is None:
                continue
            lowered = float(rate_function.actions(sudden).sum())
            if plain is None or lowered < rate_function.actions(plain).sum() - _LEAST_GAIN:
                yield trip._replace(momentum=sudden, action=min(lowered, trip.action))
