"""Reads the fields of a case from a RAW file. What is not modelled is named in a warning."""

from collections import defaultdict
from typing import Any

import numpy as np

from powerflow_models.case import Bus, BusType, Origin, ShuntSteps
from powerflow_models.errors import CaseError
from powerflow_models.io.fields import NEARLY_ZERO
from powerflow_models.io.psse.dc_lines import add_dc_lines, reactive_share
from powerflow_models.io.psse.records import Line, RawFile, parse_raw
from powerflow_models.io.psse.tables import Tables, add_shunt, is_live
from powerflow_models.io.psse.transformers import HELD, add_transformers

_BUS_FIELDS = {
    Bus.GS: ("GL", 0.0),
    Bus.BS: ("BL", 0.0),
    Bus.AREA: ("AREA", 1.0),
    Bus.VM: ("VM", 1.0),
    Bus.VA: ("VA", 0.0),
    Bus.BASE_KV: ("BASKV", 0.0),
    Bus.ZONE: ("ZONE", 1.0),
}
_UNMODELLED = {  # the line of a record that holds its status, that field, and its default
    "voltage droop control": (0, "STATUS", 1),
    "multi-terminal DC line": (0, "MDC", 0),
    "FACTS device": (0, "MODE", 1),
    "GNE device": (1, "STATUS", 1),
    "induction machine": (0, "STAT", 1),
}
_LIMITS_BY_POWER_FACTOR, _FIXED_POWER_FACTOR, _INFEED = 2, 3, 4  # WMOD
_LEAST_SHARE = 1e-3  # for an RMPCT of 0, in per cent
_CONTINUOUS = 2  # MODSW; 0 is locked


def read_raw(text: str, path: str) -> tuple[dict[str, Any], Origin]:
    raw = parse_raw(text, path)
    if not raw.records["bus"]:
        raise CaseError(f"{path}: the file has no buses")
    tables = Tables(raw.header.positive("SBASE", 100.0))
    for line in raw.first_lines("bus"):
        _add_bus(tables, line)
    _add_loads(tables, raw.first_lines("load"))
    for line in raw.first_lines("fixed shunt"):
        add_shunt(tables.bus(line), _pair(line, "GL", "BL") * line.is_on("STATUS"))
    for line in raw.first_lines("generator"):
        _add_generator(tables, line)
    rating_sets = {line.text("RSETNAM"): line for line in raw.first_lines("rating set")}
    for line in raw.first_lines("branch") + raw.first_lines("switching device"):
        _add_line(tables, line, rating_sets)
    add_transformers(tables, raw)
    add_dc_lines(tables, raw)
    for line in raw.first_lines("switched shunt"):
        _add_switched_shunt(tables, line)
    _remark_on_the_rest(tables, raw)
    conventions = {"objective_without_costs": "losses"}
    in_current = [raw.header.real(name) > 0 for name in ("XFRRAT", "NXFRAT")]
    if all(in_current):
        conventions["flow_limit"] = "current"
    elif any(in_current):
        remark = "some ratings are currents (XFRRAT, NXFRAT), but all limit MVA by default"
        tables.remark(raw.header, remark)
    fields, origin = tables.finish(path)
    return fields | conventions, origin


def _pair(line: Line, real: str, imaginary: str) -> complex:
    return complex(line.real(real), line.real(imaginary))


def _add_bus(tables: Tables, line: Line) -> None:
    values = {column: line.real(*field) for column, field in _BUS_FIELDS.items()}
    low, high = line.limit("NVLO", 0.9), line.limit("NVHI", 1.1)
    if high == 0:  # some writers leave a limit unset this way
        low, high = low or 0.9, max(low, 1.1)
        tables.remark(line, "voltage limits of 0 are taken as 0.9 and 1.1 p.u.")
    values[Bus.VMIN], values[Bus.VMAX] = max(low, 0.0), high
    values[Bus.NUMBER] = line.whole("I", None, among=range(1, 10**9))
    # PSS/E marks a generator's bus as -2 while it is at a reactive limit.
    values[Bus.TYPE] = BusType.PV if line.text("IDE") == "-2" else line.whole("IDE", 1, range(1, 5))
    tables.add_bus(line, line.text("NAME"), values)


def _add_loads(tables: Tables, lines: list[Line]) -> None:
    """Pd and Qd are the whole load at 1 p.u., and `load_shares` says how much of it varies."""
    varying: dict[int, list[Line]] = defaultdict(list)
    for line in lines:
        bus = tables.bus(line)
        if line.is_on("STATUS"):
            parts = _varying_parts(line)
            own_supply = _pair(line, "DGENP", "DGENQ") * bool(line.whole("DGENF"))
            total = _pair(line, "PL", "QL") - own_supply + sum(parts)
            bus[Bus.PD] += total.real
            bus[Bus.QD] += total.imag
            if any(parts):
                varying[int(bus[Bus.NUMBER])].append(line)
    for number, loads in varying.items():
        summed = np.sum([_varying_parts(line) for line in loads], axis=0).view(np.float64)
        bus = tables.buses[number]
        for column, side in ((Bus.PD, summed[0::2]), (Bus.QD, summed[1::2])):
            if side.any() and abs(bus[column]) < 1e-9:  # the parts cancel, but need a whole
                bus[column] = 1e-9
            side /= bus[column] or 1.0
        tables.add("load_shares", loads[0], [number, *summed])


