"""Transformers of two and three windings, in each of PSS/E's units, as branches.

PSS/E puts the impedance between two ideal transformers, t1:1 and 1:t2. That is a branch of ratio
t1/t2 whose impedance is t2^2 times as large. Three windings are three branches to a star bus.
"""

import math
import re

import numpy as np

from powerflow_models.case import Bus, BusType
from powerflow_models.io.psse.records import Line, RawFile, Record
from powerflow_models.io.psse.tables import BusRow, Tables, add_shunt, is_live
from powerflow_models.network.elements import Complex, Vector

HELD = (
    "automatic taps, phase shifts and switched shunts keep their settings unless an OPF frees them"
)

_OPEN_WINDINGS = {0: (0, 1, 2), 1: (), 2: (1,), 3: (2,), 4: (0,)}  # by STAT
_RATIO_CONTROL, _SHIFT_CONTROL = (1, 2, 4), (3, 5)  # COD; a minus sign locks the control
_STAR_LIMITS = {Bus.VMIN: 0.5, Bus.VMAX: 1.5}  # the point is not a real one, so these never bind
_POWERWORLD = re.compile("Simulator Ver|PowerWorld", re.IGNORECASE)  # as it signs a header

Corrections = dict[int, tuple[Vector, Complex]]


def add_transformers(tables: Tables, raw: RawFile) -> None:
    corrections = dict(
        _correction(each, raw.version) for each in raw.records["impedance correction"]
    )
    star_number = 10 ** len(str(max(tables.buses)))
    for head, impedances, *lines in raw.records["transformer"]:
        windings = [
            _Winding(head, line, tables.bus(head, end))
            for line, end in zip(lines, "IJK", strict=False)
        ]
        opened = _OPEN_WINDINGS[head.whole("STAT", 1, among=range(5))]
        on = [at not in opened and is_live(each.bus) for at, each in enumerate(windings)]
        shunt = _magnetising(head, impedances, windings[0], tables.base)
        if len(windings) == 2:
            if shunt.imag > 0 and _POWERWORLD.search(raw.header.comment):
                tables.remark(head, "a positive MAG2 is split between the ends, as by PowerWorld")
                shunt /= 2
                _add_core(tables, head, windings[1].bus, shunt * all(on))
            far = windings[1].ratio
            impedance = _impedance(head, impedances, "1-2", tables.base) * far**2
            windings[0].connect(tables, windings[1].bus, impedance, all(on), corrections, far)
        else:
            star_number += 1
            star = _add_star(tables, head, impedances, star_number, any(on))
            pairs = [_impedance(head, impedances, at, tables.base) for at in ("1-2", "2-3", "3-1")]
            for winding, opposite, live in zip(windings, (1, 2, 0), on, strict=True):
                winding.connect(tables, star, sum(pairs) / 2 - pairs[opposite], live, corrections)
        if on[0] and (on[1] or len(on) == 3):
            _add_core(tables, head, windings[0].bus, shunt)


def _add_core(tables: Tables, head: Line, bus: BusRow, admittance: complex) -> None:
    add_shunt(bus, admittance)
    if admittance.real:
        tables.add("iron_losses", head, [bus[Bus.NUMBER], admittance.real])


