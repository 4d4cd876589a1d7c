"""The factors of one Jacobian, made to serve for others that differ from it in a few rows."""

from collections.abc import Callable

import numpy as np

from powerflow_models.flow_solvers.circuit import Circuit
from powerflow_models.flow_solvers.iteration import factorise
from powerflow_models.flow_solvers.system import System
from powerflow_models.network.elements import Mask, Vector

_KEPT_VALUES = 2**23
"""Of columns of the inverse, which the same reactive limits ask for again and again: 64 MB."""


class Factors:
    def __init__(self, system: System, x: Vector, reused: bool = False) -> None:
        """Raises RuntimeError if the Jacobian is singular."""
        self._system, self._x, self._lu = system, x.copy(), factorise(system, x, reused)
        self._derivatives: tuple[Circuit | None, Vector] = None, x
        self._columns: dict[int, Vector] = {}

    def changed_rows(self, system: System) -> Mask:
        """Those that a switched branch or a change of role makes wrong.

        Rows deep in a part without supply may stay as they are, as nothing depends on them.
        """
        before, count = self._system, len(system.side)
        changed = (system.free != before.free) | (system.pinned != before.pinned)
        by_bus = changed[: 2 * count].reshape(count, 2)
        by_bus[~system.balancing.energised] = False
        switched = system.circuit.closed != before.circuit.closed
        by_bus[system.circuit.ends.bus.reshape(2, -1)[:, switched]] = True
        by_bus[:, 1] |= by_bus[system.leader, 1] | (system.leader != before.leader)
        return changed

    def corrected(self, system: System, changed: Mask) -> Callable[[Vector], Vector]:
        """The inverse, once these rows are those of `system`. Raises LinAlgError if there is none.

        With y = inverse @ r, the new rows R and the inverse's columns Z for them, the solution is
        y - Z (R Z)^-1 (R y - r), by Woodbury's identity.
        """
        rows = np.flatnonzero(changed)
        if not len(rows):
            return self._lu.solve
        if self._derivatives[0] is not (circuit := system.circuit):
            self._derivatives = circuit, circuit.derivatives(*system.voltages(self._x))
        values, (at, variables) = system.entries(self._derivatives[1], changed)
        used, place = np.unique(variables, return_inverse=True)
        cells = rows.searchsorted(at) * len(used) + place
        new = np.bincount(cells, values, len(rows) * len(used)).reshape(len(rows), -1)
        columns = np.array([self._column(row) for row in rows.tolist()])
        inverse = np.linalg.inv(new @ columns[:, used].T)

        def solve(residual: Vector) -> Vector:
            step: Vector = self._lu.solve(residual)
            step -= inverse @ (new @ step[used] - residual[rows]) @ columns
            return step

        return solve

    def _column(self, row: int) -> Vector:
        column = self._columns.pop(row, None)
        if column is None:
            unit = np.zeros(len(self._x))
            unit[row] = 1.0
            column = self._lu.solve(unit)
        if len(self._columns) * len(column) > _KEPT_VALUES:
            del self._columns[next(iter(self._columns))]  # the longest unused
        self._columns[row] = column
        return column
