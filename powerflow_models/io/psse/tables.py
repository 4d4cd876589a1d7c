"""A case's tables, as they are filled from a RAW file's records."""

from collections import defaultdict
from typing import Any

import numpy as np

from powerflow_models.case import Bus, BusType, Origin
from powerflow_models.io.fields import JUMPER_REACTANCE, LEAST_IMPEDANCE
from powerflow_models.io.psse.records import Line
from powerflow_models.network.validation import warn

BusRow = list[float]


class Tables:
    def __init__(self, base: float) -> None:
        self.base = base
        self.buses: dict[int, BusRow] = {}
        self._rows: dict[str, list[Any]] = defaultdict(list)
        self._lines: dict[str, list[int]] = defaultdict(list)
        self._remarks: dict[str, list[Line]] = defaultdict(list)

    def add(self, table: str, line: Line, row: list[float], **labels: str) -> int:
        """Add a row, with its texts for the fields TABLE_LABEL. Returns its number from 1."""
        self._rows[table].append(row)
        self._lines[table].append(line.number)
        for label, text in labels.items():
            self._rows[f"{table}_{label}"].append(text)
        return len(self._rows[table])

    def add_bus(self, line: Line, name: str, values: dict[Bus, float]) -> BusRow:
        row = [values.get(column, 0.0) for column in Bus if column <= Bus.VMIN]
        number = int(row[Bus.NUMBER])
        if number in self.buses:
            line.refuse(f"bus {number} is given twice")
        self.buses[number] = row
        self.add("bus", line, row, name=name)
        return row

    def bus(self, line: Line, field: str = "I") -> BusRow:
        """The bus that a field names. A minus sign only marks the metered end."""
        number = abs(line.whole(field, None))
        if number not in self.buses:
            line.refuse(f"{field} is {number}, which is not in the bus data")
        return self.buses[number]

    def regulated(self, line: Line, field: str, own: BusRow) -> BusRow:
        """The bus whose voltage a device holds. As in PSS/E, a remote one must have IDE 1 or 2."""
        number = line.whole(field)
        if number and number not in self.buses:
            self.remark(line, f"{field} is not in the bus data, so the device holds its own bus")
        remote = self.buses.get(number, own)
        return remote if max(remote[Bus.TYPE], own[Bus.TYPE]) <= BusType.PV else own

    def add_branch(
        self,
        line: Line,
        ends: tuple[BusRow, BusRow],
        impedance: complex,
        *,
        ratings: Line,
        on: bool,
        charging: float = 0.0,
        ratio: float = 0.0,
        shift: float = 0.0,
    ) -> int:
        if abs(impedance) < LEAST_IMPEDANCE:
            impedance = 1j * JUMPER_REACTANCE
            self.remark(line, f"a branch without impedance gets {JUMPER_REACTANCE:g} p.u.")
        row = [*(end[Bus.NUMBER] for end in ends), impedance.real, impedance.imag, charging]
        rates = (ratings.limit(f"RATE{each}") for each in "123")
        row += [*(0.0 if rate == np.inf else rate for rate in rates), ratio, shift, on, -360, 360]
        return self.add("branch", line, row, name=line.text("NAME"), id=line.text("CKT", "1"))

    def remark(self, line: Line, text: str) -> None:
        """Note what is ignored or assumed. One warning serves all the lines with that text."""
        self._remarks[text].append(line)

    def finish(self, path: str) -> tuple[dict[str, Any], Origin]:
        for text, lines in self._remarks.items():
            others = f" (and likewise in {len(lines) - 1} more)" if len(lines) > 1 else ""
            warn(lines[0].place, text + others)
        fields: dict[str, Any] = {"baseMVA": self.base, "bus": [], "gen": [], "branch": []}
        for name, rows in self._rows.items():
            if name in self._lines:
                fields[name] = np.array(rows, np.float64)
            elif any(rows):
                fields[name] = rows
        return fields, Origin(path, {}, {name: np.array(at) for name, at in self._lines.items()})


def is_live(*buses: BusRow) -> bool:
    return all(bus[Bus.TYPE] != BusType.ISOLATED for bus in buses)


def add_shunt(bus: BusRow, admittance: complex) -> None:
    """In MW and MVAr at 1 p.u."""
    bus[Bus.GS] += admittance.real
    bus[Bus.BS] += admittance.imag
