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

    def without(self, line: int) -> "Circuits":
        """Less the circuit of this line that fills first."""
        own = np.flatnonzero(self.line == line)
        kept = np.arange(len(self.line)) != own[self._full[own].argmin()]
        return Circuits(self.line[kept], self.capacity[kept], self.rating[kept])

    @property
    def _full(self) -> Floats:
        """The sine of the angle at which each carries its rating."""
        return np.where(self.rating > 0, self.rating / self.capacity, np.inf)

    def line_capacities(self, lines: int) -> Floats:
        return np.bincount(self.line, self.capacity, lines).astype(float)

    def line_ratings(self, lines: int) -> Floats:
        """The flow on each line at which its first circuit is full; 0 if none has a rating."""
        first = np.full(lines, np.inf)
        np.minimum.at(first, self.line, self._full)
        return np.where(first < np.inf, first, 0) * self.line_capacities(lines)

    def carried_over(self, old: Network, new: Network) -> "ParallelCircuits":
        """The parallel circuits on the lines that remain, scaled to their new values."""
        ends = old.ends[self.line]
        line = new.lines_joining(ends).clip(max=len(new.ends) - 1)
        kept = np.all(new.ends[line] == ends, axis=1) & (self.counts[self.line] > 1)
        capacity = self.capacity * (new.capacity[line] / old.capacity[self.line])
        was_rated = old.rating[self.line] > 0
        scaled = self.rating * (new.rating[line] / np.where(was_rated, old.rating[self.line], 1))
        rating = np.where(was_rated, scaled, new.rating[line] * capacity / new.capacity[line])
        return ParallelCircuits(ends[kept], capacity[kept], rating[kept])

    @property
    def counts(self) -> Ints:
        """The number of circuits in each line."""
        return np.bincount(self.line)


class ParallelCircuits(NamedTuple):
    """Circuits that may be unequal. The readers pass these to `Grid` in place of counts."""

    ends: Ints
    capacity: Floats
    rating: Floats
