"""Take multipliers back to the user's units."""

import numpy as np

from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.result import Multipliers


def unscaled_multipliers(problem: ScaledProblem, point: Iterate) -> Multipliers:
    count, scale = len(point.h) - len(problem.bounded), problem.objective_scale
    rows = np.concatenate([point.lam, point.z[:count], np.zeros(problem.inequalities - count)])
    rows *= problem.row_scale / scale
    fixed, bounds = problem.fixed.nonzero()[0], np.zeros((2, problem.size))
    remainder = point.remainder[fixed] / scale
    bounds[0, fixed], bounds[1, fixed] = np.maximum(remainder, 0.0), np.maximum(-remainder, 0.0)
    below = problem.bound_sign.searchsorted(0.0)  # the lower bounds come first
    on_bounds = point.z[count:] / scale
    bounds[0][problem.bounded[:below]] = on_bounds[:below]
    bounds[1][problem.bounded[below:]] = on_bounds[below:]
    lam, pi = rows[: problem.equalities], rows[problem.equalities :]
    pi = problem.screen.spread(pi) if problem.screen else pi
    return Multipliers(lam, pi, *(bounds / problem.x_scale))
