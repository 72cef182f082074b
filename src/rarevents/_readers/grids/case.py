"""A power-flow case as the readers give it, before it is tidied."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rarevents._base import Floats, Ints, check
from rarevents._paper.model import line_names

PLACEHOLDER_RATING = 999  # in MVA; many files write it for a line with no limit


@dataclass
class Case:
    """A grid before it is tidied. Powers are per unit; no reactance means infinite coupling."""

    labels: list[Any]
    load: Floats
    generation: Floats = field(init=False)  # a reader sets these three once it can look up buses
    ends: Ints = field(init=False)
    coupling: Floats = field(init=False)
    rating: Floats | float = 0.0  # of each line; 0 for none
    base: float | None = None  # the MVA of one per unit, if the file says
    shift: Floats | float = 0.0  # of each line, in radians
    slack: dict[int, float] = field(default_factory=dict)  # the angle of each slack bus
    max_generation: Floats | None = None  # None if the slack is a larger grid, which has no limit
    transfer: Floats | float = 0.0  # by DC lines
    frequency: float | None = None
    inertia: Floats | None = None
    damping: Floats | None = None
    unknown_machines: Floats | float = 0.0  # the generation that `inertia` does not cover
    machine_damping: Floats | float = 0.0  # beside that of governors and loads
    positions: Floats | None = None
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # notes that also warn

    def positions_of(self, names: Any, what: str) -> Ints:
        """The indices of the buses with these labels. `what` is at them, for the error."""
        position = {label: k for k, label in enumerate(self.labels)}
        if len(position) < len(self.labels):
            twice = [label for k, label in enumerate(self.labels) if position[label] != k]
            raise ValueError(f"bus {twice[0]} is listed twice")
        try:
            found = [position[name] for name in np.ravel(names).tolist()]
        except KeyError as error:
            message = f"a {what} is at bus {error}, which is not in the table of buses"
            raise ValueError(message) from None
        return np.array(found, int).reshape(np.shape(names))

    def tell(self, note: str, warns: bool) -> None:
        told = self.doubts if warns else self.notes
        told.append(note)

    def bus_names(self, positions: Any) -> str:
        """The first few of these buses, for a message."""
        return check.listing(self.labels[k] for k in positions)

    def line_names(self, ends: Any) -> str:
        """The first few of these lines, for a message."""
        return check.listing(line_names(self.labels, ends), 4)
