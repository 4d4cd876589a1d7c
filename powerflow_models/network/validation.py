"""Checks of a case's tables, each of which names the file, line, table and value at fault.

They run inside every solve, so each tests whole columns at once and builds its message only on
failure.
"""

import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from powerflow_models.case import Branch, Bus, Case, DcLine, Gen, Origin, Table
from powerflow_models.errors import CaseError, CaseWarning
from powerflow_models.network.elements import Indices, Vector

COLUMN_NAMES = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
    "ramp_agc ramp_10 ramp_30 ramp_q apf",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
    "gencost": "model startup shutdown n",
    "dcline": "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1",
    "load_shares": "bus current_P current_Q admittance_P admittance_Q",
    "iron_losses": "bus MW",
    "fixed_q_units": "gen",
    "external_grids": "gen",
    "slack_weights": "gen weight",
    "remote_control": "gen bus Vs share",
    "flow_q_limits": "gen Qmin Qmax",
    "nominal_ratings": "branch rating",
    "load_parts": "bus Pd Qd",
    "storage_units": "gen energy initial final least charge_efficiency discharge_efficiency "
    "standing_loss cyclic discharge_price charge_price holding_price",
    "ramp_factors": "gen up down",
    "fused_buses": "bus into",
    "tap_control": "branch min max positions",
    "shift_control": "branch min max positions",
    "switched_shunt": "bus B steps N1 B1",
}

CONVENTIONS = {
    "flow_limit": ("apparent", "active", "current"),
    "objective_without_costs": ("none", "losses"),
    "opf_references": ("all", "first"),
    "flow_q_rule": ("unlimited", "limited"),
    "flow_slack": ("references", "distributed"),
}
"""The fields in which a case keeps the ways of its source, and their choices, the default first."""

_UNMODELLED_IN_OPF = {
    "user-defined costs": ("N", "Cw", "H", "fparm", "user_costs"),
    "user-defined nonlinear constraints": ("user_constraints",),
    "callback functions": ("userfcn",),
}
_IDLE_WITHOUT_CALLBACKS = {
    "reserves": "reserve requirements",
    "if": "interface flow limits",
    "softlims": "MATPOWER's soft limits",
}
_UNMODELLED_EQUIPMENT = {
    "a meshed DC grid": ("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch"),
    "three-phase equipment": ("bus3p", "gen3p", "load3p", "line3p", "xfmr3p", "buslink"),
    "PowerModels' storage, which only a schedule can use": ("storage",),
    "PowerModels' switches": ("switch",),
    "pandapower's FACTS and converter models": ("svc", "tcsc", "ssc", "vsc", "bus_dc", "branch_dc"),
    "pandapower's asymmetric branches": (
        "branch_r_asym",
        "branch_x_asym",
        "branch_g_asym",
        "branch_b_asym",
    ),
}


def refuse(case: Case, name: str, problem: str) -> NoReturn:
    """Refuse a field as a whole."""
    raise CaseError(f"{place_of(case, name)}: {problem}")


def warn(place: str, remark: str) -> None:
    """Say what was ignored or assumed. Python shows each wording once."""
    level, frame = 2, sys._getframe(1)
    ours = ("powerflow_models", "contextlib")
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(ours):
        level, frame = level + 1, frame.f_back  # so that the warning names the user's own line
    warnings.warn(f"{place}: {remark}", CaseWarning, stacklevel=level)


def place_of(case: Case, name: str = "") -> str:
    return (case.origin or Origin(case.name)).place(name)


def convention(case: Case, name: str) -> str:
    value = case.fields.get(name, CONVENTIONS[name][0])
    if not isinstance(value, str) or value not in CONVENTIONS[name]:
        refuse(case, name, f"{name} must be one of {', '.join(CONVENTIONS[name])}")
    return value


