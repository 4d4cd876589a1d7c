"""The Newton equations at one point, solved on one factorisation.

    (H + dw I) dx + Jg' dlam + Jh' dz = -dual
    Jg dx - dc dlam                   = -g
    Jh dx + ds - dh dz                = -slack
    z ds + s dz                       =  change in the products

dw, dc and dh are the `Shifts`. Slacks and their multipliers are eliminated, which leaves the
condensed matrix.
"""

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.evaluation.hessians import Hessian
from nlpipm.evaluation.iterate import Direction, Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.kernels import newton_kernels as kernels
from nlpipm.kernels import vector_kernels
from nlpipm.kkt.condensed import CondensedMatrix, Inertia
from nlpipm.kkt.layout import Shape
from nlpipm.kkt.shifts import Shifts

STEEP = 300.0
"""A row with a larger norm gets a larger dh, since its weight is multiplied by the norm squared."""
REFINE_ABOVE = 1e-6
"""The residual of a solve, relative to its right-hand side, from which it is refined."""
MAX_REFINEMENTS = 5
"""Each costs a solve, and must halve the residual to earn the next."""

largest, dot = vector_kernels.largest, vector_kernels.dot


class KktSystem:
    def __init__(
        self, problem: ScaledProblem, matrix: CondensedMatrix, point: Iterate, hessian: Hessian
    ) -> None:
        self.point, self.hessian = point, hessian
        self._problem, self._matrix = problem, matrix
        _, self._jg, self._jh = point.derivatives

    def factorise(self, shifts: Shifts) -> Inertia:
        problem, point, hessian, jg, jh = (
            self._problem, self.point, self.hessian.triangle, self._jg, self._jh
        )  # fmt: skip
        self.shifts, self._scale, self.error = shifts, 0.0, 0.0
        """`error` is the worst relative residual of the solves that were checked."""
        self._needs_refinement: bool | None = None
        self._woodbury: tuple[Vector, Vector] | None = None
        self._inverse_slack, self._weights = kernels.weights(
            point.s, point.z, jh, problem.inequalities, shifts.inequality, STEEP
        )
        sizes = problem.fixed, problem.equalities, len(point.s), problem.groups
        self._matrix.prepare(Shape(hessian[:2], jg[:2], jh[:2], *sizes))
        return self._matrix.factorise(point, hessian.values, self._weights, shifts)

    def solve(
        self,
        change: Vector,
        dual: Vector | None = None,
        g: Vector | None = None,
        slack: Vector | None = None,
    ) -> Direction:
        """Solve the equations above; a residual left out is zero.

        The first solve on a factorisation is checked. Later ones are only if it needed refining.
        """
        no_dual, no_g, no_slack = self._problem.zeros
        is_corrector = dual is None
        dual, g = no_dual if dual is None else dual, no_g if g is None else g
        slack = no_slack if slack is None else slack
        direction = self._solve_once(change, dual, g, slack)
        if self._needs_refinement is False:
            return direction
        scale = max(largest(change), largest(dual), largest(g), largest(slack), 1e-300)
        # A corrector need be no more accurate than the direction that it joins.
        self._scale = max(scale, self._scale) if is_corrector else scale
        return self._refined(direction, dual, g)

    def curvature(self, direction: Direction) -> float:
        """dx'(H + Jh'W Jh + dw I) dx"""
        (no_dual, no_g, no_slack), dx = self._problem.zeros, direction.x
        image = self._residual(Direction(dx, no_slack, no_g, no_slack), no_dual, no_g)[0]
        moved = self._jh.add_product(dx, np.zeros(len(no_slack)))
        return dot(dx, image) + dot(moved**2, self._weights)

    def _refined(self, direction: Direction, dual: Vector, g: Vector) -> Direction:
        *residual, error = self._residual(direction, dual, g)
        goal, zero = REFINE_ABOVE * self._scale, self._problem.zeros[2]
        if self._needs_refinement is None:
            self._needs_refinement = not error <= goal
        for _ in range(MAX_REFINEMENTS if error > goal else 0):
            refined = direction.plus(self._solve_once(zero, residual[0], residual[1], zero))
            previous, (*residual, refined_error) = error, self._residual(refined, dual, g)
            if refined_error < error:
                direction, error = refined, refined_error
            if not goal < refined_error < 0.5 * previous:
                break
        if not error <= self.error * self._scale:
            self.error = error / self._scale
        return direction

    def _solve_once(self, change: Vector, dual: Vector, g: Vector, slack: Vector) -> Direction:
        point, jh, kept = self.point, self._jh, self._matrix.layout.kept_rows
        rhs, offset = kernels.right_side(change, dual, g, slack, jh, point.z, self._weights, kept)
        solution = self._matrix.solve(rhs)
        if self.hessian.low_rank is not None:
            solution = self._with_low_rank(solution, *self.hessian.low_rank)
        ds, dz = kernels.recovered(
            solution, offset, change, jh, point.z, point.products, self._inverse_slack, kept
        )
        size = len(dual)
        return Direction(solution[:size], ds, solution[size : size + len(g)], dz)

    def _with_low_rank(self, solution: Vector, vectors: Vector, signs: Vector) -> Vector:
        """Account for the Hessian's low-rank part, by the Woodbury identity."""
        size = self._problem.size
        if self._woodbury is None:
            padded = np.pad(vectors, ((0, 0), (0, len(solution) - size)))
            solved = np.array([self._matrix.solve(vector) for vector in padded])
            capacitance = np.nan_to_num(np.diag(signs) + vectors @ solved[:, :size].T)
            self._woodbury = solved, np.linalg.pinv(capacitance).astype(np.float64)
        solved, inverse = self._woodbury
        return solution - (inverse @ (vectors @ solution[:size])) @ solved

    def _residual(self, d: Direction, dual: Vector, g: Vector) -> tuple[Vector, Vector, float]:
        """Of the first two block rows, with its largest entry. The others hold by construction."""
        triangle, low_rank = self.hessian
        if low_rank is not None:
            dual = dual + low_rank.times(d.x)
        matrices = triangle, self._jg, self._jh, self._matrix.diagonal
        top, bottom = kernels.newton_residual(
            d.x, d.lam, d.z, dual, g, *matrices, self.point.z, self._problem.movable
        )
        return top, bottom, max(largest(top), largest(bottom))
