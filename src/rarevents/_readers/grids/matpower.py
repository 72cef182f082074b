"""MATPOWER's tables as a case. The other power-flow formats are converted to them."""

import io
import re
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rarevents._base import Floats, Ints, check
from rarevents._readers.decoding import CHUNK_BYTES, MOST_BYTES, check_size

from .case import Case
from .matlab import Unknown

# The columns of MATPOWER's tables, under its own names but counted from 0
BUS_I = 0
BUS_TYPE = 1
PD = 2  # demand
GS = 4  # shunt conductance
VA = 8  # voltage angle

GEN_BUS = 0
PG = 1  # output
GEN_STATUS = 7
PMAX = 8

F_BUS = 0  # also of a DC line
T_BUS = 1
BR_X = 3  # reactance
RATE_A = 5
TAP = 8
SHIFT = 9
BR_STATUS = 10

DC_STATUS = 2
PF = 3  # power sent
PT = 4  # power received
LOSS0 = 15  # fixed loss
LOSS1 = 16  # loss as a share of the power sent

# The types of bus, which PSS/E numbers in the same way
LOAD_BUS = 1
REGULATING_BUS = 2
SLACK_BUS = 3
ISOLATED_BUS = 4

# The layout of a MAT-file: a header, and then for each variable a tag and its data
_MAT_HEADER_BYTES = 128
_MAT_TAG_BYTES = 8
_MAT_COMPRESSED = 15  # the type of a compressed variable

_DYNAMICS = ["gen_inertia", "gen_prim_ctrl", "load_freq_coef", "bus_coord"]  # PanTaGruEl's
# Fields that need no warning
_KNOWN_FIELD = re.compile(
    r"baseMVA|bus|gen|branch|dcline|version|areas"
    # Constraints and results of an optimization, such as "A", "success" and "reserves.zones"
    r"|[AluNHfxg]|Cw|fparm|z[0lu]|et|success|iterations"
    r"|(if|reserves|softlims|order|userfcn|om|mu|var|lin|nle|nli|qdc|raw)(\..*)?"
    r"|__.*"  # such as "__header__" of a MAT-file
    r"|.*(cost|name|type|fuel|country|pop|coord).*"  # such as "gencost" and "bus_name"
)

Tables = dict[str, Any]


class _InService(NamedTuple):
    """The generators or lines of a table that are in service."""

    rows: np.ndarray  # a mask over all rows of the table
    buses: Ints  # for each one, the positions of its buses
    columns: Floats  # one array for each column that was asked for


def mat_tables(content: bytes) -> Tables:
    """The tables in a MAT-file."""
    from scipy.io import loadmat

    try:
        check_size("it", _unpacked_size(content))
        variables = loadmat(io.BytesIO(content), simplify_cells=True)
    except Exception as error:  # damage can cause almost any error
        raise ValueError(f"the MAT-file is damaged, or needs saving with -v7: {error}") from None
    # The tables are variables of their own, or fields of one variable.
    candidates = [variables, *variables.values()]
    cases = [each for each in candidates if isinstance(each, dict) and "bus" in each]
    if len(cases) != 1:
        raise ValueError(f"the MAT-file holds {len(cases)} cases, and must hold one")
    return cases[0]


def _unpacked_size(content: bytes) -> int:
    """Of the compressed variables in a MAT-file. Counting stops once it passes the limit."""
    is_little_endian = content[_MAT_HEADER_BYTES - 2 : _MAT_HEADER_BYTES] == b"IM"
    integer = "<u4" if is_little_endian else ">u4"
    size = 0
    position = _MAT_HEADER_BYTES
    while position < len(content) and size <= MOST_BYTES:
        kind, length = np.frombuffer(content, integer, count=2, offset=position).tolist()
        start = position + _MAT_TAG_BYTES
        position = start + length
        if kind != _MAT_COMPRESSED:
            continue
        stream = zlib.decompressobj()
        rest = content[start:position]
        while rest and not stream.eof and size <= MOST_BYTES:
            size += len(stream.decompress(rest, CHUNK_BYTES))
            rest = stream.unconsumed_tail
    return size


