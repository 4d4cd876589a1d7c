"""The workspace of the linear algebra: fill the condensed matrix, factorise it, and solve."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.backends.contract import Backend
from nlpipm.evaluation.clock import Clock
from nlpipm.evaluation.iterate import Iterate
from nlpipm.kernels import newton_kernels as kernels
from nlpipm.kernels.newton import Elimination
from nlpipm.kkt.layout import Layout, Shape
from nlpipm.kkt.shifts import Shifts


class Inertia(NamedTuple):
    singular: bool
    surplus: int | None = None
    """The negative eigenvalues beyond those that a minimum has, if the back end counts them."""


class CondensedMatrix:
    """Owns a layout and a back end, and keeps both for as long as the shape holds."""

    def __init__(self, make_backend: Callable[[], Backend]) -> None:
        self.backend = make_backend()
        self._has_layout = self._is_analysed = self.knows_inertia = False
        self._shifts: Shifts | None = None
        self.clock = Clock()

    def prepare(self, shape: Shape) -> None:
        if self._has_layout and shape.matches(self.layout.shape):
            self.layout.shape = shape  # The next comparison is then one of identity.
        elif not (self._has_layout and self.clock.run("assembly", self.layout.adopt, shape)):
            self.layout: Layout = self.clock.run("assembly", Layout, shape)
            self._has_layout, self._is_analysed, self._shifts = True, False, None

    def factorise(
        self, point: Iterate, hessian: Vector, weights: Vector, shifts: Shifts
    ) -> Inertia:
        layout, run = self.layout, self.clock.run
        eliminated = run("assembly", self._assemble, point, hessian, weights, shifts)
        if eliminated is None:  # No back end may see a NaN.
            return Inertia(singular=True)
        if not self._is_analysed:
            run("analysis", self.backend.analyse, layout.matrix)
            self._is_analysed = True
        singular, negative = run("factorisation", self.backend.factorise, layout.matrix)
        self.knows_inertia = negative is not None
        surplus = None if negative is None else negative + eliminated - layout.rows
        return Inertia(singular, surplus)

    def solve(self, rhs: Vector) -> Vector:
        """`rhs` has an entry for each unknown, and is overwritten."""
        reduced = kernels.reduced(rhs, self._factors, self.layout.unknown_at)
        solved = self.clock.run("solves", self.backend.solve, reduced)
        return kernels.expanded(solved, rhs, self._factors, self.layout.position)

    def close(self) -> None:
        self.backend.close()
        self._has_layout = False

    def _assemble(
        self, point: Iterate, hessian: Vector, weights: Vector, shifts: Shifts
    ) -> int | None:
        """The number of negative pivots that were eliminated, or None for a matrix with a NaN."""
        layout, kept = self.layout, self.layout.kept_rows
        if shifts.primal or shifts != self._shifts:
            self._shifts, self.diagonal = shifts, self._diagonal(shifts, point.x)
        if len(kept):
            self.diagonal[-len(kept) :] = -1.0 / weights[kept]
        (_, jg, jh), data = point.derivatives, layout.data
        if not kernels.assemble(data, layout.slots, self.diagonal, hessian, jg.values, jh, weights):
            return None
        self._factors: list[tuple[Elimination, Vector, Vector]] = []
        negative = 0
        for step in layout.eliminations:
            pivots, ratios, count = kernels.eliminate(layout.data, step)
            if count < 0:
                return None
            self._factors.append((step, pivots, ratios))
            negative += count
        return negative

    def _diagonal(self, shifts: Shifts, x: Vector) -> Vector:
        layout, size = self.layout, len(x)
        diagonal = np.empty(layout.unknowns)
        diagonal[:size], diagonal[size:] = shifts.on_hessian(x), -shifts.dual
        for step in layout.eliminations:
            diagonal[step.variables] += shifts.eliminated
        diagonal[layout.stranded] -= shifts.stranded
        return diagonal
