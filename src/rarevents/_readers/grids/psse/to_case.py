"""The records of a PSS/E file as a case, by way of MATPOWER's tables."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rarevents._base import check
from rarevents._readers.grids.case import Case
from rarevents._readers.grids.matpower import LOAD_BUS, SLACK_BUS, from_matpower

from .machines import Machine, add_dynamics
from .records import RawRecord, Sections, read_records

_STATUS = range(2)
_WINDING_OUT = {2: 2, 3: 3, 4: 1}  # by the status of a three-winding transformer
_NOT_MODELLED = {
    "vscdc": "VSC DC lines",
    "ntermdc": "multi-terminal DC lines",
    "facts": "FACTS devices",
    "gne": "GNE devices",
    "indmach": "induction machines",
}


class _Branch(NamedTuple):
    first: int
    second: int
    reactance: float
    rating: float  # MVA
    status: int
    tap: float = 1.0
    shift: float = 0.0  # degrees

    def as_matpower(self) -> list[float]:
        ends = [self.first, self.second]
        return [*ends, 0, self.reactance, 0, self.rating, 0, 0, self.tap, self.shift, self.status]


def from_psse(text: str, dynamics: str | None, frequency: float) -> Case:
    """The case in the text of a .raw or .rawx file. `frequency` is used if it gives none."""
    file = read_records(text)
    if not file["bus"]:
        raise ValueError("the file has no buses")
    header = file["caseid"][0]
    base = check.positive("SBASE", header.number("sbase", 100))  # PSS/E's default, in MVA
    kinds = {each.bus(): each.code("ide", range(1, 5)) for each in file["bus"]}
    machines, doubts = _machines(file, kinds, base)
    powered = {each.bus for each in machines if each.status}
    unpowered = [bus for bus, kind in kinds.items() if kind == SLACK_BUS and bus not in powered]

    generators = [
        _generator_row(each.bus, each.output, each.status, each.max_output) for each in machines
    ]
    for bus in unpowered:
        generators.append(_generator_row(bus, output=0, status=1, max_output=math.inf))
    transformers, stars = _transformers(file, base)
    branches = [*_lines(file), *transformers]
    tables = {
        "baseMVA": base,
        "bus": _buses(file) + [_bus_row(star, LOAD_BUS) for star in stars],
        "gen": generators,
        "branch": [each.as_matpower() for each in branches],
        "dcline": [_dc_line(each) for each in file["twotermdc"]],
    }
    case = from_matpower(tables)
    case.frequency = header.number("basfrq", 0) or None
    case.notes.insert(0, _inventory(file))
    case.doubts += [*doubts, *_not_modelled(file)]
    if unpowered:
        case.max_generation = None
        case.doubts.append(
            f"swing bus {check.listing(unpowered)} has no machine in service, and is taken to be "
            "a link to a larger grid"
        )
    if file["absent"]:
        section = file["absent"][0].place
        case.doubts.append(f"the file ends before its {section} data, and may be cut short")
    if file["sub"]:
        case.notes.append("the switches inside substations are not used, so each bus is whole")
    if dynamics is not None:
        add_dynamics(case, machines, dynamics, base, case.frequency or frequency)
    return case


def _inventory(file: Sections) -> str:
    """For the user to compare with PSS/E's own summary. Each record is a row of our tables."""
    words = {"bus": "buses", "load": "loads", "generator": "machines", "acline": "lines"}
    words |= {"sysswd": "switches", "transformer": "transformers"}
    counts = ", ".join(f"{word} {len(file[name]):,}" for name, word in words.items())
    return f"the PSS/E file has: {counts}"


