"""The first iterate, from nothing but x0."""

import numpy as np

from nlpipm.arrays import largest
from nlpipm.evaluation.bounds import nudged, push_inside
from nlpipm.evaluation.centring import LARGEST_GUESS, centred
from nlpipm.evaluation.coordinates import Coordinates
from nlpipm.evaluation.hessians import Hessian, hessian_source
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.kkt.condensed import CondensedMatrix, Shifts
from nlpipm.kkt.system import KktSystem
from nlpipm.options import Options

RETRY_BARRIER = 0.01
"""Unlike the first attempt's, so that the retry takes another path, and nearer to the start."""


def cold_start(
    problem: ScaledProblem, matrix: CondensedMatrix, options: Options, is_retry: bool = False
) -> Iterate:
    """A retry keeps the scales, and moves a little in case x0 was a stationary point."""
    x, barrier = push_inside(problem.x0, problem.lower, problem.upper), options.initial_barrier
    if is_retry:
        nearby = nudged(x, problem.lower, problem.upper, 1e-4)
        x, barrier = nearby if problem.values(nearby) else x, RETRY_BARRIER
    values, derivatives = problem.start_at(x, rescale=not is_retry)
    guess = problem.source.structure.multiplier_guess
    if guess is None:
        point = centred(problem, values, derivatives, options.initial_slack, barrier)
        return with_fitted_multipliers(problem, matrix, point)
    lam = guess * problem.objective_scale / problem.row_scale[: problem.equalities]
    return centred(problem, values, derivatives, options.initial_slack, barrier, lam)


def with_fitted_multipliers(
    problem: ScaledProblem, matrix: CondensedMatrix, point: Iterate
) -> Iterate:
    """Choose lam to shrink the dual residual, by one Newton step with an identity Hessian."""
    if not problem.equalities:
        return point
    if (system := nearest_point_system(problem, matrix, point)) is None:
        return point
    lam = point.lam + system.solve(np.zeros(len(point.s)), point.dual_residual).lam
    if not largest(lam) <= LARGEST_GUESS:
        return point
    return problem.iterate(point.values, point.derivatives, point.s, lam, point.z)


def nearest_point_system(
    problem: ScaledProblem, matrix: CondensedMatrix, point: Iterate
) -> KktSystem | None:
    """The Newton equations with an identity Hessian, factorised: their solves are projections."""
    # The true Hessian's pattern, at any multipliers, lets the main loop keep this analysis.
    weighted = problem.iterate(point.values, point.derivatives, point.s, point.lam + 1, point.z)
    rows, columns, _ = hessian_source(problem).at(weighted).triangle
    zero = Hessian(Coordinates(rows, columns, np.zeros(len(rows))))
    system = KktSystem(problem, matrix, point, zero)
    return None if system.factorise(Shifts(1.0, 1e-10)).singular else system