def hdf5_tables(content: bytes) -> Tables:
    """The tables of PanTaGruEl, a model of Europe that has its own dynamics."""
    import h5py

    try:
        with h5py.File(io.BytesIO(content)) as file:
            datasets = {name: file[name] for name in ["bus", "gen", "branch", *_DYNAMICS]}
            # Each number will take at least the 8 bytes of a float.
            size = sum(max(each.nbytes, 8 * each.size) for each in datasets.values())
            check_size("it", size, cost=5)  # a fifth of the limit for text
            tables = {name: each[()].T for name, each in datasets.items()}
    except (OSError, KeyError, AttributeError) as error:
        raise ValueError(f"the HDF5 file is damaged or is not PanTaGruEl's: {error}") from None
    return tables | {"baseMVA": 100.0}


def from_matpower(tables: Tables) -> Case:
    """The case that MATPOWER's tables describe."""
    base = check.positive("baseMVA", _columns(tables, "baseMVA", [0]).squeeze())
    number, bus_type, demand, shunt = _columns(tables, "bus", [BUS_I, BUS_TYPE, PD, GS]).T
    connected = bus_type != ISOLATED_BUS
    case = Case(number.astype(int).tolist(), load=connected * (demand + shunt) / base, base=base)
    case.notes.append(f"per unit is {base:g} MVA; voltages are 1 and resistances 0")
    if shunt.any():
        case.notes.append("shunt conductances count as load")

    rows = _columns(tables, "gen", [GEN_BUS, PG, GEN_STATUS])
    generators = _in_service(case, connected, rows, "generator", bus_count=1)
    _add_generation(case, tables, generators, base)
    _add_slack(case, tables, generators, bus_type)
    has_dynamics = all(name in tables for name in _DYNAMICS)
    if has_dynamics:
        _add_dynamics(case, tables, generators)
    _add_lines(case, tables, connected, base)
    if tables.get("dcline") is not None:
        _add_dc_lines(case, tables, connected, base)
    case.doubts += _doubts_of_unused_fields(tables, also_used=_DYNAMICS if has_dynamics else [])
    return case


def _columns(tables: Tables, name: str, columns: list[int]) -> Floats:
    """Columns that must be there, of a table that may be empty."""
    if tables.get(name) is None:
        raise ValueError(f"there is no table {name!r}, so this is no MATPOWER case")
    if isinstance(tables[name], Unknown):
        raise tables[name]
    table = np.atleast_2d(np.real(tables[name]))
    if not table.size:
        return np.zeros((0, len(columns)))
    if table.shape[1] <= max(columns):
        raise ValueError(f"{name} has {table.shape[1]} columns, and needs {max(columns) + 1}")
    return check.finite_array(name, table[:, columns])


def _optional_column(tables: Tables, name: str, column: int, default: float) -> Floats:
    """A column with `default` where the table lacks it, or where a cell is not finite."""
    table = np.atleast_2d(np.real(tables[name]))
    if table.shape[1] > column:
        values = table[:, column]
    else:
        row_count = len(table) if table.size else 0
        values = np.full(row_count, np.nan)
    return np.where(np.isfinite(values), values, default)


def _in_service(
    case: Case, connected: np.ndarray, rows: Floats, what: str, bus_count: int
) -> _InService:
    """Each of `rows` has its `bus_count` buses first, and its status last."""
    buses = case.positions_of(rows[:, :bus_count].astype(int), what)
    running = (rows[:, -1] > 0) & np.all(connected[buses], axis=1)
    if not running.all():
        case.notes.append(f"out of service and dropped: {np.sum(~running):,} of the {what}s")
    return _InService(running, buses[running], rows[running, bus_count:-1].T)


def _sum_by_bus(case: Case, buses: Ints, values: Floats) -> Floats:
    sums = np.bincount(buses.ravel(), values.ravel(), len(case.labels))
    return sums.astype(float)  # they are integers if there are no values


