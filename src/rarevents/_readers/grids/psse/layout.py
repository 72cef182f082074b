"""The sections of a .raw file, and the places of their fields. Both have their .rawx names."""

import re

VERSIONS = range(29, 37)
# Every file has these in this order, if its version knows them. Others are sometimes left out.
REQUIRED = ("bus", "load", "fixshunt", "generator", "acline", "transformer")

# What writers call each section in the remark "END OF ... DATA". The first that fits counts.
_TITLES = {
    "system": r"SYSTEM.WIDE",
    "bus": r"BUS$",
    "load": r"LOAD$",
    "fixshunt": r"FIXED",
    "voltagedroop": r"VOLTAGE DROOP",
    "generator": r"GENERATOR$",
    "swdratset": r"SWITCHING DEVICE RATING",
    "acline": r"(NON.TRANSFORMER )?BRANCH$",
    "sysswd": r"(SYSTEM )?SWITCHING DEVICE$",
    "transformer": r"TRANSFORMER$",
    "area": r"AREA",
    "twotermdc": r"TWO.TERMINAL",
    "vscdc": r"VSC|VOLTAGE SOURCE",
    "impcor": r"(TRANSFORMER )?IMPEDANCE",
    "ntermdc": r"MULTI.TERMINAL",
    "msline": r"MULTI.SECTION",
    "zone": r"ZONE",
    "iatrans": r"INTER.?AREA",
    "owner": r"OWNER",
    "facts": r"FACTS",
    "swshunt": r"SWITCHED SHUNT",
    "gne": r"GNE",
    "indmach": r"INDUCTION",
    "loadtype": r"LOAD TYPE",
    "interface": r"INTERFACE$",
    "itfelmt": r"INTERFACE ELEMENT",
    "sub": r"SUBSTATION$",
}
# The first version that has a section, for those that version 29 lacks
_SINCE = {"system": 34, "fixshunt": 31, "sysswd": 34, "gne": 32, "indmach": 33, "sub": 34}
_SINCE |= dict.fromkeys(["voltagedroop", "swdratset", "loadtype", "interface", "itfelmt"], 36)

Places = dict[str, int]  # the position of each field in its line, from 0


def sections(version: int) -> list[str]:
    """In the order of the file."""
    names = [name for name in _TITLES if version >= _SINCE.get(name, 0)]
    if version <= 30:
        names.remove("swshunt")
        names.insert(names.index("impcor"), "swshunt")
    return names


def section_named(remark: str) -> str | None:
    """The section whose end a remark announces, if it can be told."""
    words = " ".join(remark.upper().split())
    title = re.search(r"END OF (.{1,60}?) DATA", words)
    if title is None:
        return None
    for name, pattern in _TITLES.items():
        if re.match(pattern, title[1]):
            return name
    return None


def record_layout(section: str, version: int, windings: int) -> list[Places]:
    """For each line of a record, the places of the fields that we need."""
    if section == "transformer":
        return _transformer(version, windings)
    if section == "twotermdc":
        return [{"mdc": 1, "rdc": 2, "setvl": 3, "vschd": 4}, {"ipr": 0}, {"ipi": 0}]
    return [_single_lines(version).get(section, {})]


def _single_lines(version: int) -> dict[str, Places]:
    bus = {"ibus": 0, "baskv": 2, "ide": 3, "va": 8}
    if version <= 30:
        bus |= {"gl": 4, "va": 9}
    load = {"ibus": 0, "stat": 2, "pl": 5, "ip": 7, "yp": 9}
    generator = {"ibus": 0, "machid": 1, "pg": 2, "mbase": 8, "stat": 14, "pt": 16}
    line = {"ibus": 0, "jbus": 1, "xpu": 4, "rate1": 6, "stat": 13}
    switch = {"ibus": 0, "jbus": 1, "xpu": 3, "rate1": 4, "stat": 16}
    if version >= 34:
        load |= {"dgenp": 14, "dgenm": 16}
        line |= {"rate1": 7, "stat": 23}
    if version >= 35:
        generator |= {"mbase": 9, "stat": 15, "pt": 17}
    if version >= 36:
        switch = {"ibus": 0, "jbus": 1, "xpu": 3, "rsetnam": 4, "stat": 5}
    return {
        "bus": bus,
        "load": load,
        "fixshunt": {"ibus": 0, "stat": 2, "gl": 3},
        "generator": generator,
        "swdratset": {"rsetnam": 0, "rate1": 2},
        "acline": line,
        "sysswd": switch,
    }


def _transformer(version: int, windings: int) -> list[Places]:
    ends = {"ibus": 0, "jbus": 1, "kbus": 2, "cw": 4, "cz": 5, "stat": 11}
    impedances: Places = {}
    for k, pair in enumerate(["1_2", "2_3", "3_1"]):
        impedances |= {f"r{pair}": 3 * k, f"x{pair}": 3 * k + 1, f"sbase{pair}": 3 * k + 2}
    if version <= 33:
        correction_table = 13
    elif version == 34:
        correction_table = 22
    else:
        correction_table = 23
    lines = [ends, impedances]
    for k in range(1, windings + 1):
        winding = {f"windv{k}": 0, f"nomv{k}": 1, f"ang{k}": 2, f"wdg{k}rate1": 3}
        winding[f"tab{k}"] = correction_table
        lines.append(winding)
    return lines
