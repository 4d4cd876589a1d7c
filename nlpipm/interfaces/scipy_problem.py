"""Restate the arguments of `scipy.optimize.minimize` as a `Problem`."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import (
    Bounds,
    HessianUpdateStrategy,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
)
from scipy.sparse.linalg import LinearOperator

from nlpipm.arrays import Matrix, Vector
from nlpipm.evaluation.bounds import barely_inside
from nlpipm.evaluation.coercion import as_bounds, as_constraints, as_matrix, as_vector
from nlpipm.evaluation.finite_differences import DifferencedProblem, Differences
from nlpipm.evaluation.memo import remember_last
from nlpipm.interfaces.rows import Sides
from nlpipm.result import Multipliers, Result

_SCHEMES = ("2-point", "3-point", "cs")
_Box = tuple[Vector, Vector]


class Translation:
    """A `problem` made of SciPy's arguments, and the way back from its multipliers."""

    def __init__(
        self,
        fun: Callable[..., Any],
        x0: Any,
        args: tuple[Any, ...],
        jac: Any,
        hess: Any,
        hessp: Any,
        bounds: Any,
        constraints: Any,
        steps: Mapping[str, Any],
    ) -> None:
        """`steps` are the `step` and `relative_step` of the finite differences, if any."""
        start = as_vector("x0", x0)
        box = _box(bounds, start.size)
        self._size, self._bounded = start.size, bounds is not None
        self.objective = _Objective(fun, args, jac, hess, hessp, box, steps)
        self.constraints: list[_Constraint] = []
        for index, constraint in enumerate(listed(constraints)):
            self.constraints.append(
                _Constraint(f"constraints[{index}]", constraint, start, box, steps)
            )
        self._equalities = _Rows([(c, *c.equalities) for c in self.constraints])
        self._inequalities = _Rows([(c, *c.inequalities) for c in self.constraints])
        curved: list[_Objective | _Constraint] = [c for c in self.constraints if not c.linear]
        curved.append(self.objective)
        has_hessian = all(part.hessian is not None for part in curved)
        self.approximated = self._approximated(curved)
        g, h = self._equalities, self._inequalities
        parts: list[_Objective | _Constraint] = [self.objective, *self.constraints]
        self.problem = DifferencedProblem(
            differences=tuple(part.differences for part in parts if part.differenced),
            x0=start,
            lower=box[0],
            upper=box[1],
            objective=self.objective.value,
            gradient=self.objective.gradient,
            equalities=g.values if g.size else None,
            equality_jacobian=g.jacobian if g.size else None,
            inequalities=h.values if h.size else None,
            inequality_jacobian=h.jacobian if h.size else None,
            hessian=self._hessian if has_hessian else None,
        )

    def multipliers(self, found: Result | Multipliers) -> list[Vector]:
        """An array for each constraint and then the bounds, signed as trust-constr's `v`."""
        of_bounds = [found.z_upper - found.z_lower] if self._bounded else []
        return self._weights(found.lam, found.pi) + of_bounds

    def no_multipliers(self) -> Multipliers:
        sizes = self._equalities.size, self._inequalities.size, self._size, self._size
        return Multipliers(*map(np.zeros, sizes))

    def lagrangian_gradient(
        self, x: Vector, gradient: Vector, found: Result | Multipliers
    ) -> Vector:
        total = gradient + found.z_upper - found.z_lower
        for rows, multipliers in ((self._equalities, found.lam), (self._inequalities, found.pi)):
            if rows.size:
                total += multipliers @ rows.jacobian(x)
        return total

    def constraint_values(self, x: Vector) -> list[Vector]:
        """In the order of `multipliers`."""
        return [c.values(x).copy() for c in self.constraints] + [x.copy()] * self._bounded

    def constraint_calls(self, name: str) -> list[int]:
        return [c.calls[name] for c in self.constraints] + [0] * self._bounded

    def violation(self, x: Vector) -> float:
        rows = np.concatenate([np.abs(self._equalities.values(x)), self._inequalities.values(x)])
        return float(rows.max(initial=0.0))

    def _weights(self, lam: Vector, pi: Vector) -> list[Vector]:
        pairs = zip(self._equalities.spread(lam), self._inequalities.spread(pi), strict=True)
        return [first + second for first, second in pairs]

    def _hessian(self, x: Vector, objective_weight: float, lam: Vector, pi: Vector) -> Matrix:
        assert self.objective.hessian is not None
        total = objective_weight * self.objective.hessian(x)
        for constraint, weights in zip(self.constraints, self._weights(lam, pi), strict=True):
            if constraint.hessian is not None:
                total = total + constraint.hessian(x, weights)
        return total

    def _approximated(self, curved: "list[_Objective | _Constraint]") -> tuple[str, ...]:
        found = {
            "gradient": self.objective.differenced,
            "equality_jacobian": self._equalities.differenced,
            "inequality_jacobian": self._inequalities.differenced,
            "hessian": not all(part.exact_hessian for part in curved),
        }
        return tuple(name for name, approximated in found.items() if approximated)


