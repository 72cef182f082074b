"""The parallel circuits that make up a line.

They have the same angle across them, so each carries a fixed share of the line's flow. The line is
at its limit when the first of them is. Only a cascade, in which they open one at a time, needs to
tell them apart.
"""

from typing import NamedTuple

import numpy as np

from rarevents._base import Floats, Ints

from .power_flow import Network


class Circuits(NamedTuple):
    """An entry for each circuit, in the order of their lines."""

    line: Ints  # the index of the line that the circuit belongs to
    capacity: Floats
    rating: Floats  # 0 for none

    @classmethod
    def equal(cls, network: Network, counts: Ints) -> "Circuits":
        """Divide each line into `counts` equal circuits."""
        line = np.repeat(np.arange(len(counts)), counts)
        return cls(line, (network.capacity / counts)[line], (network.rating / counts)[line])

    @classmethod
    def joining(cls, network: Network, ends: Ints, capacity: Floats, rating: Floats) -> "Circuits":
        """Assign circuits to lines by their ends. Every other line gets a single circuit."""
        line = network.lines_joining(ends)
        single = np.setdiff1d(np.arange(len(network.ends)), line)
        line = np.append(line, single)
        capacity = np.append(capacity, network.capacity[single])
        rating = np.append(rating, network.rating[single])
        order = np.argsort(line, kind="stable")
        return cls(line[order], capacity[order], rating[order])

    @property
    def counts(self) -> Ints:
        """The number of circuits in each line."""
        return np.bincount(self.line)


class ParallelCircuits(NamedTuple):
    """Circuits that may be unequal. The readers pass these to `Grid` in place of counts."""

    ends: Ints
    capacity: Floats
    rating: Floats
