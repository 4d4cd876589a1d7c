"""QDLDL: no pivoting and no supernodes, and so the quickest where the factor is thin."""

import numpy as np
import qdldl
from scipy.sparse import bsr_array, csc_matrix, csr_matrix

from nlpipm.arrays import Vector
from nlpipm.backends.contract import Factorisation


class Simplicial:
    """Takes single entries, not blocks."""

    def analyse(self, upper: bsr_array) -> None:
        numbers = np.arange(upper.nnz), upper.indices, upper.indptr
        self._matrix: csc_matrix = csr_matrix(numbers, shape=upper.shape).tocsc()
        matrix = self._matrix
        self._slots, matrix.data = matrix.data, np.zeros(upper.nnz)
        # QDLDL would widen them at every call.
        matrix.indices, matrix.indptr = (
            matrix.indices.astype(np.int64),
            matrix.indptr.astype(np.int64),
        )
        self._solver: qdldl.Solver = None

    def factorise(self, upper: bsr_array) -> Factorisation:
        self._matrix.data = upper.data.reshape(-1)[self._slots]
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._matrix, upper=True)
            else:
                self._solver.update(self._matrix, upper=True)
        except RuntimeError:  # a zero pivot
            return Factorisation(singular=True)
        pivots = self._solver.factors()[1]
        return Factorisation(not np.abs(pivots).min() > 0, int(np.count_nonzero(pivots < 0)))

    def solve(self, rhs: Vector) -> Vector:
        return self._solver.solve(rhs)

    def close(self) -> None:
        self._solver = None