class _Objective:
    def __init__(
        self,
        fun: Callable[..., Any],
        args: tuple[Any, ...],
        jac: Any,
        hess: Any,
        hessp: Any,
        box: _Box,
        steps: Mapping[str, Any],
    ) -> None:
        self._fun, self._args, self._jac, self._hess, self._hessp = fun, args, jac, hess, hessp
        self.calls: Counter[str] = Counter()
        self.differenced = not _is_given("jac", jac)
        self.differences = Differences("fun", self._call, *box, rows=1, **steps)
        self.gradient = self._gradient if self.differenced else remember_last(self._gradient)
        self.exact_hessian = _is_given("hess", hess) or (hess is None and _is_given("hessp", hessp))
        self.hessian: Callable[[Vector], Matrix] | None = None
        if self.exact_hessian:
            self.hessian = self._exact_hessian
        elif isinstance(hess, str) and not self.differenced:
            self.hessian = lambda x: _differenced_hessian("jac", self.gradient, x, box)

    def value(self, x: Vector) -> float:
        return float(as_vector("the result of fun", self._call(x), 1)[0])

    def _call(self, x: Vector) -> Any:
        self.calls["fun"] += 1
        return self._fun(x.copy(), *self._args)

    def _gradient(self, x: Vector) -> Vector:
        self.calls["jac"] += 1
        if self.differenced:
            return self.differences(x)[0]
        return as_vector("the result of jac", self._jac(x.copy(), *self._args), x.size)

    def _exact_hessian(self, x: Vector) -> Matrix:
        self.calls["hess"] += 1
        if self._hess is not None:
            return _square("the result of hess", self._hess(x.copy(), *self._args), x.size)
        return _from_products(
            "the result of hessp", lambda p: self._hessp(x.copy(), p, *self._args), x.size
        )


class _Constraint:
    """Any of SciPy's three kinds as lb <= c(x) <= ub."""

    def __init__(
        self, name: str, given: Any, x0: Vector, box: _Box, steps: Mapping[str, Any]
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

        self.differenced = not _is_given(f"{name}.jac", given.jac)
        sparsity = given.finite_diff_jac_sparsity
        if sparsity is not None:
            sparsity = as_matrix(f"{name}.finite_diff_jac_sparsity", sparsity, self.size, x0.size)
        if given.finite_diff_rel_step is not None:
            steps = {"relative_step": given.finite_diff_rel_step}
        self.differences = Differences(
            name, self._call, *box, rows=self.size, sparsity=sparsity, **steps
        )
        self.exact_hessian = _is_given(f"{name}.hess", given.hess)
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
            return _square(f"the result of {self._name}.hess", value, x.size)
        return _differenced_hessian(
            self._name, lambda at: weights @ self._jacobian(at), x, self._box
        )


class _Rows:
    """The engine's rows of one kind: `selection @ c(x) - limits` for each constraint in turn."""

    def __init__(self, parts: list[tuple[_Constraint, sparse.csr_array, Vector]]) -> None:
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


def _box(bounds: Any, size: int) -> _Box:
    if bounds is None:
        return as_bounds(None, None, size)
    if isinstance(bounds, Bounds):
        return as_bounds(bounds.lb, bounds.ub, size)
    try:
        pairs = [(low, high) for low, high in bounds]
    except (TypeError, ValueError):
        raise ValueError("bounds must be a Bounds or a sequence of (min, max) pairs") from None
    if len(pairs) not in (0, 1, size):
        raise ValueError(f"bounds has {len(pairs)} pairs, but x0 has {size} entries")
    pairs = pairs or [(None, None)]
    lower = np.hstack([-np.inf if low is None else low for low, _ in pairs])
    upper = np.hstack([np.inf if high is None else high for _, high in pairs])
    return as_bounds(lower, upper, size)


def _is_given(name: str, derivative: Any) -> bool:
    """Whether this is a function, as opposed to one of SciPy's ways to ask for an estimate."""
    if derivative is None or derivative is False or isinstance(derivative, HessianUpdateStrategy):
        return False
    if callable(derivative):
        return True
    if isinstance(derivative, str) and derivative in _SCHEMES:
        return False
    raise ValueError(f"{name} must be a function, None or one of {_SCHEMES}, not {derivative!r}")


def _square(name: str, value: Any, size: int) -> sparse.csr_array:
    if isinstance(value, LinearOperator):
        if value.shape != (size, size):
            raise ValueError(f"{name} has shape {value.shape}, expected {(size, size)}")
        return _from_products(name, value.matvec, size)
    return as_matrix(name, value, size, size)


def _from_products(name: str, product: Callable[[Vector], Any], size: int) -> sparse.csr_array:
    """The engine factorises the matrix, so it is built, one product a column."""
    indices, values = [], []
    for index in range(size):
        column = as_vector(name, product(np.eye(1, size, index)[0]), size)
        indices.append(np.flatnonzero(column))
        values.append(column[indices[-1]])
    layout = np.concatenate(values), np.concatenate(indices), np.cumsum([0, *map(len, values)])
    matrix = sparse.csr_array(layout, shape=(size, size))
    return (matrix + matrix.T) / 2  # products are often differences, and so not quite symmetric


def _differenced_hessian(
    name: str, gradient: Callable[[Vector], Vector], x: Vector, box: _Box
) -> sparse.csr_array:
    matrix = Differences(name, gradient, *box)(x)
    return sparse.csr_array((matrix + matrix.T) / 2)