def _buses(file: Sections) -> list[list[float]]:
    load = {each.bus(): 0.0 for each in file["bus"]}
    shunt = {each.bus(): each.number("gl", 0) for each in file["bus"]}
    for each in file["load"] + file["fixshunt"]:
        if each.bus() not in load:
            raise ValueError(f"{each.place}: bus {each.bus()} is not in the table of buses")
    for each in file["load"]:
        # The parts of constant power, current and admittance, all at a voltage of 1
        demand = each.number("pl", 0) + each.number("ip", 0) + each.number("yp", 0)
        own_generation = each.number("dgenp", 0) if each.number("dgenm", 0) else 0
        if each.code("stat", _STATUS):
            load[each.bus()] += demand - own_generation
    for each in file["fixshunt"]:
        in_service = each.code("stat", _STATUS)
        conductance = each.number("gl", 0)
        if in_service:
            shunt[each.bus()] += conductance
    rows = []
    for each in file["bus"]:
        bus = each.bus()
        angle = each.number("va", 0)
        rows.append(_bus_row(bus, each.number("ide", 1), load[bus], shunt[bus], angle))
    return rows


def _bus_row(
    bus: int, bus_type: float, load: float = 0, shunt: float = 0, angle: float = 0
) -> list[float]:
    """A row of MATPOWER's table of buses."""
    return [bus, bus_type, load, 0, shunt, 0, 0, 0, angle]


def _generator_row(bus: int, output: float, status: int, max_output: float) -> list[float]:
    """A row of MATPOWER's table of generators."""
    return [bus, output, 0, 0, 0, 0, 0, status, max_output]


def _machines(
    file: Sections, kinds: dict[int, int], base: float
) -> tuple[list[Machine], list[str]]:
    """All that the file lists, and the warnings about them."""
    machines = []
    ignored = []
    for each in file["generator"]:
        machine = Machine(
            bus=each.bus(),
            name=each.text("machid", "1"),
            output=each.number("pg", 0),
            max_output=each.number("pt", 9999),  # PSS/E's default, in MW
            base=each.number("mbase", 0) or base,
            status=each.code("stat", _STATUS),
        )
        if machine.status and kinds.get(machine.bus) == LOAD_BUS:
            ignored.append(machine)
            machine = machine._replace(status=0)
        machines.append(machine)
    if not ignored:
        return machines, []
    doubt = (
        f"machines at a load bus (type 1) are left out, as in PSS/E: {check.listing(ignored)}, "
        f"with {sum(each.output for each in ignored):.4g} MW. Give their buses type 2 to keep them"
    )
    return machines, [doubt]


def _lines(file: Sections) -> Iterator[_Branch]:
    """The lines, and the switches between buses."""
    rating_sets = {each.text("rsetnam"): each.number("rate1", 0) for each in file["swdratset"]}
    # A line must give its reactance. For a switch, PSS/E has a default, in per unit.
    for section, default_reactance in [("acline", None), ("sysswd", 1e-4)]:
        for each in file[section]:
            name = each.text("rsetnam")
            if name and name not in rating_sets:
                raise ValueError(f"{each.place}: the file has no rating set {name[:40]!r}")
            yield _Branch(
                each.bus(),
                each.bus("jbus"),
                reactance=each.number("xpu", default_reactance),
                rating=rating_sets[name] if name else each.number("rate1", 0),
                status=each.code("stat", _STATUS),
            )


def _transformers(file: Sections, base: float) -> tuple[list[_Branch], list[int]]:
    """Their branches, and a new bus for the star point of each that has three windings."""
    voltages = {each.bus(): each.number("baskv", 0) for each in file["bus"]}
    last_bus = max(voltages)
    branches = []
    stars: list[int] = []
    for each in file["transformer"]:
        buses = [each.bus("ibus"), each.bus("jbus"), each.bus("kbus", 0)]
        if buses[2] == 0:
            branches.append(_two_windings(each, buses[0], buses[1], voltages, base))
        else:
            star = last_bus + len(stars) + 1
            stars.append(star)
            branches += _three_windings(each, buses, star, voltages, base)
    return branches, stars


def _two_windings(
    transformer: RawRecord, first: int, second: int, voltages: dict[int, float], base: float
) -> _Branch:
    first_tap = _tap(transformer, 1, voltages.get(first, 0))
    second_tap = _tap(transformer, 2, voltages.get(second, 0))
    return _Branch(
        first,
        second,
        reactance=_reactance(transformer, "1_2", base),
        rating=transformer.number("wdg1rate1", 0),
        # Between two ideal transformers, the flow is sin θ / (t₁ t₂ X).
        tap=first_tap * second_tap,
        shift=transformer.number("ang1", 0),
        status=transformer.code("stat", _STATUS),
    )


