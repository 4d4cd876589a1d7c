"""LAPACK's Bunch-Kaufman factorisation, for a matrix whose factor is nearly full."""

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import bsr_array

from nlpipm.arrays import Vector
from nlpipm.backends.contract import Factorisation

IS_AVAILABLE = hasattr(lapack, "dsytrs")
"""SciPy has it from 1.15."""


class Dense:
    """Takes single entries, not blocks."""

    def analyse(self, upper: bsr_array) -> None:
        size = upper.shape[0]
        self._slots = np.repeat(np.arange(size) * size, np.diff(upper.indptr)) + upper.indices
        self._factors = np.empty((size, size), order="F")
        self._workspace = int(lapack.dsytrf_lwork(size, lower=True)[0])

    def factorise(self, upper: bsr_array) -> Factorisation:
        self._factors.fill(0.0)
        self._factors.T.reshape(-1)[self._slots] = upper.data.reshape(-1)
        self._factors, self._swaps, zero_pivot = lapack.dsytrf(
            self._factors, lower=True, lwork=self._workspace, overwrite_a=True
        )
        # LAPACK marks both rows of a 2 x 2 pivot, which has one eigenvalue of each sign.
        paired = self._swaps < 0
        negative = paired.sum() // 2 + (self._factors.diagonal()[~paired] < 0).sum()
        return Factorisation(bool(zero_pivot), int(negative))

    def solve(self, rhs: Vector) -> Vector:
        return lapack.dsytrs(self._factors, self._swaps, rhs, lower=True)[0]

    def close(self) -> None:
        self._factors = np.empty((0, 0))
