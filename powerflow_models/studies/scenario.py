"""What a batch hands to a worker, and what it gets back."""

from typing import NamedTuple

import numpy as np

from powerflow_models.case import Case, Gen, snapshot
from powerflow_models.pools.contract import ATTEMPTS


class Change(NamedTuple):
    table: str
    row: int | None
    """None for every row."""
    column: int
    value: float
    multiplies: bool = False


class Scenario(NamedTuple):
    number: int
    """Its place in the summary, from 1."""
    name: str
    changes: tuple[Change, ...] = ()
    case: Case | str | None = None
    """A case of its own, or why that could not be read. None for the batch's base case."""

    def applied_to(self, base: Case) -> Case:
        case = snapshot(base)
        for change in self.changes:
            table = np.asarray(getattr(case, change.table), np.float64)
            setattr(case, change.table, table)
            cells = (slice(None) if change.row is None else change.row, change.column)
            table[cells] = table[cells] * change.value if change.multiplies else change.value
            if (change.table, change.column) == ("gen", Gen.PMAX):  # as for solar at night
                least = cells[0], Gen.PMIN.value
                table[least] = np.minimum(table[least], change.value)
        return case


class Row(NamedTuple):
    """A line of the summary. It holds no timing, so that two runs can be compared."""

    number: int
    scenario: str
    status: str
    objective: float | None = None
    iterations: int = 0
    load: float | None = None
    generation: float | None = None
    losses: float | None = None
    vm_min: float | None = None
    vm_max: float | None = None
    max_loading: float | None = None
    lmp_min: float | None = None
    lmp_max: float | None = None
    reason: str = ""


class Outcome(NamedTuple):
    row: Row
    seconds: float = 0.0
    solution: bytes | None = None
    """As `--json` prints it, if the batch keeps solutions."""
    readings: bytes | None = None


CRASHED = "crashed"


def crashed(scenario: Scenario) -> Outcome:
    reason = f"{ATTEMPTS} workers in turn died while solving it, perhaps for lack of memory."
    return Outcome(Row(scenario.number, scenario.name, CRASHED, reason=reason))
