"""Two-terminal DC lines of both kinds, each held at its scheduled power."""

import math
from typing import NamedTuple

from powerflow_models.case import STANDARD_WIDTH, Bus, DcLine
from powerflow_models.io.psse.records import Line, RawFile
from powerflow_models.io.psse.tables import BusRow, Tables

_BY_POWER = 1  # MDC; 0 is blocked, and 2 holds the current
_HOLDS_DC_VOLTAGE, _HOLDS_POWER = 1, 2  # TYPE; 0 is out of service
_HOLDS_AC_VOLTAGE = 1  # MODE; 2 holds the power factor


class _Terminal(NamedTuple):
    bus: BusRow
    power: float
    """Into the AC network, in MW, as are the reactive limits in MVAr."""
    q_min: float
    q_max: float
    vm: float


def add_dc_lines(tables: Tables, raw: RawFile) -> None:
    for head, *ends in raw.records["two-terminal DC line"]:
        if head.whole("MDC", among=range(3)):
            _add(tables, head, _bridges(tables, head, *ends))
            held = "is held at its scheduled power, and its converters' taps and stored voltages"
            tables.remark(head, f"a two-terminal DC line {held}")
    for head, *ends in raw.records["VSC DC line"]:
        if head.is_on("MDC") and all(end.whole("TYPE", None) for end in ends):
            _add(tables, head, _converters(tables, head, ends))
            tables.remark(head, "a VSC DC line is held at its scheduled power")


def _add(tables: Tables, head: Line, terminals: list[_Terminal]) -> None:
    start, end = sorted(terminals, key=lambda terminal: terminal.power)
    row = [0.0] * STANDARD_WIDTH["dcline"]
    row[: DcLine.PF] = start.bus[Bus.NUMBER], end.bus[Bus.NUMBER], 1
    row[DcLine.PF] = row[DcLine.PMIN] = row[DcLine.PMAX] = -start.power
    row[DcLine.PT], row[DcLine.LOSS0] = end.power, -start.power - end.power
    row[DcLine.QF : DcLine.QT + 1] = (min(max(0, t.q_min), t.q_max) for t in (start, end))
    row[DcLine.VF], row[DcLine.VT] = start.vm, end.vm
    row[DcLine.QMINF : DcLine.QMAXT + 1] = start.q_min, start.q_max, end.q_min, end.q_max
    tables.add("dcline", head, row, name=head.text("NAME"))


def _current(head: Line, power: float, voltage: float, resistance: float) -> float:
    """In kA, for power = current * (voltage + resistance * current)."""
    if (square := voltage**2 + 4 * resistance * power) < 0:
        head.refuse(f"the line cannot carry {abs(power):g} MW at {voltage:g} kV")
    return 2 * power / (voltage + math.sqrt(square))


def _bridges(tables: Tables, head: Line, rectifier: Line, inverter: Line) -> list[_Terminal]:
    """The scheduled voltage is that at the inverter, plus the drop across RCOMP."""
    resistance, compounding = head.real("RDC", None), head.real("RCOMP")
    setting, scheduled = head.real("SETVL", None), head.positive("VSCHD", None)
    current = abs(setting) / 1000
    if head.whole("MDC") == _BY_POWER:  # that of the rectifier, or if negative of the inverter
        current = _current(head, abs(setting), scheduled, resistance * (setting > 0) - compounding)
    received = scheduled - compounding * current
    return [
        _bridge(tables, rectifier, current, received + resistance * current, 1),
        _bridge(tables, inverter, current, received, -1),
    ]


def _bridge(tables: Tables, line: Line, current: float, voltage: float, sign: int) -> _Terminal:
    """A line-commutated converter draws reactive power, by its firing and overlap angles."""
    bus, bridges = tables.bus(line, "IP"), line.positive("NB", 1.0)
    vm = bus[Bus.VM] if bus[Bus.VM] > 0 else 1.0
    valve_kv = (
        vm * line.positive("EBAS", None) * line.positive("TR", 1.0) / line.positive("TAP", 1.0)
    )
    ideal = 3 * math.sqrt(2) / math.pi * valve_kv * bridges
    inner = voltage + sign * 2 * bridges * line.real("RC") * current
    drop = 3 / math.pi * bridges * line.real("XC") * current
    begin, end = (math.acos(min(max((inner + s * drop) / ideal, 0), 1)) for s in (1, -1))
    share = math.sin(begin)
    if end - begin > 1e-6:
        swing = 2 * (end - begin) + math.sin(2 * begin) - math.sin(2 * end)
        share = swing / (4 * (math.cos(begin) - math.cos(end)))
    reactive = -ideal * current * share
    return _Terminal(bus, -sign * inner * current, reactive, reactive, vm)


def _converters(tables: Tables, head: Line, ends: list[Line]) -> list[_Terminal]:
    follower, leader = sorted(ends, key=lambda end: end.whole("TYPE"))
    if (follower.whole("TYPE"), leader.whole("TYPE")) != (_HOLDS_DC_VOLTAGE, _HOLDS_POWER):
        head.refuse("one converter must hold the DC voltage, and the other the power")
    voltage, resistance = follower.positive("DCSET", None), head.real("RDC", None)
    power, current = leader.real("DCSET", None), 0.0
    for _ in range(10):  # the converter's loss depends a little on the current
        current = _current(head, power + _loss(leader, current), voltage, -resistance)
    taken = voltage * current + _loss(follower, current)
    return [_converter(tables, leader, power), _converter(tables, follower, -taken)]


def _loss(converter: Line, current: float) -> float:
    kilowatts = converter.real("ALOSS") + converter.real("BLOSS") * 1000 * abs(current)
    return max(kilowatts, converter.real("MINLOSS")) / 1000


def _converter(tables: Tables, line: Line, power: float) -> _Terminal:
    bus, setting = tables.bus(line, "IBUS"), line.real("ACSET", 1.0)
    if line.whole("MODE", 1) == _HOLDS_AC_VOLTAGE:
        limits = line.limit("MINQ", -9999.0), line.limit("MAXQ", 9999.0)
        if tables.regulated(line, "REMOT", bus) is not bus:
            setting = bus[Bus.VM]
            remark = "a converter that regulates a remote bus holds its own at the stored voltage"
            tables.remark(line, remark)
        return _Terminal(bus, power, *limits, setting)
    reactive = power * reactive_share(line, "ACSET")
    return _Terminal(bus, power, reactive, reactive, bus[Bus.VM])


def reactive_share(line: Line, name: str) -> float:
    """Q / P for a field that holds a power factor."""
    factor = line.real(name, 1.0)
    if not 1e-6 < abs(factor) <= 1:
        line.refuse(f"{name} is {factor:g}, which is not a power factor")
    return math.sqrt(1 - factor**2) / factor