def refuse_unmodelled(case: Case) -> None:
    """Refuse the fields that would change an optimal power flow but have no model here."""
    idle = [name for name in _IDLE_WITHOUT_CALLBACKS if not _is_empty(case.fields.get(name))]
    if not _is_empty(case.fields.get("userfcn")):
        _refuse_fields(case, {_IDLE_WITHOUT_CALLBACKS[name]: (name,) for name in idle})
    _refuse_fields(case, _UNMODELLED_IN_OPF)
    refuse_unmodelled_equipment(case)
    if "storage_units" in case.fields:
        warn(place_of(case), "one period limits only the power of storage; a schedule, its energy")
    for remark in case.fields.get("opf_remarks", ()):
        warn(place_of(case), str(remark))
    for name in idle:
        remark = f"the field '{name}' ({_IDLE_WITHOUT_CALLBACKS[name]}) is ignored"
        warn(place_of(case, name), f"{remark}, as it is by MATPOWER until a toggle switches it on")


def refuse_unmodelled_equipment(case: Case) -> None:
    """Refuse the fields that would change the network itself, and so a power flow too."""
    _refuse_fields(case, _UNMODELLED_EQUIPMENT)


def _refuse_fields(case: Case, unmodelled: Mapping[str, tuple[str, ...]]) -> None:
    for meaning, names in unmodelled.items():
        for name in names:
            if name in case.fields and not _is_empty(case.fields[name]):
                problem = f"the field '{name}' ({meaning}) changes the problem and is not modelled"
                refuse(case, name, f"{problem}; remove it to solve without it")


def _is_empty(value: Any) -> bool:
    if hasattr(value, "shape"):
        return 0 in value.shape
    return value is None or (hasattr(value, "__len__") and len(value) == 0)


