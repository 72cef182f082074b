"""A table of nodes and a table of lines, as a case."""

import os
from typing import Any

import numpy as np

from rarevents._checks import Floats
from rarevents._files.cell_values import decimal_mark, numbers
from rarevents._files.decoding import read_text
from rarevents._files.table_layout import Table

from .case import Case


class _Columns:
    """A table whose columns are asked for by any of several names."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path, text = path, read_text(path)
        try:
            self.table = Table(text)
            cells = self.table.columns(list(range(self.table.width)))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        rows = np.char.strip(np.array(list(cells.values()), str))
        self.rows = np.flatnonzero(np.any(rows != "", axis=0))
        self.cells = rows[:, self.rows]

    def _position(self, names: tuple[str, ...]) -> int:
        for name in names:
            if self.table.matches(name):
                return self.table.find(f"{self.path}: column", name)
        found = self.table.describe(list(range(self.table.width)))
        raise ValueError(f"{self.path} needs a column {' or '.join(names)}, but has {found}")

    def text(self, *names: str) -> Any:
        return self.cells[self._position(names)]

    def labels(self, *names: str) -> Any:
        """A column of bus names. A first row without numbers must not pass for a heading."""
        position = self._position(names)
        if (last := self.table.names(position)[-1]) != self.table.name(position):
            raise ValueError(f"{self.path}: the row of {last[:40]!r} lacks its numbers")
        return self.cells[position]

    def numbers(self, *names: str, optional: bool = False) -> Any:
        if optional and not any(map(self.table.matches, names)):
            return None
        cells = self.text(*names)
        values: Floats = numbers(cells, decimal_mark(cells, self.table.delimiter))
        for k in np.flatnonzero(~np.isfinite(values))[:1]:
            line = self.rows[k] + self.table.first_line
            raise ValueError(
                f"{self.path}, line {line}: {names[0]} is {str(cells[k])!r}, and no number"
            )
        return values


def from_tables(node_path: str | os.PathLike[str], line_path: str | os.PathLike[str]) -> Case:
    nodes, lines = _Columns(node_path), _Columns(line_path)
    names, power = nodes.labels("node", "bus", "label", "name", "id"), nodes.numbers("power")
    coupling = lines.numbers("coupling", "capacity", optional=True)
    if coupling is None:
        with np.errstate(divide="ignore"):
            coupling = 1 / lines.numbers("reactance", "x", "x_pu", "coupling")
    case = Case(names.tolist(), load=(-power).clip(min=0))
    case.generation, case.coupling = power.clip(min=0), coupling
    ends = lines.labels("from", "from_bus", "source"), lines.text("to", "to_bus", "target")
    case.ends = case.positions_of(np.transpose(ends), "line")
    if all(name.isdecimal() and name == str(int(name)) for name in case.labels):
        case.labels = [int(name) for name in case.labels]
    case.inertia = nodes.numbers("inertia", optional=True)
    case.damping = nodes.numbers("damping", optional=True)
    return case
