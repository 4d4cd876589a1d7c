"""A case as its file gives it: MATPOWER's tables, in MATPOWER's units and numbering."""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

Table = NDArray[np.float64]


class BusType(IntEnum):
    PQ = 1
    PV = 2
    REFERENCE = 3
    ISOLATED = 4


class CostModel(IntEnum):
    PIECEWISE_LINEAR = 1
    POLYNOMIAL = 2


class ShuntSteps(IntEnum):
    """How the blocks of a switched shunt combine."""

    NONE = 0
    """Any value in their range."""
    IN_ORDER = 1
    """Capacitors or reactors, switched in as they are listed."""
    ANY_ORDER = 2


class Bus(IntEnum):
    """Columns of `Case.bus`. Those from LAM_P on are in a solved case only."""

    NUMBER = 0
    TYPE = 1
    PD = 2
    QD = 3
    GS = 4
    BS = 5
    AREA = 6
    VM = 7
    VA = 8
    BASE_KV = 9
    ZONE = 10
    VMAX = 11
    VMIN = 12
    LAM_P = 13
    LAM_Q = 14
    MU_VMAX = 15
    MU_VMIN = 16


class Gen(IntEnum):
    """Columns of `Case.gen`. Those from MU_PMAX on are in a solved case only."""

    BUS = 0
    PG = 1
    QG = 2
    QMAX = 3
    QMIN = 4
    VG = 5
    MBASE = 6
    STATUS = 7
    PMAX = 8
    PMIN = 9
    PC1 = 10
    PC2 = 11
    QC1MIN = 12
    QC1MAX = 13
    QC2MIN = 14
    QC2MAX = 15
    RAMP_AGC = 16
    RAMP_10 = 17
    RAMP_30 = 18
    RAMP_Q = 19
    APF = 20
    MU_PMAX = 21
    MU_PMIN = 22
    MU_QMAX = 23
    MU_QMIN = 24


class Branch(IntEnum):
    """Columns of `Case.branch`. Those from PF on are in a solved case only."""

    FROM_BUS = 0
    TO_BUS = 1
    R = 2
    X = 3
    B = 4
    RATE_A = 5
    RATE_B = 6
    RATE_C = 7
    TAP = 8
    SHIFT = 9
    STATUS = 10
    ANGMIN = 11
    ANGMAX = 12
    PF = 13
    QF = 14
    PT = 15
    QT = 16
    MU_SF = 17
    MU_ST = 18
    MU_ANGMIN = 19
    MU_ANGMAX = 20


class Cost(IntEnum):
    """Columns of `Case.gencost`. Coefficients (highest power first) or points start at DATA."""

    MODEL = 0
    STARTUP = 1
    SHUTDOWN = 2
    COUNT = 3
    DATA = 4


class DcLine(IntEnum):
    """Columns of `Case.dcline`. Those from MU_PMIN on are in a solved case only."""

    FROM_BUS = 0
    TO_BUS = 1
    STATUS = 2
    PF = 3
    PT = 4
    QF = 5
    QT = 6
    VF = 7
    VT = 8
    PMIN = 9
    PMAX = 10
    QMINF = 11
    QMAXF = 12
    QMINT = 13
    QMAXT = 14
    LOSS0 = 15
    LOSS1 = 16
    MU_PMIN = 17
    MU_PMAX = 18
    MU_QMINF = 19
    MU_QMAXF = 20
    MU_QMINT = 21
    MU_QMAXT = 22


STANDARD_WIDTH = {"bus": 13, "gen": 21, "branch": 13, "gencost": 4, "dcline": 17}
"""The input columns of each table. A table may have more."""


@dataclass(frozen=True, eq=False)
class Origin:
    """Where a case was read from, so that a message can point into the file."""

    path: str
    field_lines: dict[str, int] = field(default_factory=dict)
    row_lines: dict[str, NDArray[np.intp]] = field(default_factory=dict)
    files: tuple[str, ...] = ()
    """The full path of each file that was read."""

    def place(self, name: str = "", row: int | None = None, rows: int = 0) -> str:
        """The file, with the line of a field or of one of its `rows` rows where that is known."""
        line = self.field_lines.get(name)
        if row is not None:
            lines = self.row_lines.get(name, ())
            # Once rows have been added or removed, the recorded lines no longer match them.
            line = int(lines[row]) if len(lines) == rows else None
        return f"{self.path}, line {line}" if line else self.path


@dataclass(kw_only=True, eq=False, repr=False)
class Case:
    """The tables may be edited freely: every solve validates them afresh."""

    name: str = "case"
    base_mva: float
    bus: Table
    gen: Table
    branch: Table
    gencost: Table | None = None
    dcline: Table | None = None
    fields: dict[str, Any] = field(default_factory=dict)
    """Every other field. Numbers are 2-D arrays or SciPy sparse arrays, text is `str`, a struct
    is a dict, and a cell array is a list if it is one column, else a 2-D array of objects."""
    origin: Origin | None = None

    def copy(self) -> "Case":
        """A copy that shares nothing editable with this case."""
        return deepcopy(self, {id(self.origin): self.origin})

    def __repr__(self) -> str:
        sizes = f"{len(self.bus)} buses, {len(self.gen)} generators, {len(self.branch)} branches"
        return f"<Case {self.name}: {sizes}>"


def snapshot(case: Case) -> Case:
    """Results are worked out on demand, by when the caller may have edited the tables."""
    names = ("bus", "gen", "branch", "gencost", "dcline")
    tables = {name: table.copy() for name in names if (table := getattr(case, name)) is not None}
    return replace(case, fields=dict(case.fields), **tables)