@dataclass(eq=False, slots=True)
class Rows:
    """Some rows of one of a case's tables, which can refuse any of them by its place."""

    case: Case
    name: str
    table: Table
    index: Indices
    """Where each row is in the table."""
    columns: Table
    """A transposed copy, so that each column is contiguous and later edits cannot reach it."""
    is_finite: bool = False
    """Whether every value is known to be finite, which spares most of the checks."""

    @classmethod
    def of(cls, case: Case, name: str, value: Any) -> "Rows":
        """All the rows of a table, whose shape is checked."""
        width = COLUMN_NAMES.get(name, COLUMN_NAMES["gencost"]).count(" ") + 1
        if not isinstance(value, np.ndarray) or value.ndim != 2 or value.dtype.kind not in "fiu":
            refuse(case, name, f"{name} must be a 2-D array of real numbers")
        if value.shape[1] < width:
            refuse(case, name, f"{name} has {value.shape[1]} columns but needs {width}")
        columns = np.array(value.T, dtype=np.float64, order="C")
        is_finite = np.count_nonzero(np.isfinite(columns)) == columns.size
        return cls(case, name, value, np.arange(len(value)), columns, bool(is_finite))

    @classmethod
    def of_field(cls, case: Case, name: str) -> "Rows | None":
        """Likewise for a table among the fields, unless it is absent or empty."""
        return None if _is_empty(case.fields.get(name)) else cls.of(case, name, case.fields[name])

    def __len__(self) -> int:
        return len(self.index)

    def take(self, chosen: Indices) -> "Rows":
        """The rows at these ascending positions."""
        if len(chosen) == len(self.index):
            return self
        columns = self.columns.take(chosen, axis=1)
        return Rows(self.case, self.name, self.table, self.index[chosen], columns, self.is_finite)

    def require(self, valid: NDArray[np.bool_] | np.bool_, problem: str, *values: Vector) -> None:
        """Refuse the first row that is not valid. Its `values` fill the braces in `problem`."""
        if np.count_nonzero(valid) != valid.size:
            at = int(valid.argmin())
            self.refuse(at, problem.format(*(_show(column[at]) for column in values)))

    def rows_in(self, column: int, table: str) -> Indices:
        """The rows of another table, from 0, that a column names from 1."""
        row, count = self.columns[column], len(getattr(self.case, table))
        self.require(np.floor(row).clip(1, count) == row, f"{table} has no row {{}}", row)
        return row.astype(np.intp) - 1

    def require_finite(self, *columns: int) -> None:
        if self.is_finite:
            return
        for column in columns:
            values = self.columns[column]
            problem = f"{self.label(column)} is {{}}, but must be a finite number"
            self.require(np.isfinite(values), problem, values)

    def assume(self, defaults: Mapping[int, float], meaning: str = "{}") -> None:
        """Fill each gap (NaN) in these columns, with a warning. The case stays as it is."""
        if self.is_finite or not np.isnan(self.columns).any():
            return
        for column, value in defaults.items():
            if len(gaps := np.flatnonzero(np.isnan(self.columns[column]))):
                self.columns[column, gaps] = value
                taken = meaning.format(_show(value))
                self.warn(gaps, f"{self.label(column)} is NaN, and is taken as {taken}")

    def require_range(self, lower: int, upper: int) -> None:
        """Two columns must leave room for a finite value."""
        low, high = self.columns[lower], self.columns[upper]
        # Clipping to the finite numbers also catches Inf to Inf; a NaN fails any comparison.
        valid = (
            low <= high if self.is_finite else np.maximum(low, -1e308) <= np.minimum(high, 1e308)
        )
        if np.count_nonzero(valid) != len(valid):
            first, second = f"{self.label(lower)} {{}}", f"{self.label(upper)} {{}}"
            self.require(~(low > high), f"{first} is above {second}", low, high)
            self.require(valid, f"no value lies between {first} and {second}", low, high)

    def refuse(self, at: int, problem: str) -> NoReturn:
        raise CaseError(f"{self._subject(at)}: {problem}")

    def warn(self, at: Indices, remark: str) -> None:
        """One warning serves all these rows."""
        if len(at):
            others = f" (and likewise in {len(at) - 1} more)" if len(at) > 1 else ""
            warn(self._subject(at[0]), remark + others)

    def _subject(self, at: int) -> str:
        row = int(self.index[at])
        place = (self.case.origin or Origin(self.case.name)).place(self.name, row, len(self.table))
        first, second = map(_show, np.resize(self.table[row], 2))
        ends = f" (bus {first} to {second})"
        which = {"bus": f" (bus {first})", "gen": f" (at bus {first})", "branch": ends}
        subject = f"{self.name} row {row + 1}{(which | {'dcline': ends}).get(self.name, '')}"
        return f"{place}: {subject}"

    def label(self, column: int) -> str:
        return COLUMN_NAMES[self.name].split()[column]


def _show(value: float) -> str:
    return f"{value:.15g}".replace("inf", "Inf").replace("nan", "NaN")


def checked_base(case: Case) -> float:
    base = case.base_mva
    if not isinstance(base, Real) or not 0 < float(base) < np.inf:
        refuse(case, "baseMVA", f"baseMVA is {base}, but must be a positive number")
    return float(base)


_FEW_ROWS = 200
"""Up to this many, a search for each bus is quicker than arithmetic on the numbers."""


