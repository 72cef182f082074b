"""Grids from MATPOWER cases, pandapower networks, PanTaGruEl's file and plain tables."""

import os
from typing import Any

from rarevents import _checks as check
from rarevents._files.decoding import decoded, read_bytes
from rarevents._model.grid import Grid

from .case import Case, Rules, assemble
from .matlab import interpret
from .matpower import from_matpower, mat_tables
from .pandapower_network import from_pandapower
from .pantagruel import from_pantagruel
from .plain_tables import from_tables


def read_grid(
    path: Any,
    lines: str | os.PathLike[str] | None = None,
    *,
    inertia_constant: float = 5.0,
    droop: float = 0.02,
    self_regulation: float = 0.01,
    frequency: float = 60.0,
) -> Grid:
    """Read a grid. Printing it shows every assumption, and the doubtful ones also warn.

    Parameters
    ----------
    path
        A MATPOWER case (.m or .mat, gzipped or not), PanTaGruEl's HDF5 file, a pandapower network,
        or a table of nodes with the columns node, power and, if known, inertia and damping.
    lines
        With a table of nodes, the table of lines: from, to, and coupling or reactance.
    inertia_constant, droop, self_regulation, frequency
        For a case without dynamics, by the paper's Appendix A, with ω = 2π frequency. A generator
        has M = 2 inertia_constant `|P|` / ω and γ = `|P|` / (droop ω), and a load has no inertia
        and γ = self_regulation `|P|` / 2π, with `self_regulation` per Hz.
    """
    rules = Rules(
        float(check.non_negative("inertia_constant", inertia_constant, 1)[0]),
        check.positive("droop", droop),
        float(check.non_negative("self_regulation", self_regulation, 1)[0]),
        check.positive("frequency", frequency),
    )
    if type(path).__name__ == "pandapowerNet":
        return assemble(from_pandapower(path), rules._replace(frequency=path.f_hz))
    if not isinstance(path, str | os.PathLike):
        raise ValueError(
            f"path must be a file or a pandapower network, not a {type(path).__name__}"
        )
    if lines is not None:
        return assemble(from_tables(path, lines), rules)
    content = read_bytes(path)
    try:
        return assemble(_from_content(content), rules)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _from_content(content: bytes) -> Case:
    if content.startswith(b"\x89HDF"):
        return from_pantagruel(content)
    if content.startswith(b"MATLAB") and b"MAT-file" in content[:40]:
        return from_matpower(mat_tables(content))
    text = decoded(content)
    if "=" not in text:
        raise ValueError("this is no MATPOWER case; for a table of nodes, pass lines= too")
    return from_matpower(interpret(text))
