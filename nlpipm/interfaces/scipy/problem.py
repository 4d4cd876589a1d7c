"""Restate the arguments of `scipy.optimize.minimize` as a `Problem`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from nlpipm.arrays import Matrix, Vector, largest
from nlpipm.evaluation.coercion import as_bounds, as_vector
from nlpipm.evaluation.differences.jacobians import DifferencedProblem
from nlpipm.interfaces.scipy.constraints import Constraint, Rows, listed
from nlpipm.interfaces.scipy.functions import Box, Function, Objective
from nlpipm.result import Multipliers, Result


class Translation:
    """A `problem` made of SciPy's arguments, and the way back from its multipliers."""

    def __init__(
        self, functions: list[Any], x0: Any, bounds: Any, constraints: Any, steps: Mapping[str, Any]
    ) -> None:
        """`functions` are fun, jac, hess and hessp, with their `args` filled in. `steps` are the
        `step` and `relative_step` of the finite differences, if any."""
        start, (fun, jac, hess, hessp) = as_vector("x0", x0), functions
        box = _box(bounds, start.size)
        self._size, self._bounded = start.size, bounds is not None
        self.objective = f = Objective(fun, jac, hess, hessp, box, steps)
        self.constraints: list[Constraint] = []
        for index, given in enumerate(listed(constraints)):
            self.constraints.append(Constraint(f"constraints[{index}]", given, start, box, steps))
        self._g, self._h = g, h = Rows(self.constraints, True), Rows(self.constraints, False)
        parts: list[Function] = [f, *self.constraints]
        curved: list[Function] = [f, *(c for c in self.constraints if not c.linear)]
        is_estimated = {
            "gradient": f.differenced,
            "equality_jacobian": g.differenced,
            "inequality_jacobian": h.differenced,
            "hessian": not all(part.exact_hessian for part in curved),
        }
        self.approximated = tuple(filter(is_estimated.get, is_estimated))
        self.problem = DifferencedProblem(
            differences=tuple(part.differences for part in parts if part.differenced),
            x0=start,
            lower=box[0],
            upper=box[1],
            objective=lambda x: f.values(x)[0],
            gradient=f.slopes,
            equalities=g.values if g.size else None,
            equality_jacobian=g.jacobian if g.size else None,
            inequalities=h.values if h.size else None,
            inequality_jacobian=h.jacobian if h.size else None,
            hessian=self._hessian if all(part.has_hessian for part in curved) else None,
        )

    def no_multipliers(self) -> Multipliers:
        sizes = self._g.size, self._h.size, self._size, self._size
        return Multipliers(*map(np.zeros, sizes))

    def state(
        self, x: Vector, objective: float, iterations: int, found: Result | Multipliers | None
    ) -> OptimizeResult:
        """What trust-constr says of a point, to its callback and in its result.

        Its lists have an entry for each constraint, and then one for the bounds.
        """
        gradient, found = self.objective.slopes(x), found or self.no_multipliers()
        of_lagrangian = gradient + found.z_upper - found.z_lower
        for rows, multipliers in ((self._g, found.lam), (self._h, found.pi)):
            if rows.size:
                of_lagrangian += multipliers @ rows.jacobian(x)
        violation = float(np.append(np.abs(self._g.values(x)), self._h.values(x)).max(initial=0.0))
        state = OptimizeResult(
            x=x.copy(),
            fun=objective,
            jac=gradient.copy(),
            grad=gradient.copy(),
            lagrangian_grad=of_lagrangian,
            optimality=largest(of_lagrangian),
            constr=[c.rows(x).copy() for c in self.constraints] + [x.copy()] * self._bounded,
            constr_violation=violation,
            maxcv=violation,
            v=self._weights(found.lam, found.pi) + [found.z_upper - found.z_lower] * self._bounded,
            nit=iterations,
            niter=iterations,
        )
        for field, name in (("nfev", "fun"), ("njev", "jac"), ("nhev", "hess")):
            state[field] = self.objective.calls[name]
            state[f"constr_{field}"] = [c.calls[name] for c in self.constraints] + [
                0
            ] * self._bounded
        return state

    def shares(self, lam: Vector, pi: Vector) -> Iterator[tuple[Constraint, Vector, Vector]]:
        """Each constraint, with its own part of the engine's multipliers."""
        return zip(self.constraints, self._g.split(lam), self._h.split(pi), strict=True)

    def _weights(self, lam: Vector, pi: Vector) -> list[Vector]:
        return [c.sides.merged(np.concatenate(own)) for c, *own in self.shares(lam, pi)]

    def _hessian(self, x: Vector, objective_weight: float, lam: Vector, pi: Vector) -> Matrix:
        total = objective_weight * self.objective.hessian(x)
        for constraint, weights in zip(self.constraints, self._weights(lam, pi), strict=True):
            if constraint.has_hessian:
                total = total + constraint.hessian(x, weights)
        return total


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
