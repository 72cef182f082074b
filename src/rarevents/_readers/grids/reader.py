"""Grids from power-flow cases and from plain tables."""

import os
import re
from collections.abc import Mapping
from typing import Any

from rarevents._base import check
from rarevents._paper.model import Grid
from rarevents._readers.decoding import ZIP_SIGNATURE, decoded, errors_about, read_bytes
from rarevents._readers.grids.psse.records import is_psse
from rarevents._readers.grids.psse.to_case import from_psse

from .assembly import DEFAULT_FREQUENCY, Assumptions, assemble
from .case import Case
from .matlab import interpret
from .matpower import from_matpower, hdf5_tables, mat_tables
from .pandapower_network import from_pandapower
from .plain_tables import from_tables
from .pypsa_network import from_pypsa

_ONLY_PSSE = "dynamics is the .dyr file of a PSS/E case, but path is no .raw file"


def read_grid(
    path: Any,
    lines: Any = None,
    *,
    dynamics: str | os.PathLike[str] | None = None,
    inertia_constant: float = 5.0,
    droop: float = 0.02,
    self_regulation: float = 0.01,
    frequency: float = DEFAULT_FREQUENCY,
) -> Grid:
    """Read a grid from a power-flow case, or from tables of nodes and lines.

    The grid has no losses, and all its voltages are 1 per unit. Printing it lists every assumption
    that was made, and those that may change a result also give a warning.
    See :doc:`/book/files` for the formats, and :doc:`/book/yours` for a worked example.

    Parameters
    ----------
    path
        A MATPOWER case (.m or .mat, gzipped or not), a PSS/E .raw or .rawx file, PanTaGruEl's
        HDF5 file, a pandapower or PyPSA network, a PYPOWER dictionary, or a table of nodes (a file
        or a DataFrame) with the columns node, power and, if known, inertia and damping.
    lines
        With a table of nodes, the table of lines: from, to, coupling or reactance, and
        optionally rating. Both tables are in per unit.
    dynamics
        With a PSS/E case, its .dyr file, which gives the machines' inertia and damping.
    inertia_constant
        In seconds, for generators whose inertia the case does not give. By the paper's Appendix A,
        a generator with output P has M = 2 inertia_constant `|P|` / ω, where ω = 2π frequency. A
        load has no inertia.
    droop
        As a fraction (0.02 is 2 %), for a case without damping. A generator then has
        γ = `|P|` / (droop ω).
    self_regulation
        The relative change of a load per Hz, for a case without damping. A load then has
        γ = self_regulation `|P|` / 2π.
    frequency
        The nominal frequency in Hz. A case that gives its own frequency keeps it.

    Returns
    -------
    Grid
        The largest connected part of the case, in per unit, with generation equal to load.

    Raises
    ------
    ValueError
        If the file is damaged, too large or of an unknown format, if its power cannot be balanced,
        or if an argument is out of range.
    OSError
        If a file cannot be opened.

    Warns
    -----
    DataWarning
        If the grid differs from the case in a way that may matter, for example because islands,
        phase shifts or unused columns are left out.

    Examples
    --------
    >>> import rarevents as rv
    >>> import pandas as pd
    >>> nodes = pd.DataFrame({"node": ["farm", "town", "city"], "power": [1.0, -0.25, -0.75]})
    >>> lines = pd.DataFrame(
    ...     {"from": ["farm", "town"], "to": ["town", "city"], "reactance": [0.25, 0.5]}
    ... )
    >>> grid = rv.read_grid(nodes, lines)
    >>> list(grid.labels)
    ['farm', 'town', 'city']
    >>> grid.power.tolist()
    [1.0, -0.25, -0.75]
    """
    assumed = Assumptions(
        inertia_constant=float(check.non_negative("inertia_constant", inertia_constant, 1)[0]),
        droop=check.positive("droop", droop),
        self_regulation=float(check.non_negative("self_regulation", self_regulation, 1)[0]),
        frequency=check.positive("frequency", frequency),
    )
    if not isinstance(path, str | os.PathLike) or lines is not None:
        if dynamics is not None:
            raise ValueError(_ONLY_PSSE)
        return assemble(_from_objects(path, lines), assumed)
    content = read_bytes(path)
    if content.startswith(ZIP_SIGNATURE) and dynamics is None:  # a workbook with both tables
        return assemble(from_tables(path, None), assumed)
    machines = None if dynamics is None else decoded(read_bytes(dynamics))
    with errors_about(path):
        return assemble(_from_content(content, machines, assumed.frequency), assumed)


def _is_table(source: Any) -> bool:
    """A file or a DataFrame."""
    return isinstance(source, str | os.PathLike) or hasattr(source, "to_csv")


def _is_pypsa(source: Any) -> bool:
    """A network of PyPSA, or of a subclass. Other packages have a class of that name too."""
    classes = type(source).__mro__
    return any(
        each.__name__ == "Network" and each.__module__.startswith("pypsa.") for each in classes
    )


def _from_objects(source: Any, lines: Any) -> Case:
    if _is_table(source) and _is_table(lines):
        return from_tables(source, lines)
    if lines is None and type(source).__name__ == "pandapowerNet":
        return from_pandapower(source)
    if lines is None and _is_pypsa(source):
        return from_pypsa(source)
    if lines is None and isinstance(source, Mapping):
        return from_matpower(dict(source))
    raise ValueError(
        "path must be a file, a pandapower or PyPSA network or a PYPOWER dictionary, or else path "
        "and lines must both be tables; "
        f"they are a {type(source).__name__} and a {type(lines).__name__}"
    )


def _from_content(content: bytes, machines: str | None, frequency: float) -> Case:
    head = decoded(content[:4000])  # enough to tell the format
    if is_psse(head):
        return from_psse(decoded(content), machines, frequency)
    if machines is not None:
        raise ValueError(_ONLY_PSSE)
    if content.startswith(b"\x89HDF"):
        return from_matpower(hdf5_tables(content))
    if content.startswith(b"MATLAB") and b"MAT-file" in content[:40]:
        return from_matpower(mat_tables(content))
    if "pandapowerNet" in head:
        raise ValueError(
            "loading pandapower's files can run code that is in them. If you trust this one, "
            "load it yourself: read_grid(pandapower.from_json(path))"
        )
    text = decoded(content)
    if not re.search(r"\b(bus|baseMVA)\s*+=", text):
        raise ValueError("this is no MATPOWER or PSS/E case; for a table of nodes, pass lines= too")
    return from_matpower(interpret(text))
