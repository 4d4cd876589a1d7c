"""Give each matrix to the solver that suits its structure, and to a safer one if that fails."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import bsr_array

from nlpipm.arrays import Mask, Vector
from nlpipm.backends.contract import Backend, Factorisation
from nlpipm.backends.multifrontal import Multifrontal, column_counts
from nlpipm.backends.quasi_definite import QuasiDefinite
from nlpipm.backends.triangle import unblocked

THIN = 100
"""The mean length of the factor's columns, weighted by length, up to which supernodes cost more
than they gain."""
DENSE_SPEED = 2.5
"""How many operations LAPACK does in the time that a sparse solver takes for one."""
WIDEST_BAND = 50
"""The work of a banded LU grows with the square of this."""
USABLE = 1e-3
"""The relative residual beyond which a solve is done again with pivoting."""


class Routed:
    """`make_supernodal` is a solver that pivots within blocks, where the machine has one."""

    def __init__(self, make_supernodal: Callable[[], Backend] | None = None) -> None:
        self._make_supernodal = make_supernodal
        self._is_row: Mask | None = None
        self._quick: QuasiDefinite | None = None
        self._pivoting: Backend | None = None

    def expect(self, is_row: Mask) -> None:
        self._is_row = is_row

    def analyse(self, upper: bsr_array) -> None:
        self.close()
        self._rest, self._next_rest = 0, 1
        block = upper.blocksize[0]
        if block > 1 and self._make_supernodal:
            self._pivoting = self._make_supernodal()
            self._pivoting.analyse(upper)
        elif block < upper.shape[0] and self._is_row is not None:
            self._quick = self._in_fixed_order(upper, self._is_row)

    def factorise(self, upper: bsr_array) -> Factorisation:
        self._upper, self._rest = upper, self._rest - 1
        if self._quick and self._rest < 0:
            self._found = self._quick.factorise(upper)
            if not self._found.singular:
                return self._found
            self._give_up()
        return self._factorise_with_pivoting()

    def solve(self, rhs: Vector) -> Vector:
        if self._quick and self._rest < 0:
            floor = self._quick.floor
            solution, error = self._quick.solve(rhs)
            has_learnt = not error <= USABLE and not 0.1 < self._quick.floor / floor < 10
            if has_learnt and self._quick.factorise(self._upper) == self._found:
                solution, error = self._quick.solve(rhs)
            if error <= USABLE or self._quick.has_pivoted:
                return solution
            self._give_up()
            self._is_refuted = self._factorise_with_pivoting() != self._found
        assert self._pivoting is not None
        return np.full(len(rhs), np.nan) if self._is_refuted else self._pivoting.solve(rhs)

    def close(self) -> None:
        for solver in (self._quick, self._pivoting):
            if solver:
                solver.close()
        self._quick = self._pivoting = None

    def _in_fixed_order(self, upper: bsr_array, is_row: Mask) -> QuasiDefinite:
        from nlpipm.backends.banded import BandedLu, find_band  # these load SciPy's LAPACK

        entries, slots = unblocked(upper)
        band = find_band(entries)
        counts = 1.0 + band.reach + band.border  # a bound, at a tenth of the cost of an ordering
        if counts @ counts > THIN * counts.sum():
            counts = column_counts(entries)
        is_chain = band.reach.max() + band.border <= WIDEST_BAND and band.border < len(counts)
        make_lu = partial(BandedLu, entries, band) if is_chain else None
        return QuasiDefinite(entries, slots, is_row, self._kernel(counts), make_lu)

    def _kernel(self, counts: Vector) -> Backend:
        """By the lengths of the factor's columns."""
        work = counts @ counts
        if DENSE_SPEED * work >= len(counts) ** 3 / 3:
            from nlpipm.backends import dense

            if dense.IS_AVAILABLE:
                return dense.Dense()
        if work <= THIN * counts.sum():
            from nlpipm.backends.simplicial import Simplicial

            return Simplicial()
        return self._make_supernodal() if self._make_supernodal else Multifrontal()

    def _give_up(self) -> None:
        """The fixed order sits out twice as many factorisations after each failure."""
        self._rest, self._next_rest = self._next_rest - 1, 2 * self._next_rest

    def _factorise_with_pivoting(self) -> Factorisation:
        if self._pivoting is None:
            self._pivoting = Multifrontal()
            self._pivoting.analyse(self._upper)
        self._is_refuted = False
        return self._pivoting.factorise(self._upper)
