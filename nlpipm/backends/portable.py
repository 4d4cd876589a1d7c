"""FERAL, a multifrontal solver that delays unsafe pivots and has wheels for every platform."""

import feral
import numpy as np
from scipy.sparse import bsr_array

from nlpipm.arrays import Vector
from nlpipm.backends.contract import Factorisation
from nlpipm.backends.triangle import unblocked


class Feral:
    def analyse(self, upper: bsr_array) -> None:
        entries, self._slots = unblocked(upper)
        # The rows of an upper triangle are the columns of the lower one.
        starts, rows = entries.indptr.astype(np.int64), entries.indices.astype(np.int64)
        self._matrix = feral.CscMatrix(upper.shape[0], starts, rows, entries.data)
        self._solver = feral.Solver(parallel=False)

    def factorise(self, upper: bsr_array) -> Factorisation:
        self._matrix.set_values(upper.data.reshape(-1)[self._slots])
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
