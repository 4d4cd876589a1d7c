"""Derivatives of a solution by parameters, forward and adjoint.

The solution y = (x, lam, pi, z_lower, z_upper) has one condition for each of its entries:
F = (grad L, g, h, lower - x, x - upper) is zero, except in the inactive rows, whose multipliers
are zero instead. So dy/dp = -S dF/dp, where S inverts the KKT matrix of the active rows. S is
symmetric, so a forward and an adjoint product are the same solve.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nlpipm.arrays import Mask, Vector, largest, probe
from nlpipm.evaluation.hessians import Hessian
from nlpipm.evaluation.iterate import Direction, Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.kernels.coordinates import Coordinates
from nlpipm.kkt.condensed import CondensedMatrix
from nlpipm.kkt.regularisation import Regulariser
from nlpipm.kkt.system import KktSystem

HARMLESS_SHIFT = 1e-8
"""A larger shift of the Hessian means that the minimum is not strict."""
UNCLEAR = 1e-3
"""A slack or a multiplier counts as zero if a Newton step leaves less than this share of it."""
SHARPENING = 1e-6
"""Multiplies the slack or the multiplier of an unclear row, to make it active or inactive."""
MAX_GUESSES = 4
"""Each guess at the active rows costs a factorisation."""
MAX_REFINEMENTS = 4
"""Each costs a solve, and takes out most of what the barrier adds to the matrix."""
NOISE = 1e-6
"""The relative error that is accepted in a solve."""


class Sensitivity(NamedTuple):
    """Derivatives of the solution along a change in the right-hand sides."""

    x: Vector
    lam: Vector
    pi: Vector
    objective: float


class SolvedSystem:
    """The KKT system at a solution. The loop's last factors belong to the point before it, so
    they are renewed on the same analysis, when the first derivative is asked for."""

    def __init__(self, problem: ScaledProblem, matrix: CondensedMatrix, point: Iterate) -> None:
        self._problem, self._matrix, self._point = problem, matrix, point
        self._weak: Mask | None = None

    def derivative(self, by: Any, of: Any) -> Vector:
        """See `Solver.derivative`."""
        if self._weak is None:
            self._prepare()
        assert self._weak is not None
        of = sparse.identity(self._length, format="csr") if of is None else of
        shapes = np.shape(of), np.shape(by)
        if tuple(map(len, shapes)) != (2, 2) or not shapes[0][1] == shapes[1][0] == self._length:
            raise ValueError(
                f"`of` needs {self._length} columns and `by` as many rows, one for each entry of "
                f"(x, lam, pi, z_lower, z_upper), but their shapes are {shapes[0]} and {shapes[1]}"
            )
        is_adjoint = of.shape[0] < by.shape[1]
        left, right = (by.T, of.T) if is_adjoint else (of, by)
        found, noise = self._product(left, right)
        if self._weak.any():  # The two sides of a kink have these rows active and inactive.
            self._factorise(self._active ^ self._weak)
            other = self._product(left, right)[0]
            found[~(np.abs(found - other) <= UNCLEAR * np.abs(found) + noise)] = np.nan
        if missing := np.count_nonzero(np.isnan(found)):
            warnings.warn(
                f"{missing} of {found.size} derivatives do not exist, and are NaN: a limit is just "
                "becoming active, active constraints are dependent, or the solution is not unique",
                RuntimeWarning,
                stacklevel=3,
            )
        return found.T if is_adjoint else found

    def _product(self, left: Any, right: Any) -> tuple[Vector, Vector]:
        """-left S right, and the size of the noise in each of its entries."""
        null = self._null_vector()
        count, sizes = right.shape[1], np.zeros(left.shape[0])
        if null is not None or self._weak is None or self._weak.any():  # only they need the sizes
            generic = self._unscaled(probe(len(self._places)))
            sizes = np.abs(left @ generic)
        found, lengths = np.empty((left.shape[0], count)), np.empty(count)
        for j in range(count):
            column = right @ (np.arange(count) == j).astype(float)
            solved = self._solve(column[self._places] * self._units * self._problem.objective_scale)
            found[:, j], lengths[j] = left @ self._unscaled(solved), largest(solved)
        if null is not None:
            # An output that moves along the null space is not unique. A parameter that pushes
            # along it makes the solution jump.
            found[np.abs(left @ null) > 10 * NOISE * sizes] = np.nan
            found[:, np.abs(right.T @ null) > 10 * NOISE * np.abs(right.T @ generic)] = np.nan
        return found, NOISE * np.outer(sizes, lengths)

    def _prepare(self) -> None:
        """Find the active rows, and the weakly active ones, whose multipliers are zero too."""
        problem, point = self._problem, self._point
        if not problem.is_exact:
            raise ValueError("a sensitivity needs the problem's hessian, not an approximation")
        self._hessian = problem.hessian(point)
        self._map_to_user()
        # A step towards zero products keeps an active row's multiplier and removes an inactive
        # row's, in any units. Where it does neither, the row is tried as one or the other.
        self._unclear = np.zeros(len(point.s), bool)
        self._factorise(self._unclear)
        kept = 1 + self._newton_step().z
        self._active = kept > 0.5
        self._unclear = np.minimum(np.abs(kept), np.abs(kept - 1)) > UNCLEAR
        left = np.ones(len(kept))
        for _ in range(MAX_GUESSES if self._unclear.any() else 0):
            self._factorise(self._active ^ (left < -UNCLEAR))
            step = self._newton_step()
            left = 1 + np.where(self._active, step.z, step.s)
            self._unclear |= left < UNCLEAR
            if not (left < -UNCLEAR).any():
                break
        self._weak = (left < UNCLEAR) | (np.maximum(point.s, point.z) < NOISE * UNCLEAR)
        self._unclear |= self._weak

    def _map_to_user(self) -> None:
        """Where each entry of the scaled (x, lam, z, multipliers of fixed variables) lies in y,
        and the factor that takes it to the user's units."""
        problem, size = self._problem, self._problem.size
        rows = problem.lazy.kept if problem.lazy else np.arange(problem.inequalities)
        first_row = size + problem.equalities
        first_bound = first_row + (problem.lazy.rows if problem.lazy else len(rows))
        self._fixed = np.flatnonzero(problem.fixed)
        self._fixed_sign = np.where(self._point.remainder[self._fixed] >= 0, -1.0, 1.0)
        bounded = np.concatenate([problem.bounded, self._fixed])
        is_upper = np.concatenate([problem.bound_sign, self._fixed_sign]) > 0
        self._length = first_bound + 2 * size
        self._places = np.concatenate(
            [np.arange(first_row), first_row + rows, first_bound + bounded + size * is_upper]
        )
        sizes = np.broadcast_to(problem.x_scale, size)
        duals = np.concatenate([problem.row_scale, 1 / sizes[bounded]]) / problem.objective_scale
        self._units = np.concatenate([sizes, duals])
        self._ends = [size, first_row, first_row + len(self._point.s)]

    def _unscaled(self, scaled: Vector) -> Vector:
        whole = np.zeros(self._length)
        whole[self._places] = scaled * self._units
        return whole

    def _factorise(self, active: Mask) -> None:
        point, self._active = self._point, active
        s = np.where(self._unclear & active, SHARPENING * point.s, point.s)
        z = np.where(self._unclear & ~active, SHARPENING * point.z, point.z)
        point = Iterate(point.values, point.derivatives, s, point.lam, z, self._problem.movable)
        self._kkt = KktSystem(self._problem, self._matrix, point, Hessian(self._hessian))
        self._null: Vector | None = None
        is_sound = Regulariser().solve(self._kkt, lambda: True)
        if not is_sound or self._kkt.shifts.primal > HARMLESS_SHIFT:
            self._weak = None
            raise ValueError("the solution is not a strict minimum, so it has no sensitivity")

    def _newton_step(self) -> Direction:
        point = self._kkt.point
        return self._kkt.solve(-point.products, point.dual_residual, point.g, point.slack_residual)

    def _null_vector(self) -> Vector | None:
        """A generic vector of the exact matrix's null space, if it has one. It is what remains of
        a random error after refinement."""
        if self._null is None:
            zero = np.zeros(len(self._places))
            self._null = np.random.default_rng(0).uniform(-1, 1, len(zero))
            for _ in range(MAX_REFINEMENTS):
                if largest(self._null) > UNCLEAR:
                    self._null = self._refined(self._null, zero)
        return self._unscaled(self._null) if largest(self._null) > UNCLEAR else None

    def _solve(self, change: Vector) -> Vector:
        solved = np.zeros(len(change))
        for _ in range(MAX_REFINEMENTS):
            earlier, solved = solved, self._refined(solved, change)
            if largest(solved - earlier) <= 10 * NOISE * largest(solved):
                break
        return solved

    def _refined(self, solved: Vector, change: Vector) -> Vector:
        """One step towards the exact system's solution, on the factors of the barrier's."""
        x, lam, z, _ = np.split(solved.copy(), self._ends)
        dual, g, h, moved = np.split(change, self._ends)
        _, jg, jh = self._point.derivatives
        x[self._fixed] = -self._fixed_sign * moved
        z *= self._active
        step = self._kkt.solve(
            np.zeros(len(z)),
            self._stationarity(x, lam, z, dual) * self._problem.movable,
            jg.add_product(x, g.copy()),
            jh.add_product(x, h.copy()) * self._active,
        )
        x, lam, z = x + step.x, lam + step.lam, z + step.z * self._kkt.point.z * self._active
        held = -self._fixed_sign * self._stationarity(x, lam, z, dual)[self._fixed]
        return np.concatenate([x, lam, z, held])

    def _stationarity(self, x: Vector, lam: Vector, z: Vector, change: Vector) -> Vector:
        rows, columns, values = self._hessian
        total = self._hessian.add_product(x, change.copy())
        Coordinates(columns, rows, values * (rows != columns)).add_product(x, total)
        _, jg, jh = self._point.derivatives
        return jh.add_transposed_product(z, jg.add_transposed_product(lam, total))