class _Winding:
    def __init__(self, head: Line, line: Line, bus: BusRow) -> None:
        self.head, self.line, self.bus = head, line, bus
        code, base_kv, nominal_kv = head.code("CW", 3), bus[Bus.BASE_KV], line.real("NOMV")
        if base_kv <= 0 and (code == 2 or (code == 3 and nominal_kv)):
            head.refuse(f"CW is {code}, which needs the base voltage of bus {bus[Bus.NUMBER]:.0f}")
        self.nominal = nominal_kv / base_kv if min(nominal_kv, base_kv) > 0 else 1.0
        """The rated voltage, in p.u. of the bus's."""
        self._unit = 1 / base_kv if code == 2 else self.nominal if code == 3 else 1.0
        self._one = base_kv if code == 2 else 1.0
        self.ratio = line.positive("WINDV", self._one) * self._unit

    def connect(
        self,
        tables: Tables,
        other: BusRow,
        impedance: complex,
        on: bool,
        corrections: Corrections,
        other_ratio: float = 1.0,
    ) -> None:
        line = self.line
        if line.whole("TAB"):
            impedance *= self._correction(tables, corrections)
        row = tables.add_branch(
            self.head,
            (self.bus, other),
            impedance,
            ratings=line,
            on=on,
            ratio=self.ratio / other_ratio,
            shift=line.real("ANG"),
        )
        control = line.whole("COD", among=range(-5, 6))
        if control in _RATIO_CONTROL:
            limits = (line.positive("RMI", 0.9 * self._one), line.positive("RMA", 1.1 * self._one))
            ratios = sorted(limit * self._unit / other_ratio for limit in limits)
            tables.add("tap_control", line, [row, *ratios, line.whole("NTP", 33)])
        elif control in _SHIFT_CONTROL:  # PSS/E moves a phase shift continuously
            tables.add("shift_control", line, [row, *sorted(map(line.real, ("RMI", "RMA"))), 0])
        if on and control > 0:
            tables.remark(line, HELD)

    def _correction(self, tables: Tables, corrections: Corrections) -> complex:
        line, number = self.line, self.line.whole("TAB")
        if number not in corrections or not len(corrections[number][0]):
            tables.remark(line, "TAB names no impedance correction with points, and is ignored")
            return 1.0
        remark = "an impedance correction is taken at the stored setting, even if that is freed"
        if self.head.whole("ZCOD"):
            remark += ", and on the winding although ZCOD is 1"
        tables.remark(line, remark)
        settings, factors = corrections[number]
        by_angle = abs(line.whole("COD")) in _SHIFT_CONTROL or settings[0] <= 0 or settings[-1] > 2
        setting = line.real("ANG") if by_angle else self.ratio
        return complex(np.interp(setting, settings, factors))


def _add_star(tables: Tables, head: Line, impedances: Line, number: int, live: bool) -> BusRow:
    values = {column: tables.bus(head)[column] for column in (Bus.AREA, Bus.ZONE, Bus.BASE_KV)}
    values |= {Bus.NUMBER: number, Bus.TYPE: BusType.PQ if live else BusType.ISOLATED}
    values |= {Bus.VM: impedances.real("VMSTAR", 1.0), Bus.VA: impedances.real("ANSTAR")}
    name = head.text("NAME", "-".join(map(head.text, "IJK")))
    return tables.add_bus(head, f"star of {name}", values | _STAR_LIMITS)


def _impedance(head: Line, line: Line, pair: str, base: float) -> complex:
    """Between two windings, on the system's base."""
    code, r, x = head.code("CZ", 3), line.real(f"R{pair}"), line.real(f"X{pair}", None)
    if code == 1:
        return complex(r, x)
    rating = line.positive(f"SBASE{pair}", base)
    if code == 3:  # the load loss in W, and the size of the impedance
        r /= 1e6 * rating
        if abs(x) < r:
            line.refuse(f"the impedance X{pair} is less than the resistance of its load loss")
        x = math.copysign(math.sqrt(max(x * x - r * r, 0.0)), x)
    return complex(r, x) * base / rating


def _magnetising(head: Line, impedances: Line, first: _Winding, base: float) -> complex:
    """In MW and MVAr at 1 p.u., at the bus of the first winding."""
    if head.code("CM", 2) == 1:
        return complex(head.real("MAG1"), head.real("MAG2")) * base
    # The no-load loss in W and the exciting current, both at the winding's rated voltage.
    loss, size = head.real("MAG1") / 1e6, head.real("MAG2") * impedances.positive("SBASE1-2", base)
    return complex(loss, -math.sqrt(max(size * size - loss * loss, 0.0))) / first.nominal**2


def _correction(record: Record, version: int) -> tuple[int, tuple[Vector, Complex]]:
    """A table's number, its settings and their factors, which are complex from version 34."""
    values = [line.real(at) for line in record for at in range(len(line.values))][1:]
    width = 3 if version >= 34 else 2
    points = np.reshape(values[: len(values) // width * width], (-1, width))
    factors = points[:, 1] + (1j * points[:, 2] if width == 3 else 0j)
    settings, factors = points[factors != 0, 0], factors[factors != 0]
    if (np.diff(settings) < 0).any():
        record[0].refuse("a table needs points whose settings rise")
    return record[0].whole(0), (settings, factors)
