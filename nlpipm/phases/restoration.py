"""Feasibility restoration: the main loop, run on the problem of least violation."""

import math
from contextlib import closing

import numpy as np

from nlpipm.evaluation.bounds import push_inside
from nlpipm.evaluation.centring import centred
from nlpipm.evaluation.iterate import Iterate, Values
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.iteration.loop import LoopEnd, run
from nlpipm.iteration.progress import Progress
from nlpipm.iteration.stepper import Setup, Stepper
from nlpipm.iteration.stopping_tests import KktTest, violation
from nlpipm.iteration.strategy import STANDARD, Strategy
from nlpipm.kkt.condensed import CondensedMatrix
from nlpipm.options import Options
from nlpipm.phases.restoration_problem import RestorationProblem
from nlpipm.result import Status
from nlpipm.safeguards.line_search import Step

PULLS = (1e-3, 0.0)
"""A pull towards the entry point keeps the search near it. Only a search without one can show
that the violation is at a minimum."""
RESCUE_SHIFTS = (1e-4, 1e-1, 1e2)
"""Restoration has no restoration of its own to fall back on."""


def total_violation(values: Values) -> float:
    return float(np.abs(values.g).sum() + np.maximum(values.h, 0.0).sum())


def restore(
    setup: Setup, problem: ScaledProblem, point: Iterate, strategy: Strategy, reference: float
) -> LoopEnd:
    """Cut the total violation well below `reference`. The status is None on success."""
    tolerance = setup.options.tolerance
    if violation(problem, point) <= tolerance:
        return LoopEnd(Status.NUMERICAL_FAILURE if reference else None, point)
    problem.differences.wake()
    for pull in PULLS:
        status, point = _reduce_violation(setup, problem, point, pull, 0.1 * reference, strategy)
        if status in (Status.STOPPED, Status.ITERATION_LIMIT, Status.TIME_LIMIT):
            return LoopEnd(status, point)
        has_gained = total_violation(point.values) <= 0.9 * reference
        if has_gained or violation(problem, point) <= tolerance:
            return LoopEnd(None, point)
    if status and status.success and violation(problem, point) > 100 * tolerance:
        return LoopEnd(Status.INFEASIBLE, point)
    return LoopEnd(Status.NUMERICAL_FAILURE if reference else None, point)


def _reduce_violation(
    setup: Setup,
    problem: ScaledProblem,
    point: Iterate,
    pull: float,
    goal: float,
    strategy: Strategy,
) -> LoopEnd:
    mean_violation = total_violation(point.values) / max(len(problem.row_scale), 1)
    barrier = min(max(mean_violation, 1e-12), 1e3)
    source = RestorationProblem(problem, point, pull, barrier)
    sizes = np.append(problem.x_scale, np.ones(len(source.x0) - problem.size))
    inner = ScaledProblem(source, problem.clock, sizes)
    x = inner.x0.copy()
    if problem.keeps_bounds:
        x[: problem.size] = push_inside(point.x, problem.lower, problem.upper, min(barrier, 0.01))
    start = centred(inner, *inner.start_at(x, rescale=False), barrier, barrier)
    reached = point.values

    def record(step: Step) -> bool:
        nonlocal reached
        reached = problem.values(step.point.x[: problem.size]) or reached
        setup.history.record(step, problem, restored=reached)
        return total_violation(reached) > goal

    rule = KktTest(inner, Options(), min(setup.options.tolerance, 1e-7))
    progress = Progress(inner, rule, start, STANDARD.patience)
    rescuing = strategy._replace(rescue_shifts=RESCUE_SHIFTS)
    with closing(CondensedMatrix(setup.make_backend)) as matrix:
        matrix.clock = problem.clock
        stepper = Stepper(setup._replace(matrix=matrix), inner, rule, start, rescuing)
        status, last = run(stepper, progress, setup.history, start, record)
    if status is None and progress.has_acceptable_point:
        status = Status.ACCEPTABLE
    barrier = min(max(last.mean_product, 0.01 * total_violation(reached), 1e-12), 0.1)
    slack = min(math.sqrt(barrier), setup.options.initial_slack)
    return LoopEnd(
        status, centred(problem, reached, problem.derivatives(reached.x), slack, barrier)
    )
