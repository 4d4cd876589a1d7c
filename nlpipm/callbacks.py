"""Turn a user's callbacks into a structured problem, checking all that they return."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nlpipm.arrays import Indices, Matrix, Vector, largest, scatter_add
from nlpipm.bounds import check_bounds, push_inside
from nlpipm.problem import Pattern, Problem, Structure
from nlpipm.sparse import Coordinates


def real_array(name: str, value: Any) -> Vector:
    """A float64 copy, so that the caller may reuse its array."""
    if value is None or np.iscomplexobj(value):
        raise ValueError(f"{name} must give real numbers, not {value!r:.60}")
    try:
        return np.array(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must give an array of numbers: {error}") from None


def _shape_error(name: str, found: tuple[int, ...], expected: object) -> ValueError:
    return ValueError(f"{name} has shape {found}, but {expected} was expected")


def _vector(name: str, value: Any, size: int | None = None) -> Vector:
    array = real_array(name, value.toarray() if sparse.issparse(value) else value)
    is_flat = array.size == max(array.shape, default=1) or array.size == 0
    if not is_flat or size not in (None, array.size):
        raise _shape_error(name, array.shape, "a vector" if size is None else (size,))
    return array.ravel()


def _bound(name: str, value: ArrayLike | None, size: int, absent: float) -> Vector:
    if value is None:
        return np.full(size, absent)
    entries = np.asarray(value)
    if entries.dtype == object:
        entries = np.where(np.equal(entries, np.array(None)), absent, entries)
    bound = real_array(name, entries)
    return np.full(size, bound) if bound.ndim == 0 else _vector(name, bound, size)


def _entries(name: str, matrix: Matrix, shape: tuple[int, int]) -> Coordinates:
    if not sparse.issparse(matrix):
        matrix = real_array(name, matrix)
    if matrix.shape != shape:
        is_one_line = min(shape) <= 1 and matrix.ndim < 2
        if not is_one_line or np.prod(matrix.shape) != shape[0] * shape[1]:
            raise _shape_error(name, matrix.shape, shape)
        matrix = matrix.reshape(shape)
    if isinstance(matrix, np.ndarray):
        rows, columns = np.nonzero(matrix)
        return Coordinates(rows, columns, matrix[rows, columns])
    coo = matrix.tocoo()
    return Coordinates(coo.row.astype(np.intp), coo.col.astype(np.intp), real_array(name, coo.data))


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
        self.x0 = _vector("x0", problem.x0)
        size = len(self.x0)
        self.lower = _bound("lower", problem.lower, size, -np.inf)
        self.upper = _bound("upper", problem.upper, size, np.inf)
        check_bounds(self.x0, self.lower, self.upper)
        for function, jacobian in (
            ("equalities", "equality_jacobian"),
            ("inequalities", "inequality_jacobian"),
        ):
            if getattr(problem, function) is None and getattr(problem, jacobian) is not None:
                raise ValueError(f"{jacobian} is given without {function}")

        self._problem = problem
        inside = push_inside(self.x0, self.lower, self.upper)
        self._equalities = len(self._constraints("equalities", inside, None))
        self._inequalities = len(self._constraints("inequalities", inside, None))
        self._jacobian, self._hessian = _GrowingPattern(size), _GrowingPattern(size)
        self.structure = self._current_structure()

    def values(self, x: Vector) -> tuple[float, Vector]:
        objective = real_array("objective", self._problem.objective(x.copy()))
        if objective.size != 1:
            raise _shape_error("objective", objective.shape, "a scalar, of shape (),")
        g = self._constraints("equalities", x, self._equalities)
        h = self._constraints("inequalities", x, self._inequalities)
        return objective.item(), np.concatenate([g, h])

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        assert self._problem.gradient is not None
        gradient = _vector("gradient", self._problem.gradient(x.copy()), len(x))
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
        return np.empty(0) if function is None else _vector(name, function(x.copy()), size)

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
        )
