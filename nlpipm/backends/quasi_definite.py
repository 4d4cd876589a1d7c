"""Make any order of pivots safe, and refine away the change that this takes.

A matrix [H J'; J -C] with H and C positive definite can be factorised in any order (Vanderbei).
So each zero on the diagonal is moved a little, in proportion to the entries around it, and those
factors precondition a Krylov method on the true matrix. Mostly its first step is enough.
A long chain magnifies the moves: there they give only the inertia, and a banded LU the solves.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import bsr_array, csr_array

from nlpipm.arrays import Indices, Mask, Vector, dot, largest
from nlpipm.backends.contract import Backend, Factorisation

if TYPE_CHECKING:
    from nlpipm.backends.banded import BandedLu

FIRST_FLOOR, LOWEST_FLOOR, HIGHEST_FLOOR = 1e-6, 1e-14, 1e-4
"""The least diagonal of a variable, relative to a typical one. A lower floor needs rows moved
further, so it follows whichever of the two disturbed the last solve less."""
ROW_MOVE, ROUND_OFF = 1e-12, 1e-15
"""Relative to the pivot that a row has after typical variables, and after its own. More takes
more refinement, above all on long chains; less lets round-off swamp the pivots."""
ACCURATE = 1e-6
"""The residual, relative to the right-hand side, at which refinement stops."""
MOST_STEPS, MOST_CORRECTIONS = 6, 20
"""Of refinement, in one solve and on one factorisation; beyond them, pivoting is cheaper."""
STEPS_BEFORE_LU = 2
"""A solve with a banded LU costs about as much as this many more steps."""
LU_SHARE = 1e-3
"""Of the rows' moves, which an LU needs only where rows are dependent."""
_SAMPLE = 500


class QuasiDefinite:
    """`entries` and `slots` are those of `unblocked`, and `kernel` factorises in a fixed order."""

    def __init__(
        self,
        entries: csr_array,
        slots: Indices | slice,
        is_row: Mask,
        kernel: Backend,
        make_lu: "Callable[[], BandedLu] | None" = None,
    ) -> None:
        self._upper, self._slots, self._is_row, self._kernel = entries, slots, is_row, kernel
        self._lower = entries.T  # shares the values
        self._moved = bsr_array(
            (entries.data.reshape(-1, 1, 1).copy(), entries.indices, entries.indptr), entries.shape
        )
        self._on_diagonal = entries.indptr[:-1].astype(np.intp)
        rows = np.repeat(np.arange(len(is_row)), np.diff(entries.indptr))
        self._coupling = np.flatnonzero(is_row[rows] != is_row[entries.indices])
        ends = rows[self._coupling], entries.indices[self._coupling]
        self._row, self._variable = np.where(is_row[ends[0]], ends, ends[::-1])
        self._variables = np.flatnonzero(~is_row)
        self._is_analysed = False
        self.floor = HIGHEST_FLOOR if make_lu else FIRST_FLOOR
        self._make_lu = make_lu
        self._lu: BandedLu | None = None

    def factorise(self, upper: bsr_array) -> Factorisation:
        values, moved = self._upper.data, self._moved.data.reshape(-1)
        moved[:] = values[:] = upper.data.reshape(-1)[self._slots]
        self._diagonal = values[self._on_diagonal]
        self._moves = self._chosen_moves()
        moved[self._on_diagonal] = self._diagonal + self._moves
        if not self._is_analysed:
            self._kernel.analyse(self._moved)
            self._is_analysed = True
        self._corrections: list[tuple[Vector, Vector]] = []
        self._is_trusted = self.has_pivoted = False
        """With an LU's pivots, a solve that is still poor is the fault of the matrix."""
        self._precondition: Callable[[Vector], Vector] | None = None
        found = self._kernel.factorise(self._moved)
        # Only round-off can leave fewer negative pivots than there are rows.
        is_swamped = (found.negative or 0) < len(self._is_row) - len(self._variables)
        return Factorisation(singular=True) if is_swamped else found

    def solve(self, rhs: Vector) -> tuple[Vector, float]:
        """The solution and its relative residual, by generalised conjugate residuals.

        The corrections serve every solve on these factors. If the first needs none, the rest go
        unchecked.
        """
        self._precondition = self._precondition or self._best_factors()
        solution = self._precondition(rhs)
        if self._is_trusted or not (scale := largest(rhs)):
            return solution, 0.0
        residual, corrections, used = rhs - self._times(solution), self._corrections, 0
        most = min(len(corrections) + MOST_STEPS, MOST_CORRECTIONS)
        while (error := largest(residual) / scale) > ACCURATE and used < most:
            if self._make_lu and not self._lu and used >= STEPS_BEFORE_LU:
                self._lu, self._precondition, self._corrections = self._make_lu(), None, []
                return self.solve(rhs)
            if not corrections and not self._make_lu:
                self._balance(solution)
            if used == len(corrections):
                corrections.append(self._correction(residual))
            step, image = corrections[used]
            weight = dot(image, residual)
            solution += weight * step
            residual -= weight * image
            used += 1
        self._is_trusted = not corrections
        return solution, error

    def close(self) -> None:
        self._kernel.close()

    def _chosen_moves(self) -> Vector:
        sizes = np.abs(self._diagonal)
        curved = sizes[self._variables]
        curved = curved[curved > 0]
        sample = np.sort(curved[:: len(curved) // _SAMPLE + 1])
        typical = min(max(sample[len(sample) // 2], 1e-8), 1.0) if len(sample) else 1.0
        floor = self.floor * typical
        # A row's move must also outlast the round-off from a flat variable that comes before it.
        weights = ROW_MOVE / np.maximum(sizes, typical) + ROUND_OFF / np.maximum(sizes, floor)
        shares = self._upper.data[self._coupling] ** 2 * weights[self._variable]
        dual = np.bincount(self._row, shares, len(sizes))
        return np.where(self._is_row, -np.where(dual > 0, dual, ROW_MOVE), floor * (sizes < floor))

    def _best_factors(self) -> Callable[[Vector], Vector]:
        if self._lu:
            values = self._upper.data.copy()
            values[self._on_diagonal] += LU_SHARE * np.minimum(self._moves, 0.0)
            if self._lu.factorise(values):
                self.has_pivoted = True
                return self._lu.solve
        return self._kernel.solve

    def _balance(self, solution: Vector) -> None:
        """Even out the energy that the two kinds of move add along `solution`."""
        energy = self._moves * solution**2
        primal, dual = energy[self._variables].sum(), -energy[self._is_row].sum()
        if primal > 0:
            wanted = self.floor * np.clip(np.sqrt(dual / primal), 1e-4, 1e2)
            self.floor = min(max(wanted, LOWEST_FLOOR), HIGHEST_FLOOR)

    def _times(self, x: Vector) -> Vector:
        return self._upper @ x + self._lower @ x - self._diagonal * x

    def _correction(self, residual: Vector) -> tuple[Vector, Vector]:
        """A step and its image, which has unit length and is orthogonal to the earlier ones."""
        assert self._precondition is not None
        step = self._precondition(residual)
        image = self._times(step)
        for earlier_step, earlier_image in self._corrections:
            overlap = dot(earlier_image, image)
            step -= overlap * earlier_step
            image -= overlap * earlier_image
        length = np.sqrt(dot(image, image)) or 1.0
        return step / length, image / length
