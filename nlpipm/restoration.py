"""Feasibility restoration: the main loop, run on the problem of least violation."""

import math
from contextlib import closing

import numpy as np

from nlpipm.bounds import push_inside
from nlpipm.iterate import Iterate, Values
from nlpipm.kkt.condensed import CondensedMatrix
from nlpipm.least_violation import LeastViolation
from nlpipm.line_search import Step
from nlpipm.loop import Outcome, run
from nlpipm.monitor import Monitor
from nlpipm.result import Status
from nlpipm.scaling import ScaledProblem
from nlpipm.start import centred
from nlpipm.stepper import Setup, Stepper
from nlpipm.stopping import KktTest, violation

PULLS = (1e-3, 0.0)
"""A pull towards the entry point keeps the search near it. Only a search without one can show
that the violation is at a minimum."""


def total_violation(values: Values) -> float:
    return float(np.abs(values.g).sum() + np.maximum(values.h, 0.0).sum())


def restore(
    setup: Setup, problem: ScaledProblem, point: Iterate, cautious: bool, reference: float
) -> Outcome:
    """Cut the total violation well below `reference`. The status is None on success."""
    tolerance = setup.options.tolerance
    if violation(problem, point) <= tolerance:
        return Outcome(Status.NUMERICAL_FAILURE if reference else None, point)
    for pull in PULLS:
        status, point = _reduce_violation(setup, problem, point, pull, 0.1 * reference, cautious)
        if status in (Status.STOPPED, Status.ITERATION_LIMIT, Status.TIME_LIMIT):
            return Outcome(status, point)
        has_gained = total_violation(point.values) <= 0.9 * reference
        if has_gained or violation(problem, point) <= tolerance:
            return Outcome(None, point)
    if status and status.success and violation(problem, point) > 100 * tolerance:
        return Outcome(Status.INFEASIBLE, point)
    return Outcome(Status.NUMERICAL_FAILURE if reference else None, point)


def _reduce_violation(
    setup: Setup, problem: ScaledProblem, point: Iterate, pull: float, goal: float, cautious: bool
) -> Outcome:
    mean_violation = total_violation(point.values) / max(len(problem.row_scale), 1)
    barrier = min(max(mean_violation, 1e-12), 1e3)
    source = LeastViolation(problem, point, pull, barrier)
    inner = ScaledProblem(source, problem.clock, is_always_feasible=True)
    x = source.x0.copy()
    if problem.keeps_bounds:
        x[: problem.size] = push_inside(point.x, problem.lower, problem.upper, min(barrier, 0.01))
    start = centred(inner, *inner.start_at(x, rescale=False), barrier, barrier)
    reached = point.values

    def record(step: Step) -> bool:
        nonlocal reached
        reached = problem.values(step.point.x[: problem.size]) or reached
        setup.journal.record(step, reached.x, reached.f / problem.objective_scale, True)
        return total_violation(reached) > goal

    rule = KktTest(inner, min(setup.options.tolerance, 1e-7))
    monitor = Monitor(inner, rule, start, patient=False)
    with closing(CondensedMatrix(setup.make_backend)) as matrix:
        matrix.clock = problem.clock
        stepper = Stepper(setup, inner, matrix, rule, start, cautious)
        status, last = run(stepper, monitor, setup.journal, start, record)
    if status is None and monitor.has_acceptable_point:
        status = Status.ACCEPTABLE
    barrier = min(max(last.mean_product, 0.01 * total_violation(reached), 1e-12), 0.1)
    slack = min(math.sqrt(barrier), setup.options.initial_slack)
    return Outcome(
        status, centred(problem, reached, problem.derivatives(reached.x), slack, barrier)
    )