def _three_windings(
    transformer: RawRecord, buses: list[int], star: int, voltages: dict[int, float], base: float
) -> Iterator[_Branch]:
    """A branch from each of the three buses to the star point."""
    pairs = np.array([_reactance(transformer, pair, base) for pair in ("1_2", "2_3", "3_1")])
    # For example, X₁ = (X₁₂ + X₂₃ + X₃₁) / 2 − X₂₃.
    # Rounding makes sure that one which should be 0 is exactly 0.
    reactances = (pairs.sum() / 2 - np.roll(pairs, -1)).round(12)
    status = transformer.code("stat", range(5))
    for winding, (bus, reactance) in enumerate(zip(buses, reactances, strict=True), 1):
        running = status != 0 and _WINDING_OUT.get(status) != winding
        yield _Branch(
            bus,
            star,
            reactance,
            tap=_tap(transformer, winding, voltages.get(bus, 0)),
            rating=transformer.number(f"wdg{winding}rate1", 0),
            shift=transformer.number(f"ang{winding}", 0),
            status=int(running),
        )


def _tap(transformer: RawRecord, winding: int, bus_voltage: float) -> float:
    """Per unit of the bus's base voltage.

    The file gives it in that unit if CW = 1, in kV if CW = 2, and per unit of NOMV if CW = 3.
    """
    unit = transformer.code("cw", range(1, 4))
    default = bus_voltage if unit == 2 else 1
    ratio = transformer.number(f"windv{winding}", default)
    nominal = transformer.number(f"nomv{winding}", 0)
    if unit == 1 or (unit == 3 and not nominal):
        return ratio
    if not bus_voltage:
        raise ValueError(f"{transformer.place}: CW = {unit} needs the base voltage of each bus")
    kilovolts = ratio if unit == 2 else ratio * nominal
    return kilovolts / bus_voltage


def _reactance(transformer: RawRecord, pair: str, base: float) -> float:
    """Per unit of the system. With CZ = 2 the file gives it on a base of its own.

    With CZ = 3 it gives the magnitude of the impedance on that base, and the loss in watts.
    """
    form = transformer.code("cz", range(1, 4))
    reactance = transformer.number(f"x{pair}")
    if form == 1:
        return reactance
    own_base = transformer.number(f"sbase{pair}", 0) or base
    if form == 3:
        resistance = transformer.number(f"r{pair}", 0) / 1e6 / own_base
        reactance = math.sqrt(max(reactance**2 - resistance**2, 0))
    return reactance * base / own_base


def _dc_line(line: RawRecord) -> list[float]:
    """The set value is a current in A if MDC = 2. Else it is MW sent, or received if negative."""
    mode = line.code("mdc", range(3), 0)
    setting = line.number("setvl", 0)
    voltage = line.number("vschd", 0)
    power = abs(setting) * voltage / 1000 if mode == 2 else abs(setting)
    loss = line.number("rdc", 0) * (power / voltage) ** 2 if voltage else 0
    sent = power if mode == 1 and setting > 0 else power + loss
    status = 0 if mode == 0 else 1
    return [line.bus("ipr"), line.bus("ipi"), status, sent, sent - loss]


def _not_modelled(file: Sections) -> Iterator[str]:
    rows = {word: len(file[name]) for name, word in _NOT_MODELLED.items()}
    present = [f"{word} (rows: {count:,})" for word, count in rows.items() if count]
    if present:
        yield f"{', '.join(present)} may carry power, but are not modeled"
    corrected = [each for each in file["transformer"] if _has_correction_table(each)]
    if corrected:
        yield f"impedance correction is not applied, on {len(corrected):,} of the transformers"


def _has_correction_table(transformer: RawRecord) -> bool:
    return any(transformer.number(f"tab{winding}", 0) for winding in (1, 2, 3))
