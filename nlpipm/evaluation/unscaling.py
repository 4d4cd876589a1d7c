"""Take multipliers back to the user's units."""

import numpy as np

from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.result import Multipliers


def unscaled_multipliers(problem: ScaledProblem, point: Iterate) -> Multipliers:
    count, scale = len(point.h) - len(problem.bounded), problem.objective_scale
    rows = np.concatenate([point.lam, point.z[:count], np.zeros(problem.inequalities - count)])
    rows *= problem.row_scale / scale
    remainder = point.derivatives.lagrangian_gradient(point.lam, point.z)
    remainder = np.where(problem.fixed, remainder / scale, 0.0)
    bounds = np.maximum(np.array([remainder, -remainder]), 0.0)
    bounds[(problem.bound_sign > 0).astype(np.intp), problem.bounded] = point.z[count:] / scale
    lam, pi = rows[: problem.equalities], rows[problem.equalities :]
    pi = problem.screen.spread(pi) if problem.screen else pi
    return Multipliers(lam, pi, *(bounds / problem.x_scale))
