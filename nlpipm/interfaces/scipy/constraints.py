"""SciPy's three kinds of constraint, as the engine's rows."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import (
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
)

from nlpipm.arrays import Matrix, Vector
from nlpipm.evaluation.bounds import barely_inside
from nlpipm.evaluation.coercion import as_bounds, as_constraints, as_matrix, as_vector
from nlpipm.evaluation.differences.jacobians import Differences
from nlpipm.evaluation.memo import remember_last
from nlpipm.interfaces.rows import Sides
from nlpipm.interfaces.scipy.derivatives import (
    Box,
    as_square,
    differenced_hessian,
    is_given,
)


class Constraint:
    """Any of SciPy's three kinds as lb <= c(x) <= ub."""

    def __init__(
        self, name: str, given: Any, x0: Vector, box: Box, steps: Mapping[str, Any]
    ) -> None:
        self._name, self._box = name, box
        self.calls: Counter[str] = Counter()
        self.linear = isinstance(given, LinearConstraint)
        self._given = given = _as_nonlinear(name, given, x0.size)
        # Bounds may be scalars, so only a call tells the number of rows.
        self.size = as_constraints(
            f"the result of {name}", self._call(barely_inside(x0, *box))
        ).size
        try:
            low, high = as_bounds(given.lb, given.ub, self.size)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        self.sides = sides = Sides(low, high)
        selection = sparse.csr_array(
            (sides.sign, sides.source, np.arange(len(sides.source) + 1)),
            shape=(len(sides.source), self.size),
        )
        limits, first = sides.sign * sides.limit, sides.equalities
        self.equalities = selection[:first], limits[:first]
        self.inequalities = selection[first:], limits[first:]
        if np.broadcast_to(given.keep_feasible, self.size)[sides.source[first:]].any():
            warnings.warn(
                f"{name}: keep_feasible is not honoured. Iterates stay inside the bounds, "
                "but other constraints are only sure to hold at the solution",
                OptimizeWarning,
                stacklevel=5,
            )

        self.differenced = not is_given(f"{name}.jac", given.jac)
        sparsity = given.finite_diff_jac_sparsity
        if sparsity is not None:
            sparsity = as_matrix(f"{name}.finite_diff_jac_sparsity", sparsity, self.size, x0.size)
        if given.finite_diff_rel_step is not None:
            steps = {"relative_step": given.finite_diff_rel_step}
        self.differences = Differences(
            name, self._call, *box, rows=self.size, sparsity=sparsity, **steps
        )
        self.exact_hessian = is_given(f"{name}.hess", given.hess)
        usable = self.exact_hessian or (isinstance(given.hess, str) and not self.differenced)
        self.hessian = self._hessian if usable else None
        # A constraint with rows of both kinds is asked twice at each point. Differences keep
        # their own memory, which the solver may clear.
        self.values = remember_last(self._values)
        self.jacobian = self._jacobian if self.differenced else remember_last(self._jacobian)

    def _call(self, x: Vector) -> Any:
        self.calls["fun"] += 1
        return self._given.fun(x.copy())

    def _values(self, x: Vector) -> Vector:
        return as_vector(f"the result of {self._name}", self._call(x), self.size)

    def _jacobian(self, x: Vector) -> sparse.csr_array:
        self.calls["jac"] += 1
        value = self.differences(x) if self.differenced else self._given.jac(x.copy())
        return as_matrix(f"the result of {self._name}.jac", value, self.size, x.size)

    def _hessian(self, x: Vector, weights: Vector) -> Matrix:
        if self.exact_hessian:
            self.calls["hess"] += 1
            value = self._given.hess(x.copy(), weights)
            return as_square(f"the result of {self._name}.hess", value, x.size)
        return differenced_hessian(
            self._name, lambda at: weights @ self._jacobian(at), x, self._box
        )


class Rows:
    """The engine's rows of one kind: `selection @ c(x) - limits` for each constraint in turn."""

    def __init__(self, parts: list[tuple[Constraint, sparse.csr_array, Vector]]) -> None:
        self._parts = parts
        self._used = [part for part in parts if part[2].size]
        self._offsets = np.cumsum([0, *(limits.size for _, _, limits in parts)])
        self.size = int(self._offsets[-1])
        self.differenced = any(constraint.differenced for constraint, _, _ in self._used)

    def values(self, x: Vector) -> Vector:
        rows = [selection @ c.values(x) - limits for c, selection, limits in self._used]
        return np.concatenate([np.empty(0), *rows])

    def jacobian(self, x: Vector) -> sparse.csr_array:
        return sparse.vstack([selection @ c.jacobian(x) for c, selection, _ in self._used], "csr")

    def spread(self, multipliers: Vector) -> list[Vector]:
        pieces = np.split(multipliers, self._offsets[1:])[:-1]
        return [part[1].T @ piece for part, piece in zip(self._parts, pieces, strict=True)]


def listed(constraints: Any) -> Iterable[Any]:
    if isinstance(constraints, Mapping) or not isinstance(constraints, Iterable):
        return [] if constraints is None else [constraints]
    return constraints


def _as_nonlinear(name: str, given: Any, size: int) -> NonlinearConstraint:
    if isinstance(given, NonlinearConstraint):
        return given
    if isinstance(given, LinearConstraint):
        matrix = as_matrix(f"{name}.A", given.A, None, size)
        return NonlinearConstraint(
            matrix.dot, given.lb, given.ub, lambda x: matrix, keep_feasible=given.keep_feasible
        )
    if not isinstance(given, Mapping):
        raise TypeError(
            f"{name} must be a dict, LinearConstraint or NonlinearConstraint, "
            f"not {type(given).__name__}"
        )
    kind, fun, jac = str(given.get("type")).lower(), given.get("fun"), given.get("jac")
    if kind not in ("eq", "ineq"):
        raise ValueError(f"{name}['type'] must be 'eq' or 'ineq', not {given.get('type')!r}")
    if not callable(fun):
        raise ValueError(f"{name}['fun'] must be a function, not {fun!r}")
    args = given.get("args", ())
    return NonlinearConstraint(
        lambda x: fun(x, *args),
        0.0,
        0.0 if kind == "eq" else np.inf,
        (lambda x: jac(x, *args)) if callable(jac) else jac,
    )
