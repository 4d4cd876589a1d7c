"""Start from an earlier result, and give that up as soon as it is no longer a help."""

import math
from dataclasses import replace

import numpy as np

from nlpipm.evaluation.bounds import push_inside
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import BadStart, ScaledProblem
from nlpipm.iteration.loop import run
from nlpipm.iteration.progress import Progress
from nlpipm.iteration.stepper import Setup, Stepper
from nlpipm.iteration.stopping_tests import stopping_rule
from nlpipm.kkt.condensed import CondensedMatrix
from nlpipm.result import Result, Status
from nlpipm.safeguards.line_search import Step

LEAST_BARRIER, MOST_BARRIER, GROWTH = 1e-10, 1e-3, 0.1
"""A larger barrier lets the active set change, and forgets more of the earlier solution."""
LEAST_SLACK, LEAST_MULTIPLIER = 1.0, 0.1
"""In multiples of the square root of the barrier parameter."""
BOUNDARY_FRACTION = 0.99
"""A small gap would allow steps so near the bounds that the active set could not change."""
BOUND_MARGIN = 1e-6
"""For problems that cannot be evaluated on or beyond their bounds."""
PATIENCE = 8
"""Iterations that may pass without halving the error."""


def resume(
    setup: Setup, problem: ScaledProblem, matrix: CondensedMatrix, earlier: Result, is_own: bool
) -> tuple[Status, Iterate] | None:
    """None if a cold start should take over: only that may declare a failure.

    A result that `is_own` comes from this problem, so it needs no push from the bounds.
    """
    try:
        given = _rescaled(
            problem, earlier, BOUND_MARGIN if problem.keeps_bounds and not is_own else 0.0
        )
    except BadStart:
        return None
    if stopping_rule(problem, setup.options).error(given) <= 1:
        return Status.OPTIMAL, given
    start, rule = _loosened(problem, given), stopping_rule(problem, setup.options)
    progress = Progress(problem, rule, start, patient=False)
    goal, idle = math.inf, 0

    def record(step: Step) -> bool:
        nonlocal goal, idle
        point = step.point
        setup.history.record(step, problem)
        goal, idle = (0.5 * point.error, 0) if point.error < goal else (goal, idle + 1)
        return idle < PATIENCE or progress.has_acceptable_point

    fraction = min(setup.options.boundary_fraction, BOUNDARY_FRACTION)
    wary = replace(setup, options=replace(setup.options, boundary_fraction=fraction))
    stepper = Stepper(wary, problem, matrix, rule, start)
    status, point = run(stepper, progress, setup.history, start, record)
    status = status or setup.history.limit_reached() or progress.last_word(point)
    if status in (Status.OPTIMAL, Status.STOPPED):
        return status, point
    if status in (Status.ACCEPTABLE, Status.ITERATION_LIMIT, Status.TIME_LIMIT):
        return status, progress.best
    return None


def _rescaled(problem: ScaledProblem, earlier: Result, margin: float) -> Iterate:
    found = (len(earlier.x), len(earlier.lam), len(earlier.pi))
    if found != (expected := (problem.size, problem.equalities, problem.inequalities)):
        raise ValueError(
            f"warm_start has {found} variables, equalities and inequalities, "
            f"but the problem has {expected}"
        )
    values, derivatives = problem.start_at(
        push_inside(earlier.x, problem.lower, problem.upper, margin), rescale=True
    )
    rows = np.concatenate([earlier.lam, earlier.pi]) / problem.row_scale
    on_bounds = np.where(
        problem.bound_sign < 0, earlier.z_lower[problem.bounded], earlier.z_upper[problem.bounded]
    )
    lam = rows[: problem.equalities] * problem.objective_scale
    z = np.concatenate([rows[problem.equalities :], on_bounds]) * problem.objective_scale
    s, z = np.maximum(-values.h, 1e-30), np.maximum(z, 1e-30)
    return problem.iterate(values, derivatives, s, lam, z)


def _loosened(problem: ScaledProblem, given: Iterate) -> Iterate:
    """Moved off its bounds just far enough to let the active set change."""
    barrier = _barrier(given)
    root = math.sqrt(barrier)
    s, z = np.maximum(given.s, LEAST_SLACK * root), np.maximum(given.z, LEAST_MULTIPLIER * root)
    if problem.keeps_bounds:
        s[problem.inequalities :] = given.s[problem.inequalities :]
    z = np.maximum(z, barrier / s)
    return problem.iterate(given.values, given.derivatives, s, given.lam, z)


def _barrier(point: Iterate) -> float:
    """The further the problem has moved, the more room its active set needs to change."""
    moved = min(max(point.primal_error, point.dual_error), 1.0)
    return min(max(GROWTH * moved**2, LEAST_BARRIER), MOST_BARRIER)
