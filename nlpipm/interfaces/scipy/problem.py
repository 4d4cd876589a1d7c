"""Restate the arguments of `scipy.optimize.minimize` as a `Problem`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import (
    Bounds,
)

from nlpipm.arrays import Matrix, Vector
from nlpipm.evaluation.coercion import as_bounds, as_vector
from nlpipm.evaluation.differences.jacobians import DifferencedProblem
from nlpipm.interfaces.scipy.constraints import Constraint, Rows, listed
from nlpipm.interfaces.scipy.derivatives import Box
from nlpipm.interfaces.scipy.objective import Objective
from nlpipm.result import Multipliers, Result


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
        self.objective = Objective(fun, args, jac, hess, hessp, box, steps)
        self.constraints: list[Constraint] = []
        for index, constraint in enumerate(listed(constraints)):
            self.constraints.append(
                Constraint(f"constraints[{index}]", constraint, start, box, steps)
            )
        self._equalities = Rows([(c, *c.equalities) for c in self.constraints])
        self._inequalities = Rows([(c, *c.inequalities) for c in self.constraints])
        curved: list[Objective | Constraint] = [c for c in self.constraints if not c.linear]
        curved.append(self.objective)
        has_hessian = all(part.hessian is not None for part in curved)
        self.approximated = self._approximated(curved)
        g, h = self._equalities, self._inequalities
        parts: list[Objective | Constraint] = [self.objective, *self.constraints]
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

    def _approximated(self, curved: list[Objective | Constraint]) -> tuple[str, ...]:
        found = {
            "gradient": self.objective.differenced,
            "equality_jacobian": self._equalities.differenced,
            "inequality_jacobian": self._inequalities.differenced,
            "hessian": not all(part.exact_hessian for part in curved),
        }
        return tuple(name for name, approximated in found.items() if approximated)


def _box(bounds: Any, size: int) -> Box:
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
