"""The factors of a power flow's Jacobian."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from powerflow_models.flow_solvers.circuit import Circuit
from powerflow_models.flow_solvers.system import System
from powerflow_models.network.elements import Indices, Mask, Vector

Operator = Callable[[Vector], Vector]

_PIVOT_THRESHOLD = 1e-3
"""A larger one pivots more safely, and fills the factors. The iteration mends a rough step."""
_KEPT_VALUES = 2**23
"""Of columns of the inverse, which the same reactive limits ask for again and again: 64 MB."""


class Inverse:
    """Raises RuntimeError if the matrix is singular. One that is `reused` takes twice as long to
    make, and half as long to solve with."""

    def __init__(self, matrix: sparse.csc_array, reused: bool = False) -> None:
        # SuperLU's transposed solve is twice as quick as its plain one.
        transpose, options = matrix.T.tocsc(), {"SymmetricMode": True}
        self._lu = splu(transpose, "MMD_AT_PLUS_A", _PIVOT_THRESHOLD, 1, 1, options)
        self._order = self._place = np.arange(transpose.shape[0])
        if reused:
            self._order = order = _by_level(self._lu)
            self._place = order.argsort()
            self._lu = splu(transpose[order][:, order], "NATURAL", _PIVOT_THRESHOLD, 1, 1, options)

    def solve(self, rhs: Vector, trans: str = "N") -> Vector:
        """With the matrix, or for "T" with its transpose."""
        solved = self._lu.solve(rhs.take(self._order, 0), "T" if trans == "N" else "N")
        return solved.take(self._place, 0)

    def column(self, row: int) -> Vector:
        return self.solve(np.eye(1, len(self._order), row)[0])


def _by_level(lu: SuperLU) -> Indices:
    """An order with the same fill, that takes the elimination tree a level at a time.

    Neighbouring columns are then independent, so SuperLU makes no BLAS call for each pair.
    """
    later, level = sparse.triu(abs(lu.U) + abs(lu.L.T), 1, "csr"), [0] * lu.shape[0]
    children = np.flatnonzero(np.diff(later.indptr))
    parents = np.minimum.reduceat(later.indices, later.indptr[children])
    for child, parent in zip(children.tolist(), parents.tolist(), strict=True):
        level[parent] = max(level[parent], level[child] + 1)
    return lu.perm_c.argsort()[np.argsort(level, kind="stable")]


def factorise(system: System, x: Vector, reused: bool = False) -> Inverse:
    return Inverse(system.jacobian(x), reused)


class Factors:
    """Those of one Jacobian, made to serve for others that differ from it in a few rows."""

    def __init__(self, system: System, x: Vector, reused: bool = False) -> None:
        """Raises RuntimeError if the Jacobian is singular."""
        self._system, self._x, self._lu = system, x.copy(), factorise(system, x, reused)
        self._derivatives: tuple[Circuit | None, Vector] = None, x
        self._column = lru_cache(_KEPT_VALUES // len(x))(self._lu.column)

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

    def corrected(self, system: System, changed: Mask) -> Operator:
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