def _add_generation(case: Case, tables: Tables, generators: _InService, base: float) -> None:
    output = generators.columns[0]
    # A generator without a Pmax has no limit, for which 1e9 MW stands.
    limit = _optional_column(tables, "gen", PMAX, 1e9)[generators.rows]
    case.generation = _sum_by_bus(case, generators.buses, output / base)
    case.max_generation = _sum_by_bus(case, generators.buses, limit / base)


def _add_slack(case: Case, tables: Tables, generators: _InService, bus_type: Floats) -> None:
    """A slack bus without a generator is replaced by the first bus that regulates its voltage."""
    declared = np.flatnonzero(bus_type == SLACK_BUS)
    slack = np.intersect1d(declared, generators.buses)
    if not len(slack):
        regulating = np.intersect1d(np.flatnonzero(bus_type == REGULATING_BUS), generators.buses)
        slack = regulating[:1]
        if len(declared):
            names = case.bus_names(declared)
            case.doubts.append(f"slack bus {names} has no generator in service, so others stand in")
    angle = np.radians(_optional_column(tables, "bus", VA, 0))
    case.slack = {int(bus): float(angle[bus]) for bus in slack}


def _add_dynamics(case: Case, tables: Tables, generators: _InService) -> None:
    """PanTaGruEl's inertia, damping and coordinates."""

    def vector(name: str, size: int) -> Floats:
        return check.vector(name, np.ravel(tables[name]), size)

    inertia = vector("gen_inertia", len(generators.rows))[generators.rows]
    control = vector("gen_prim_ctrl", len(generators.rows))[generators.rows]
    load_damping = vector("load_freq_coef", len(case.labels))
    producing = generators.columns[0] > 0
    case.inertia = _sum_by_bus(case, generators.buses, producing * inertia)
    case.damping = _sum_by_bus(case, generators.buses, producing * control) + load_damping
    north, east = check.points("bus_coord", tables["bus_coord"], len(case.labels)).T
    # A degree of longitude is shorter than one of latitude.
    case.positions = np.column_stack([east * np.cos(np.radians(north.mean())), north])
    case.notes.append("inertia and damping are the file's; idle generators have none")


def _add_lines(case: Case, tables: Tables, connected: np.ndarray, base: float) -> None:
    rows = _columns(tables, "branch", [F_BUS, T_BUS, BR_X, TAP, SHIFT, BR_STATUS])
    lines = _in_service(case, connected, rows, "line", bus_count=2)
    reactance, tap, shift = lines.columns
    tap = np.where(tap == 0, 1, tap)  # 0 stands for no transformer
    case.ends = lines.buses
    with np.errstate(divide="ignore"):
        case.coupling = 1 / (reactance * tap + 0.0)  # adding 0.0 turns -0.0 into 0.0
    case.shift = np.radians(shift)
    case.rating = _optional_column(tables, "branch", RATE_A, 0)[lines.rows] / base


def _add_dc_lines(case: Case, tables: Tables, connected: np.ndarray, base: float) -> None:
    rows = _columns(tables, "dcline", [F_BUS, T_BUS, PF, PT, DC_STATUS])
    lines = _in_service(case, connected, rows, "DC line", bus_count=2)
    sent, received = lines.columns
    fixed_loss = _optional_column(tables, "dcline", LOSS0, np.nan)[lines.rows]
    loss_share = _optional_column(tables, "dcline", LOSS1, np.nan)[lines.rows]
    received = np.where(np.isnan(loss_share), received, sent - fixed_loss - loss_share * sent)
    case.transfer = _sum_by_bus(case, lines.buses, np.column_stack([-sent, received]) / base)
    if len(lines.buses):
        case.doubts.append(f"DC lines are fixed injections: {case.line_names(lines.buses)}")


def _doubts_of_unused_fields(tables: Tables, also_used: list[str]) -> Iterator[str]:
    unknown = [name for name in tables if not _KNOWN_FIELD.fullmatch(name)]
    unused = [name for name in unknown if name not in also_used]
    filled = [name for name in unused if tables[name] is not None and np.size(tables[name])]
    if filled:
        yield f"unused fields may carry power or machine data: {check.listing(filled)}"
