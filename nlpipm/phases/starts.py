"""The first iterate of an attempt."""

import math

import numpy as np

from nlpipm.arrays import Vector, largest
from nlpipm.evaluation.bounds import push_inside
from nlpipm.evaluation.centring import LARGEST_GUESS, centred, without_barrier
from nlpipm.evaluation.hessians import zero_hessian
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.iteration.stepper import Setup
from nlpipm.kkt.condensed import CondensedMatrix
from nlpipm.kkt.shifts import Shifts
from nlpipm.kkt.system import KktSystem
from nlpipm.result import Multipliers

LEAST_BARRIER, MOST_BARRIER, GROWTH = 1e-10, 1e-3, 1e-3
"""A warm start's barrier parameter is `GROWTH` times its squared error, within these limits. More
lets the active set change, and forgets more of the earlier solution."""
LEAST_SLACK, LEAST_MULTIPLIER = 1.0, 0.1
"""Of a warm start, in multiples of the square root of the barrier parameter."""


def cold_start(setup: Setup, problem: ScaledProblem, x: Vector, barrier: float) -> Iterate:
    values, derivatives = problem.start_at(push_inside(x, problem.lower, problem.upper))
    guess, slack = problem.source.structure.multiplier_guess, setup.options.initial_slack
    if guess is None:
        point = centred(problem, values, derivatives, slack, barrier)
        return with_fitted_multipliers(problem, setup.matrix, point)
    lam = guess * problem.objective_scale / problem.row_scale[: problem.equalities]
    return centred(problem, values, derivatives, slack, barrier, lam)


def root_start(problem: ScaledProblem, x: Vector) -> Iterate:
    """Only a variable on or beyond a bound is moved, so that a root nearby stays the nearest."""
    is_inside = (x > problem.lower) & (x < problem.upper)
    x = np.where(is_inside, x, push_inside(x, problem.lower, problem.upper))
    return without_barrier(problem, *problem.start_at(x), problem.zeros[1])


def given_start(problem: ScaledProblem, x: Vector, given: Multipliers, margin: float) -> Iterate:
    """An earlier solution as it stands, but for a `margin` from bounds that must not be crossed."""
    x = push_inside(x, problem.lower, problem.upper, margin * problem.keeps_bounds)
    values, derivatives = problem.start_at(x)
    lam, z = problem.scaled_multipliers(given)
    s, z = np.maximum(-values.h, 1e-30), np.maximum(z, 1e-30)
    return problem.iterate(values, derivatives, s, lam, z)


def loosened(problem: ScaledProblem, given: Iterate) -> Iterate:
    """Moved off its limits just far enough to let the active set change."""
    moved = min(max(given.primal_error, given.dual_error), 1.0)
    barrier = min(max(GROWTH * moved**2, LEAST_BARRIER), MOST_BARRIER)
    root = math.sqrt(barrier)
    s, z = np.maximum(given.s, LEAST_SLACK * root), np.maximum(given.z, LEAST_MULTIPLIER * root)
    if problem.keeps_bounds:
        s[problem.inequalities :] = given.s[problem.inequalities :]
    return problem.iterate(
        given.values, given.derivatives, s, given.lam, np.maximum(z, barrier / s)
    )


def with_fitted_multipliers(
    problem: ScaledProblem, matrix: CondensedMatrix, point: Iterate
) -> Iterate:
    """Choose lam to shrink the dual residual, by one Newton step with an identity Hessian."""
    if not problem.equalities or (system := projector(problem, matrix, point)) is None:
        return point
    lam = point.lam + system.solve(problem.zeros[2], point.dual_residual).lam
    if not largest(lam) <= LARGEST_GUESS:
        return point
    return problem.iterate(point.values, point.derivatives, point.s, lam, point.z)


def projector(problem: ScaledProblem, matrix: CondensedMatrix, point: Iterate) -> KktSystem | None:
    """The Newton equations with an identity Hessian, factorised: their solves are projections."""
    system = KktSystem(problem, matrix, point, zero_hessian(problem, point))
    return None if system.factorise(Shifts(1.0, 1e-10, is_relative=False)).singular else system