class BusDirectory:
    """Checks the numbers and types of all buses, then finds a bus's row from its number."""

    def __init__(self, buses: Rows) -> None:
        number, kind = buses.columns[Bus.NUMBER], buses.columns[Bus.TYPE]
        # Zero is allowed because pandapower counts from it.
        whole = np.minimum(np.abs(np.floor(number)), 2.0**53) == number
        buses.require(whole, "the bus number {} is not a whole number from 0 to 2^53", number)
        buses.require(
            (np.abs(kind - 2.5) <= 1.5) & (np.floor(kind) == kind),
            "type {} is not 1, 2, 3 or 4",
            kind,
        )
        if not len(buses):
            refuse(buses.case, "bus", "the bus table has no rows")
        self._order = number.argsort(kind="stable")
        self._sorted = number[self._order]
        repeated = self._sorted[1:] == self._sorted[:-1]
        if np.count_nonzero(repeated):
            first, second = self._order[repeated.argmax() :][:2]
            problem = f"the bus number {_show(number[first])} is already used by row {first + 1}"
            buses.refuse(second, problem)
        self._consecutive = self._sorted[-1] - self._sorted[0] == len(number) - 1

    def rows_of(self, equipment: Rows, column: int) -> Indices:
        number = equipment.columns[column]
        if self._consecutive and len(number) > _FEW_ROWS:
            # fmax and fmin keep NaN and Inf out of the cast; the comparison below refuses them.
            inside = np.fmin(np.fmax(number, self._sorted[0]), self._sorted[-1])
            rank = (inside - self._sorted[0]).astype(np.intp)
        else:
            rank = self._sorted[:-1].searchsorted(number)
        equipment.require(self._sorted[rank] == number, "bus {} is not in the bus table", number)
        return self._order[rank]


def check_buses(buses: Rows) -> None:
    """This check and those below are for equipment in service only."""
    if not len(buses):
        refuse(buses.case, "bus", "every bus is out of service (type 4)")
    buses.assume({Bus.VM: 1, Bus.VA: 0})
    buses.require_finite(Bus.PD, Bus.QD, Bus.GS, Bus.BS, Bus.VM, Bus.VA)
    buses.require_range(Bus.VMIN, Bus.VMAX)
    vm_max = buses.columns[Bus.VMAX]
    buses.require(vm_max > 0, "Vmax is {}, but must be positive", vm_max)


def check_generators(units: Rows) -> None:
    units.assume({Gen.PG: 0, Gen.QG: 0, Gen.VG: 1})
    units.assume(dict.fromkeys(range(Gen.PC1, Gen.QC2MAX + 1), 0))
    units.require_finite(Gen.PG, Gen.QG, Gen.VG, *range(Gen.PC1, Gen.QC2MAX + 1))
    units.require_range(Gen.PMIN, Gen.PMAX)
    units.require_range(Gen.QMIN, Gen.QMAX)
    first, second = units.columns[Gen.PC1], units.columns[Gen.PC2]
    units.require(first <= second, "the capability curve has Pc1 {} above Pc2 {}", first, second)


def check_branches(branches: Rows) -> None:
    branches.assume({Branch.RATE_A: 0, Branch.ANGMIN: -360, Branch.ANGMAX: 360}, "no limit")
    branches.require_finite(Branch.R, Branch.X, Branch.B, Branch.TAP, Branch.SHIFT)
    columns = branches.columns
    r, x, rating = columns[Branch.R], columns[Branch.X], columns[Branch.RATE_A]
    branches.require(
        np.abs(r) + np.abs(x) > 1e-100,
        "r is {} and x is {}; give the branch a small reactance or merge its buses",
        r,
        x,
    )
    branches.require(rating >= 0, "rateA is {}, but must be positive, or 0 for no limit", rating)
    branches.require_range(Branch.ANGMIN, Branch.ANGMAX)
    loops = (columns[Branch.FROM_BUS] == columns[Branch.TO_BUS]).nonzero()[0]
    branches.warn(loops, "both ends are at the same bus, so the branch acts as a shunt")


def check_dc_lines(lines: Rows) -> None:
    lines.assume({DcLine.PF: 0, DcLine.VF: 1, DcLine.VT: 1})
    lines.require_finite(DcLine.PF, DcLine.VF, DcLine.VT, DcLine.LOSS0, DcLine.LOSS1)
    lines.require_range(DcLine.PMIN, DcLine.PMAX)
    lines.require_range(DcLine.QMINF, DcLine.QMAXF)
    lines.require_range(DcLine.QMINT, DcLine.QMAXT)
