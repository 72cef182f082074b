"""The inertia and damping of a case's machines, from a .dyr file."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rarevents._base import check
from rarevents._readers.grids.case import Case

# Where H stands among a model's constants; D follows it. Converters have neither.
_PLACE_OF_H = {"GENCLS": 0, "GENTRA": 1, "GENSAL": 3, "GENSAE": 3}
_PLACE_OF_H |= dict.fromkeys(["GENROU", "GENROE", "GENDCO", "GENTPJ", "GENTPJ1", "GENTPF"], 4)
# The starts of the names of other models, such as REGCA1 and WT4G1, or TGOV1 and IEEEG1
_CONVERTER = re.compile(r"REGC|WT[34]G|PVGU")
_GOVERNOR = re.compile(r".*GO?V|IEEEG|IEESGO|GAST|WSIEG|WSHY|URGS|HYG|TURCZT|IVOGO")


class Machine(NamedTuple):
    """Powers are in MW, and its own base in MVA."""

    bus: int
    name: str
    output: float
    max_output: float
    base: float
    status: int

    def __str__(self) -> str:
        return f"{self.bus} {self.name[:12]!r}"


class _DyrModel(NamedTuple):
    """One model of a machine, or of its governor or exciter."""

    name: str
    constants: list[str]


_Models = defaultdict[tuple[int, str], list[_DyrModel]]  # by the bus and the name of the machine


def add_dynamics(
    case: Case, machines: list[Machine], text: str, base: float, frequency: float
) -> None:
    """M = 2 H S / ω and γ = D S / ω, with S each machine's own base in per unit."""
    models = _models(text)
    running = [each for each in machines if each.status]
    inertia = np.zeros(len(case.labels))
    damping = np.zeros(len(case.labels))
    unknown_output = np.zeros(len(case.labels))
    converters = []
    unknown = []
    positions = case.positions_of([each.bus for each in running], "generator")
    for machine, at in zip(running, positions, strict=True):
        own = models[machine.bus, machine.name]
        constants = _inertia_and_damping(machine, own)
        if constants is not None:
            inertia_constant, damping_constant = constants
            weight = machine.base / base / (2 * np.pi * frequency)
            inertia[at] += 2 * weight * inertia_constant
            damping[at] += weight * damping_constant
        elif any(_CONVERTER.match(model.name) for model in own):
            converters.append(machine)
        else:
            unknown_output[at] += abs(machine.output) / base
            unknown.append(machine)
    if not inertia.any():
        known = ", ".join(_PLACE_OF_H)
        raise ValueError(f"dynamics has none of {known} for a generator of this case")
    case.inertia = inertia
    case.machine_damping = damping
    case.unknown_machines = unknown_output
    case.notes.append("inertia is the machines' own, and their damping D adds to the assumed one")

    case.notes += _notes_on_unused(_model_counts(running, models), converters)
    if unknown:
        their_models = _model_counts(unknown, models)
        given = f"; it has for them {_counted(their_models)}" if their_models else ""
        case.doubts.append(
            f"dynamics gives no inertia for the machines {check.listing(unknown)}, with "
            f"{unknown_output.sum() * base:.4g} MW{given}"
        )


def _model_counts(machines: list[Machine], models: _Models) -> Counter[str]:
    """How often each model occurs among these machines."""
    counts: Counter[str] = Counter()
    for machine in machines:
        for model in models[machine.bus, machine.name]:
            counts[model.name] += 1
    return counts


def _inertia_and_damping(machine: Machine, models: list[_DyrModel]) -> tuple[float, float] | None:
    """H and D, if one of the models is a synchronous machine that we know."""
    for model in reversed(models):  # in PSS/E, a later record replaces an earlier one
        if model.name not in _PLACE_OF_H:
            continue
        place = _PLACE_OF_H[model.name]
        try:
            inertia, damping = map(float, model.constants[place : place + 2])
        except ValueError:
            message = f"dynamics: {model.name} at bus {machine.bus} lacks its H and D"
            raise ValueError(message) from None
        if inertia:  # 0 stands for an infinite bus, which the swing equations do not have
            return inertia, damping
    return None


def _notes_on_unused(names: Counter[str], converters: list[Machine]) -> Iterator[str]:
    governors = Counter({name: count for name, count in names.items() if _GOVERNOR.match(name)})
    if governors:
        yield f"the assumed droop takes the place of the governors: {_counted(governors)}"
    if converters:
        output = sum(each.output for each in converters)
        yield (
            "converters have no inertia, but get the assumed droop although real ones may have "
            f"none: {check.listing(converters)}, with {output:.4g} MW"
        )
    others = Counter(names)
    for name in names:
        if name in governors or name in _PLACE_OF_H or _CONVERTER.match(name):
            del others[name]
    if others:
        yield f"other models, such as exciters, are not used: {_counted(others)}"


def _counted(names: Counter[str]) -> str:
    return check.listing(f"{count:,} {name[:20]}" for name, count in names.most_common())


def _models(text: str) -> _Models:
    """A record ends at a slash, and the rest of that line is a remark."""
    models: _Models = defaultdict(list)
    text = re.sub(r"(?m)^[ \t]*+@!.*", "", text)  # lines that are remarks
    for record in re.split(r"/.*", text):
        fields = re.findall(r"'[^'\n]*'|[^\s,]+", record.upper())  # quoted or bare
        cells = [field.strip("'\" ") for field in fields]
        if len(cells) < 3 or not cells[0].isdecimal():
            continue
        # A model of the user's own has its name after that of the machine.
        name = cells[3] if cells[1] == "USRMDL" and len(cells) > 3 else cells[1]
        bus = int(cells[0])
        machine = cells[2]
        models[bus, machine].append(_DyrModel(name, cells[3:]))
    return models
