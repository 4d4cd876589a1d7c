"""The Newton equations at one point, solved on one factorisation.

    (H + dw I) dx + Jg' dlam + Jh' dz = -dual
    Jg dx - dc dlam                   = -g
    Jh dx + ds - softness dz          = -slack
    z ds + s dz                       =  change in the products

Slacks and their multipliers are eliminated, which leaves the condensed matrix.
"""

import numpy as np

from nlpipm.arrays import Vector, dot, largest
from nlpipm.backends.contract import Factorisation
from nlpipm.evaluation.coordinates import Coordinates
from nlpipm.evaluation.hessians import Hessian
from nlpipm.evaluation.iterate import Direction, Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.kkt.condensed import CondensedMatrix, Shifts
from nlpipm.kkt.layout import Shape
from nlpipm.problem import Pattern

SOFTNESS = 1e-8
"""Caps a condensed weight z/s at its inverse; beyond that, round-off would swamp the Hessian."""
STEEP = 300.0
"""The slope above which a row needs a lower cap, since its weight is multiplied by the square."""
REFINE_ABOVE = 1e-6
REJECT_ABOVE = 1e-2
"""Both bound the residual of a solve, relative to its right-hand side."""
MAX_REFINEMENTS = 5
"""Each costs a solve, and must halve the residual to earn the next."""


def _softness(jh: Coordinates, count: int, least: float) -> Vector | float:
    if largest(jh.values) <= STEEP:
        return least
    squares = np.bincount(jh.rows, jh.values**2, count)[:count]
    return least * np.maximum(squares / STEEP**2, 1.0)


class KktSystem:
    def __init__(
        self,
        problem: ScaledProblem,
        matrix: CondensedMatrix,
        point: Iterate,
        hessian: Hessian,
        softness: float = SOFTNESS,
    ) -> None:
        self.point = point
        self._problem, self._matrix, self.hessian = problem, matrix, hessian
        _, self._jg, self._jh = point.derivatives
        count, softened = problem.inequalities, point.s.copy()
        softened[:count] += _softness(self._jh, count, softness) * np.minimum(point.z[:count], 1.0)
        self._inverse_slack = 1.0 / softened
        self._weights = point.z * self._inverse_slack
        self._inverse_products, self._inverse_z = 1.0 / point.products, 1.0 / point.z

    def factorise(self, shifts: Shifts) -> Factorisation:
        self.shifts = shifts
        self._needs_refinement: bool | None = None
        self._scale = self.error = 0.0
        """The worst relative residual of the solves that were checked."""
        self._woodbury: tuple[Vector, Vector] | None = None
        problem, patterns = self._problem, (self.hessian.triangle, self._jg, self._jh)
        hessian, jg, jh = (Pattern(part.rows, part.columns) for part in patterns)
        counts, groups = (problem.equalities, len(self._weights)), problem.source.structure.groups
        self._matrix.prepare(Shape(hessian, jg, jh, problem.fixed, *counts, groups))
        return self._matrix.factorise(
            self.hessian.triangle, self.point.derivatives, self._weights, shifts
        )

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
        direction = self._solve_once(change, dual, g, slack)
        if self._needs_refinement is False:
            return direction
        size = self._problem.size
        scale = max(largest(part) for part in (change, dual, g, slack) if part is not None)
        if dual is None:  # a corrector need be no more accurate than the direction that it joins
            dual, scale = np.zeros(size), max(scale, self._scale, 1e-300)
        else:
            scale = self._scale = max(scale, 1e-300)
        g = np.zeros(self._problem.equalities) if g is None else g

        residual = self._residual(direction, dual, g)
        error = largest(residual) / scale
        if self._needs_refinement is None:
            self._needs_refinement = not error <= REFINE_ABOVE
        for _ in range(MAX_REFINEMENTS):
            if not error > REFINE_ABOVE:
                break
            fix = self._solve_once(np.zeros(len(change)), residual[:size], residual[size:], None)
            refined = direction.plus(fix)
            residual = self._residual(refined, dual, g)
            previous, refined_error = error, largest(residual) / scale
            if refined_error < error:
                direction, error = refined, refined_error
            if not refined_error < 0.5 * previous:
                break
        if not error <= self.error:
            self.error = error
        return direction

    def curvature(self, direction: Direction) -> float:
        """dx'(H + Jh'W Jh + dw I) dx"""
        moved = self._jh.add_product(direction.x, np.zeros(len(self._weights)))
        return dot(direction.x, self._hessian_times(direction.x)) + dot(moved**2, self._weights)

    def _solve_once(
        self, change: Vector, dual: Vector | None, g: Vector | None, slack: Vector | None
    ) -> Direction:
        point, layout = self.point, self._matrix.layout
        size, end = len(point.x), len(point.x) + len(point.g)
        # The relative change in z is (Jh dx + offset) / s.
        offset = change * self._inverse_z
        if slack is not None:
            offset += slack
        pull = offset * self._weights
        rhs = np.zeros(layout.unknowns + 1)
        if dual is not None:
            rhs[:size] = dual
        if g is not None:
            rhs[size:end] = g
        if len(kept := layout.kept_rows):
            rhs[end:-1], pull[kept] = offset[kept], 0.0
        self._jh.add_transposed_product(pull, rhs)

        solution = self._solve_condensed(-rhs)
        dz = self._jh.add_product(solution, offset)
        dz *= self._inverse_slack
        if len(kept):
            dz[kept] = solution[end:] / point.z[kept]
        ds = change * self._inverse_products
        ds -= dz
        return Direction(solution[:size], ds, solution[size:end], dz)

    def _solve_condensed(self, rhs: Vector) -> Vector:
        """Adds the Hessian's low-rank part, if any, by the Woodbury identity."""
        solution = self._matrix.solve(rhs)
        if self.hessian.low_rank is None:
            return solution
        vectors, signs = self.hessian.low_rank
        size = self._problem.size
        if self._woodbury is None:
            solved = np.array(
                [self._matrix.solve(np.pad(v, (0, len(rhs) - size))) for v in vectors]
            )
            capacitance = np.nan_to_num(np.diag(signs) + vectors @ solved[:, :size].T)
            self._woodbury = solved, np.linalg.pinv(capacitance).astype(np.float64)
        solved, inverse = self._woodbury
        return solution - (inverse @ (vectors @ solution[:size])) @ solved

    def _hessian_times(self, x: Vector) -> Vector:
        rows, columns, values = self.hessian.triangle
        product = self.hessian.triangle.add_product(x, self._matrix.proximal * x)
        Coordinates(columns, rows, values * self._matrix.layout.off_diagonal).add_product(
            x, product
        )
        if self.hessian.low_rank is not None:
            product += self.hessian.low_rank.times(x)
        return product

    def _residual(self, direction: Direction, dual: Vector, g: Vector) -> Vector:
        """Of the first two block rows; the others hold by construction."""
        top = self._hessian_times(direction.x) + dual
        self._jg.add_transposed_product(direction.lam, top)
        self._jh.add_transposed_product(direction.z * self.point.z, top)
        bottom = self._jg.add_product(direction.x, g - self._matrix.dual * direction.lam)
        return np.concatenate([top * self._problem.movable, bottom])
