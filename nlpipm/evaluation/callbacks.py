"""Turn a user's callbacks into a structured problem, checking all that they return."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nlpipm.arrays import Indices, Matrix, Vector, largest, scatter_add
from nlpipm.evaluation.bounds import barely_inside, require_start
from nlpipm.evaluation.coercion import as_array, as_bounds, as_constraints, as_shaped, as_vector
from nlpipm.kernels.coordinates import Coordinates
from nlpipm.problem import Pattern, Problem, Structure

JACOBIAN_OF = {"equalities": "equality_jacobian", "inequalities": "inequality_jacobian"}
CALLBACKS = ("objective", "gradient", "hessian", *JACOBIAN_OF, *JACOBIAN_OF.values())


def _entries(name: str, matrix: Matrix, shape: tuple[int, int]) -> Coordinates:
    matrix = as_shaped(name, matrix, *shape)
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        return Coordinates(rows, columns, matrix[rows, columns])
    coo = matrix.tocoo()
    return Coordinates(coo.row.astype(np.intp), coo.col.astype(np.intp), as_array(name, coo.data))


class _GrowingPattern:
    """The union of all the positions seen so far."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._keys = self._last_keys = self._last_slots = np.empty(0, np.intp)
        self.pattern = Pattern(self._keys, self._keys)

    def slots(self, rows: Indices, columns: Indices) -> Indices:
        keys = rows * self._width + columns
        if not np.array_equal(keys, self._last_keys):
            union = np.sort(np.concatenate([self._keys, keys]))
            union = union[np.diff(union, prepend=-1) > 0]
            if len(union) > len(self._keys):
                self._keys, self.pattern = union, Pattern(*np.divmod(union, self._width))
            self._last_keys, self._last_slots = keys, np.searchsorted(union, keys)
        return self._last_slots

    def __len__(self) -> int:
        return len(self._keys)


def _check_symmetry(pattern: Pattern, upper: Vector, lower: Vector) -> None:
    """Both arguments hold the diagonal, and one triangle each."""
    gap = np.abs(upper - lower)
    if not gap.any() or not np.isfinite(gap).all():
        return
    off_diagonal = pattern.rows != pattern.columns
    is_triangle = not (upper[off_diagonal].any() and lower[off_diagonal].any())
    # Differenced Hessians are a little asymmetric; a missing triangle is an error at any size.
    if gap.max() > (1e-12 if is_triangle else 1e-3) * max(largest(upper), largest(lower), 1e-3):
        k = gap.argmax()
        i, j = pattern.rows[k], pattern.columns[k]
        raise ValueError(
            f"hessian is not symmetric: entry ({i}, {j}) is {upper[k]:.6g} but ({j}, {i}) is "
            f"{lower[k]:.6g}; return the whole matrix, not one triangle"
        )


class CallbackProblem:
    """A `StructuredProblem` whose `structure` is replaced whenever a pattern grows."""

    def __init__(self, problem: Problem) -> None:
        self.x0 = as_vector("x0", problem.x0)
        size = len(self.x0)
        self.lower, self.upper = as_bounds(problem.lower, problem.upper, size)
        require_start(self.x0)
        for function, jacobian in JACOBIAN_OF.items():
            if getattr(problem, function) is None and getattr(problem, jacobian) is not None:
                raise ValueError(f"{jacobian} is given without {function}")

        for name in CALLBACKS:
            given = getattr(problem, name)
            if not callable(given) and (given is not None or name == "objective"):
                raise TypeError(f"{name} must be a function, not {type(given).__name__}")

        self._problem = problem
        inside = barely_inside(self.x0, self.lower, self.upper)
        self._equalities = len(self._constraints("equalities", inside, None))
        self._inequalities = len(self._constraints("inequalities", inside, None))
        self._jacobian, self._hessian = _GrowingPattern(size), _GrowingPattern(size)
        self.structure = self._current_structure()

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective = as_array("objective", self._problem.objective(x.copy()))
        if objective.size != 1:
            raise ValueError(f"objective has shape {objective.shape}, expected a scalar, ()")
        g = self._constraints("equalities", x, self._equalities)
        h = self._constraints("inequalities", x, self._inequalities)
        return objective.item(), np.concatenate([g, h])

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        assert self._problem.gradient is not None
        gradient = as_vector("gradient", self._problem.gradient(x.copy()), len(x))
        g = self._jacobian_entries("equality_jacobian", x, self._equalities)
        h = self._jacobian_entries("inequality_jacobian", x, self._inequalities)
        slots = self._jacobian.slots(
            np.concatenate([g.rows, h.rows + self._equalities]),
            np.concatenate([g.columns, h.columns]),
        )
        if self._jacobian.pattern is not self.structure.jacobian:
            self.structure = self._current_structure()
        values = np.concatenate([g.values, h.values])
        return gradient, scatter_add(slots, values, len(self._jacobian))

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        assert self._problem.hessian is not None
        lam, pi = multipliers[: self._equalities].copy(), multipliers[self._equalities :].copy()
        matrix = self._problem.hessian(x.copy(), objective_weight, lam, pi)
        rows, columns, values = _entries("hessian", matrix, (len(x), len(x)))
        slots = self._hessian.slots(np.minimum(rows, columns), np.maximum(rows, columns))
        if self._hessian.pattern is not self.structure.hessian:
            self.structure = self._current_structure()
        upper = scatter_add(slots, np.where(rows <= columns, values, 0), len(self._hessian))
        lower = scatter_add(slots, np.where(rows >= columns, values, 0), len(self._hessian))
        _check_symmetry(self._hessian.pattern, upper, lower)
        return 0.5 * (upper + lower)

    def _constraints(self, name: str, x: Vector, size: int | None) -> Vector:
        function: Callable[[Vector], Any] | None = getattr(self._problem, name)
        return np.empty(0) if function is None else as_constraints(name, function(x.copy()), size)

    def _jacobian_entries(self, name: str, x: Vector, count: int) -> Coordinates:
        if count == 0:
            return Coordinates(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))
        return _entries(name, getattr(self._problem, name)(x.copy()), (count, len(x)))

    def _current_structure(self) -> Structure:
        return Structure(
            equalities=self._equalities,
            inequalities=self._inequalities,
            jacobian=self._jacobian.pattern,
            hessian=None if self._problem.hessian is None else self._hessian.pattern,
            x_scale=self._problem.x_scale,
        )
