"""SciPy's three kinds of constraint, as the engine's rows."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning

from nlpipm.arrays import Vector
from nlpipm.evaluation.bounds import barely_inside
from nlpipm.evaluation.coercion import as_bounds, as_constraints, as_matrix
from nlpipm.evaluation.memo import remember_last
from nlpipm.interfaces.rows import Sides
from nlpipm.interfaces.scipy.functions import Box, Function, with_arguments


class Constraint(Function):
    """Any of SciPy's three kinds as lb <= c(x) <= ub."""

    def __init__(
        self, name: str, given: Any, x0: Vector, box: Box, steps: Mapping[str, Any]
    ) -> None:
        self.linear = isinstance(given, LinearConstraint)
        given = _as_nonlinear(name, given, x0.size)
        super().__init__(name, f"{name}.", box, fun=given.fun, jac=given.jac, hess=given.hess)
        # Bounds may be scalars, so only a call tells the number of rows.
        size = as_constraints(f"the result of {name}", self._call(barely_inside(x0, *box))).size
        try:
            self.sides = sides = Sides(*as_bounds(given.lb, given.ub, size))
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        if np.broadcast_to(given.keep_feasible, size)[sides.source[sides.equalities :]].any():
            warnings.warn(
                f"{name}: keep_feasible is not honoured. Iterates stay inside the bounds, "
                "but other constraints are only sure to hold at the solution",
                OptimizeWarning,
                stacklevel=5,
            )
        if (sparsity := given.finite_diff_jac_sparsity) is not None:
            sparsity = as_matrix(f"{name}.finite_diff_jac_sparsity", sparsity, size, x0.size)
        if given.finite_diff_rel_step is not None:
            steps = {"relative_step": given.finite_diff_rel_step}
        self._set_rows(size, sparsity=sparsity, **steps)
        self.rows = remember_last(self.values)
        """A constraint with rows of both kinds is asked twice at each point."""


class Rows:
    """The engine's equalities or inequalities: those of each constraint in turn."""

    def __init__(self, constraints: list[Constraint], are_equal: bool) -> None:
        self._used, self._shares, self.size = [], [], 0
        for constraint in constraints:
            sides = constraint.sides
            own = np.split(np.arange(len(sides.source)), [sides.equalities])[not are_equal]
            self._shares.append(slice(self.size, self.size + len(own)))
            self.size += len(own)
            if len(own):
                layout = sides.sign[own], sides.source[own], np.arange(len(own) + 1)
                self._used.append(
                    (constraint, own, sparse.csr_array(layout, (len(own), sides.count)))
                )
        self.differenced = any(constraint.differenced for constraint, _, _ in self._used)

    def values(self, x: Vector) -> Vector:
        rows = [c.sides.residuals(c.rows(x))[own] for c, own, _ in self._used]
        return np.concatenate([np.empty(0), *rows])

    def jacobian(self, x: Vector) -> sparse.csr_array:
        return sparse.vstack([selection @ c.slopes(x) for c, _, selection in self._used], "csr")

    def split(self, multipliers: Vector) -> list[Vector]:
        return [multipliers[share] for share in self._shares]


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
    fun, jac = with_arguments(given.get("args", ()), None, fun, jac)
    return NonlinearConstraint(fun, 0.0, 0.0 if kind == "eq" else np.inf, jac)
