"""The compiled back end, which hands over to another whatever it cannot do well."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import bsr_array

from nlpipm.arrays import Indices, Mask, Vector, probe
from nlpipm.backends.compiled import factors
from nlpipm.backends.compiled.plan import Plan, planned
from nlpipm.backends.compiled.products import AREA, SIDE
from nlpipm.backends.contract import Backend, Factorisation, tell_rows

LARGEST_ERROR = 1e-4
"""The backward error of a trial solve beyond which refinement would cost more than a hand-over."""


class Compiled:
    def __init__(self, make_other: Callable[[], Backend]) -> None:
        self._make_other = make_other
        self._other: Backend | None = None
        self._plan: Plan | None = None
        self._factors: tuple[Vector | Indices, ...] = ()
        self._has_handed_over = False
        self._is_row: Mask | None = None

    def expect(self, is_row: Mask) -> None:
        self._is_row = is_row

    def analyse(self, upper: bsr_array) -> None:
        """Without blocks there is nowhere to pivot, so such a matrix is handed over too."""
        self.close()
        self._side, size = upper.blocksize[0], len(upper.indptr) - 1
        self._pattern = upper.indptr.astype(np.intp), upper.indices.astype(np.intp)
        useful = (self._side / SIDE) ** 3
        if 1 < self._side <= SIDE and (plan := planned(*self._pattern, useful)):
            self._plan, self._probe = plan, probe(size * SIDE)
            self._factors = *plan, np.empty(len(plan.columns) * AREA), np.empty(size * SIDE)

    def factorise(self, upper: bsr_array) -> Factorisation:
        negative = self._factorise(upper) if self._plan else -1
        self._has_handed_over = negative < 0
        if not self._has_handed_over:
            return Factorisation(negative=negative)
        if self._other is None:
            self._other = self._make_other()
            tell_rows(self._other, self._is_row)
            self._other.analyse(upper)
        return self._other.factorise(upper)

    def solve(self, rhs: Vector) -> Vector:
        if self._other and self._has_handed_over:
            return self._other.solve(rhs)
        if self._side == SIDE:
            return factors.solve(*self._factors, rhs)
        padded = np.zeros((len(rhs) // self._side, SIDE))
        padded[:, : self._side] = rhs.reshape(-1, self._side)
        solution = factors.solve(*self._factors, padded.ravel())
        return solution.reshape(-1, SIDE)[:, : self._side].ravel()

    def close(self) -> None:
        if self._other:
            self._other.close()
        self._other, self._plan, self._factors = None, None, ()

    def _factorise(self, upper: bsr_array) -> int:
        """The count of negative eigenvalues, or -1 if the factors cannot be trusted."""
        blocks = upper.data
        if self._side < SIDE:
            blocks = np.zeros((len(blocks), SIDE, SIDE))
            blocks[self._pattern[0][:-1]] = np.eye(SIDE)
            blocks[:, : self._side, : self._side] = upper.data
        values = blocks.ravel()
        negative = factors.factorise(*self._factors, values)
        if negative < 0:
            return -1
        solution = factors.solve(*self._factors, self._probe)
        error = factors.backward_error(*self._pattern, values, solution, self._probe)
        return negative if error <= LARGEST_ERROR else -1