def _varying_parts(load: Line) -> tuple[complex, complex]:
    """Constant current and admittance. Being a susceptance, YQ is negative where Q is drawn."""
    return _pair(load, "IP", "IQ"), _pair(load, "YP", "YQ").conjugate()


def _add_generator(tables: Tables, line: Line) -> None:
    bus, on = tables.bus(line), line.is_on("STAT")
    pg, qg, setpoint = line.real("PG"), line.real("QG"), line.real("VS", 1.0)
    q_max, q_min = line.limit("QT", 9999.0), line.limit("QB", -9999.0)
    p_max, p_min, mode = line.limit("PT", 9999.0), line.limit("PB", -9999.0), line.whole("WMOD")
    if mode == _LIMITS_BY_POWER_FACTOR:
        q_max = abs(pg * reactive_share(line, "WPF"))
        q_min = -q_max
    elif mode == _FIXED_POWER_FACTOR:
        qg = q_min = q_max = pg * reactive_share(line, "WPF")
    elif mode == _INFEED:
        q_min = q_max = qg
    if p_min < p_max == 0 and (q_min == 0) != (q_max == 0):
        p_max = NEARLY_ZERO
    if on and bus[Bus.TYPE] == BusType.PQ:
        tables.remark(
            line, "a generator in service at a load bus (IDE 1) is kept, at its PG and QG"
        )
    if (aim := tables.regulated(line, "IREG", bus)) is not bus:
        setpoint = bus[Bus.VM]  # for programs without remote control, this gives the stored state
    row = [bus[Bus.NUMBER], pg, qg, q_max, q_min, setpoint, line.real("MBASE", tables.base), on]
    unit = tables.add("gen", line, [*row, p_max, p_min], id=line.text("ID", "1"))
    if mode in (_FIXED_POWER_FACTOR, _INFEED):
        tables.add("fixed_q_units", line, [unit])
    elif bus[Bus.TYPE] == BusType.PV and line.real("VS", 1.0) > 0:
        share = max(line.real("RMPCT", 100.0), _LEAST_SHARE) / 100
        if aim is not bus or share != 1:
            tables.add("remote_control", line, [unit, aim[Bus.NUMBER], line.real("VS", 1.0), share])


def _add_line(tables: Tables, line: Line, rating_sets: dict[str, Line]) -> None:
    ends, on = (tables.bus(line), tables.bus(line, "J")), line.is_on("ST")
    impedance = complex(line.real("R"), line.real("X", None))
    if line.whole("BP"):
        impedance = 0j
        tables.remark(line, "the branch is bypassed (BP 1), and so has no impedance")
    if (name := line.text("RSETNAM")) and name not in rating_sets:
        tables.remark(line, "RSETNAM names no rating set, so the device has no rating")
    ratings = rating_sets.get(name, line) if name else line
    tables.add_branch(line, ends, impedance, ratings=ratings, on=on, charging=line.real("B"))
    if on and is_live(*ends):
        for bus, end in zip(ends, "IJ", strict=True):
            add_shunt(bus, _pair(line, f"G{end}", f"B{end}") * tables.base)


def _add_switched_shunt(tables: Tables, line: Line) -> None:
    bus, mode = tables.bus(line), line.whole("MODSW", 1, among=range(7))
    if not line.is_on("STAT"):
        return
    add_shunt(bus, 1j * line.real("BINIT"))
    if mode:
        steps = ShuntSteps.ANY_ORDER if line.whole("ADJM") else ShuntSteps.IN_ORDER
        row = [
            bus[Bus.NUMBER],
            line.real("BINIT"),
            ShuntSteps.NONE if mode == _CONTINUOUS else steps,
        ]
        for block in range(1, 9):
            row += [line.whole(f"N{block}") * line.is_on(f"S{block}"), line.real(f"B{block}")]
        tables.add("switched_shunt", line, row)
        tables.remark(line, HELD)


def _remark_on_the_rest(tables: Tables, raw: RawFile) -> None:
    for kind, (at, status, default) in _UNMODELLED.items():
        for record in raw.records[kind]:
            if record[at].whole(status, default):
                tables.remark(record[0], f"this {kind} is not modelled, and is left out")
    areas = raw.first_lines("area")
    for line in areas:
        if len(areas) > 1 and line.whole("ISW"):
            tables.remark(line, "an area's scheduled interchange is not enforced")
    for line in raw.first_lines("substation"):
        tables.remark(line, "the nodes and breakers of the substation data are ignored")
