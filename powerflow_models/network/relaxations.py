"""What a diagnosis says, and how its suggestions change a case."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from powerflow_models.case import Branch, Bus, BusType, Case, DcLine, Gen

LIMITS: dict[str, tuple[str, int, str, int, str]] = {
    "flow": ("branch", Branch.RATE_A, "rateA", 1, "MVA"),
    "angle_min": ("branch", Branch.ANGMIN, "angmin", -1, "degrees"),
    "angle_max": ("branch", Branch.ANGMAX, "angmax", 1, "degrees"),
    "va_min": ("bus", Bus.VA, "the reference angle Va", -1, "degrees"),
    "va_max": ("bus", Bus.VA, "the reference angle Va", 1, "degrees"),
    "vm_min": ("bus", Bus.VMIN, "Vmin", -1, "p.u."),
    "vm_max": ("bus", Bus.VMAX, "Vmax", 1, "p.u."),
    "pg_min": ("gen", Gen.PMIN, "Pmin", -1, "MW"),
    "pg_max": ("gen", Gen.PMAX, "Pmax", 1, "MW"),
    "qg_min": ("gen", Gen.QMIN, "Qmin", -1, "MVAr"),
    "qg_max": ("gen", Gen.QMAX, "Qmax", 1, "MVAr"),
    "qc_min": ("gen", Gen.QC1MIN, "Qc1min and Qc2min", -1, "MVAr"),
    "qc_max": ("gen", Gen.QC1MAX, "Qc1max and Qc2max", 1, "MVAr"),
    "dc_pf_min": ("dcline", DcLine.PMIN, "Pmin", -1, "MW"),
    "dc_pf_max": ("dcline", DcLine.PMAX, "Pmax", 1, "MW"),
    "dc_qf_min": ("dcline", DcLine.QMINF, "QminF", -1, "MVAr"),
    "dc_qf_max": ("dcline", DcLine.QMAXF, "QmaxF", 1, "MVAr"),
    "dc_qt_min": ("dcline", DcLine.QMINT, "QminT", -1, "MVAr"),
    "dc_qt_max": ("dcline", DcLine.QMAXT, "QmaxT", 1, "MVAr"),
}
"""For each kind of limit: its table, column and heading, the way that loosens it, and its unit."""
EXACT = ("load", "va_min", "va_max")
"""These change a value rather than a limit. More can do harm, so their amounts get no margin."""


@dataclass(frozen=True, slots=True)
class Relaxation:
    """One limit to loosen, or one load to shed."""

    kind: str
    """A key of `LIMITS`, "load", "switch_off", or a constraint's name and side, as "A.upper"."""
    row: int
    """In the case's table, or in the constraint, from 0."""
    amount: float
    unit: str
    description: str

    def __str__(self) -> str:
        return self.description


@dataclass(frozen=True, kw_only=True)
class Diagnosis:
    cause: str
    proven: bool
    """If not, the solver found no solution from where it looked, but one may exist."""
    relaxations: tuple[Relaxation, ...] = ()
    """Changes that together allow a solution, the largest first."""

    @property
    def message(self) -> str:
        verdict = "Infeasible (proven)" if self.proven else "Locally infeasible (not proven)"
        remedy = f" To make it solvable: {listed(self.relaxations)}." if self.relaxations else ""
        return f"{verdict}: {self.cause}.{remedy}"

    def relax(self, case: Case) -> Case:
        """A copy of the case with the relaxations applied.

        Those of a custom piece's constraints are not in the case: they are for its author to make.
        """
        return relax(case, self.relaxations)


def listed(items: Sequence[object], most: int = 5, separator: str = "; ") -> str:
    more = [f"and {len(items) - most} more"] if len(items) > most else []
    return separator.join([*map(str, items[:most]), *more])


def equipment(case: Case, table: str, row: int) -> str:
    """A row of a table in words, by its identifier, or the file's own bus numbers."""
    first, second = getattr(case, table)[row, :2]
    elements, ids = (case.fields.get(f"{table}_{label}", ()) for label in ("element", "id"))
    if len(elements) == len(ids) == len(getattr(case, table)):
        return f"{str(elements[row]).lower().replace('_', ' ')} {ids[row]!r}"
    if table == "bus":
        return f"bus {first:.0f}"
    if table == "gen":
        return f"generator {row + 1} at bus {first:.0f}"
    name = "DC line" if table == "dcline" else table
    return f"the {name} from bus {first:.0f} to {second:.0f} (row {row + 1})"


def load_size(case: Case, row: int) -> tuple[float, str]:
    """What a shed load is measured in: its MW, or its MVAr if it has no active part."""
    active, reactive = np.abs(case.bus[row, [Bus.PD, Bus.QD]])
    return (active, "MW") if active else (reactive, "MVAr")


def relax(case: Case, relaxations: Iterable[Relaxation]) -> Case:
    relaxed = case.copy()
    for change in relaxations:
        if change.kind in LIMITS:
            table, column, _, sign, _ = LIMITS[change.kind]
            setattr(relaxed, table, values := np.asarray(getattr(relaxed, table), np.float64))
            values[change.row, column] += sign * change.amount
            if change.kind.startswith("qc_"):  # an edge has a second point
                values[change.row, column + Gen.QC2MIN - Gen.QC1MIN] += sign * change.amount
        elif change.kind == "load":
            kept = max(1 - change.amount / load_size(case, change.row)[0], 0.0)
            relaxed.bus = np.asarray(relaxed.bus, np.float64)
            relaxed.bus[change.row, [Bus.PD, Bus.QD]] *= kept
        elif change.kind == "switch_off":
            relaxed.bus[change.row, Bus.TYPE] = BusType.ISOLATED
        elif change.kind.startswith("A.") and "A" in case.fields:
            name, sign = ("u", 1) if change.kind in ("A.upper", "A.above") else ("l", -1)
            relaxed.fields[name] = bound = np.array(relaxed.fields[name], np.float64)
            bound.flat[change.row] += sign * change.amount
    return relaxed
