"""Take the last iterate back to the user's scale, and say in words how the solve ended."""

from typing import NamedTuple

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.iteration.stopping_tests import violation
from nlpipm.result import Status

_MESSAGES = {
    Status.OPTIMAL: "Found a local optimum.",
    Status.ACCEPTABLE: (
        "Found a local optimum to a little less than the tolerance, then progress stopped. "
        "Scaling the problem or giving exact derivatives may gain the rest."
    ),
    Status.INFEASIBLE: (
        "Locally infeasible: the violation, at most {violation:.3g} a constraint, cannot be "
        "reduced from here. Check the constraints and bounds; if they are not convex, try "
        "another x0."
    ),
    Status.UNBOUNDED: (
        "The objective falls without limit as x grows. Check its sign, and look for a missing "
        "bound or constraint."
    ),
    Status.ITERATION_LIMIT: (
        "Reached the iteration limit; the best point has a violation of {violation:.3g}. "
        "Try a larger max_iterations or a better x0, and run check_derivatives."
    ),
    Status.TIME_LIMIT: (
        "Reached the time limit; the best point has a violation of {violation:.3g}. "
        "Try a larger time_limit, with this result as the warm_start."
    ),
    Status.STOPPED: "Stopped by the callback.",
    Status.NUMERICAL_FAILURE: (
        "Found no acceptable step; the best point has a violation of {violation:.3g}. "
        "Run check_derivatives, scale the problem, or try a looser tolerance or another x0."
    ),
}


def message(status: Status, problem: ScaledProblem, point: Iterate) -> str:
    text = _MESSAGES[status]
    return text if status.success else text.format(violation=violation(problem, point))


class Multipliers(NamedTuple):
    lam: Vector
    pi: Vector
    z_lower: Vector
    z_upper: Vector


def unscaled_multipliers(problem: ScaledProblem, point: Iterate) -> Multipliers:
    count, scale = problem.inequalities, problem.objective_scale
    rows = np.concatenate([point.lam, point.z[:count]]) * problem.row_scale / scale
    remainder = point.derivatives.lagrangian_gradient(point.lam, point.z)
    remainder = np.where(problem.fixed, remainder / scale, 0.0)
    bounds = np.maximum(np.array([remainder, -remainder]), 0.0)
    bounds[(problem.bound_sign > 0).astype(np.intp), problem.bounded] = point.z[count:] / scale
    lam, pi = rows[: problem.equalities], rows[problem.equalities :]
    return Multipliers(lam, problem.screen.spread(pi) if problem.screen else pi, *bounds)
