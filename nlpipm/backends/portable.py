"""FERAL, a multifrontal solver that delays unsafe pivots and has wheels for every platform."""

import feral
import numpy as np
from scipy.sparse import bsr_array

from nlpipm.arrays import Vector
from nlpipm.backends.contract import Factorisation


class Portable:
    def analyse(self, upper: bsr_array) -> None:
        """The rows of an upper triangle are the columns of the lower one that FERAL takes."""
        numbers = np.arange(upper.data.size).reshape(upper.data.shape)
        entries = bsr_array((numbers, upper.indices, upper.indptr), shape=upper.shape).tocsr()
        size = upper.shape[0]
        rows = np.repeat(np.arange(size), np.diff(entries.indptr))
        wanted = np.flatnonzero(entries.indices >= rows)
        self._slots = entries.data[wanted]
        starts, columns = rows[wanted].searchsorted(np.arange(size + 1)), entries.indices[wanted]
        self._matrix = feral.CscMatrix(
            size, starts.astype(np.int64), columns.astype(np.int64), self._values(upper)
        )
        self._solver = feral.Solver(parallel=False)

    def factorise(self, upper: bsr_array) -> Factorisation:
        self._matrix.set_values(self._values(upper))
        try:
            status, inertia = self._solver.factor(self._matrix)
        except feral.FactorError:
            return Factorisation(singular=True)
        if status != feral.FactorStatus.SUCCESS:
            return Factorisation(singular=True)
        return Factorisation(inertia.n_zero > 0, inertia.n_neg)

    def solve(self, rhs: Vector) -> Vector:
        return self._solver.solve(rhs)

    def close(self) -> None:
        self._solver = self._matrix = None

    def _values(self, upper: bsr_array) -> Vector:
        return upper.data.reshape(-1)[self._slots]
