"""The course of a solve: the main loop, restoration where it sticks, and one cautious retry."""

import math
from collections.abc import Callable
from operator import attrgetter

from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.iteration.loop import LoopEnd, run
from nlpipm.iteration.progress import Progress
from nlpipm.iteration.screening import caught_up
from nlpipm.iteration.stepper import Setup, Stepper
from nlpipm.iteration.stopping_tests import stopping_rule, violation
from nlpipm.kkt.condensed import CondensedMatrix
from nlpipm.phases.cold_start import cold_start, with_fitted_multipliers
from nlpipm.phases.restoration import restore, total_violation
from nlpipm.phases.second_look import hides_a_drop, lower_point
from nlpipm.result import Status
from nlpipm.safeguards.line_search import Step
from nlpipm.safeguards.saddles import escape

CRAWL_LENGTH, CRAWL_STEPS = 0.03, 8
"""This many such short steps in a row, while infeasible, call for restoration."""
MAX_RESTORATIONS = 20
"""More would rescue a rare solve, and delay the retry on every hopeless one."""
MAX_ESCAPES = 3
"""Each costs a further run of the loop, and seldom is a second needed."""
REVIEWS = (25, 50, 100, 200)
"""Newton's method hardly minds wrong sizes, but a quasi-Newton one crawls. After this many steps
it is asked whether they are; each time costs a gradient."""
BY_RANK = attrgetter("rank")
Doubt = Callable[[ScaledProblem, Iterate], bool]


def minimise(
    setup: Setup,
    problem: ScaledProblem,
    matrix: CondensedMatrix,
    start: Iterate,
    is_missized: Doubt | None,
) -> tuple[Status, Iterate]:
    """Long steps can end in a dead end that short ones avoid, so a failure is tried again, unless
    wrong sizes explain it. They seldom do with a Hessian: that has only wandered far."""
    if problem.source.structure.hessian is not None:
        is_missized = None
    status, point = _Attempt(setup, problem, matrix, start, False, is_missized).run()
    if status is Status.NUMERICAL_FAILURE and is_missized and is_missized(problem, point):
        return status, point
    if status not in (Status.INFEASIBLE, Status.NUMERICAL_FAILURE):
        return status, point
    start = cold_start(problem, matrix, setup.options, is_retry=True)
    second_status, second = _Attempt(setup, problem, matrix, start, cautious=True).run()
    if second_status.success or second_status in (Status.UNBOUNDED, Status.STOPPED):
        return second_status, second
    best = min(point, second, key=BY_RANK)
    if status is Status.INFEASIBLE and violation(problem, second) > 0.5 * violation(problem, point):
        return status, best
    return second_status, best


def confirm(
    setup: Setup, problem: ScaledProblem, matrix: CondensedMatrix, status: Status, point: Iterate
) -> tuple[Status, Iterate]:
    """The KKT conditions hold at more than minima, so look for a way down, and take it."""
    history, tolerance = setup.history, setup.options.tolerance
    for _ in range(MAX_ESCAPES):
        if history.limit_reached():
            break
        # The right inertia at the last step has ruled out a saddle and a maximum.
        is_convex = matrix.knows_inertia and history.rows and not history.rows[-1].regularisation
        start = None if is_convex else escape(problem, matrix, point, tolerance)
        move = history.move_to(problem, point)
        start = start or lower_point(problem, matrix, point, move, tolerance)
        if start is None:
            break
        next_status, lower = _Attempt(setup, problem, matrix, start, cautious=False).run()
        if next_status in (Status.UNBOUNDED, Status.STOPPED):
            return next_status, lower
        if lower.f >= point.f or (
            not next_status.success and violation(problem, lower) > tolerance
        ):
            break
        status, point = next_status, lower
        if not status.success:
            return status, point
    if hides_a_drop(problem, caught_up(problem, point)):
        return Status.NUMERICAL_FAILURE, point
    return status, point


class _Attempt:
    def __init__(
        self,
        setup: Setup,
        problem: ScaledProblem,
        matrix: CondensedMatrix,
        start: Iterate,
        cautious: bool,
        is_missized: Doubt | None = None,
    ) -> None:
        self._is_missized = is_missized
        self._steps, self._is_abandoned = 0, False
        self._setup, self._problem, self._matrix = setup, problem, matrix
        self._start, self._cautious = start, cautious
        self._rule = stopping_rule(problem, setup.options)
        self._progress = Progress(problem, self._rule, start, patient=cautious)
        self._short_steps = 0

    def run(self) -> tuple[Status, Iterate]:
        setup, problem, progress = self._setup, self._problem, self._progress
        point, restored = self._start, math.inf
        for _ in range(MAX_RESTORATIONS):
            self._short_steps = 0
            stepper = Stepper(setup, problem, self._matrix, self._rule, point, self._cautious)
            status, point = run(stepper, progress, setup.history, point, self._record)
            if self._is_abandoned:
                return Status.NUMERICAL_FAILURE, point
            if (status := status or progress.last_word(point)) is None:
                # Each restoration must beat the last, or the two loops could undo each other.
                reference = min(total_violation(point.values), restored)
                status, point = restore(setup, problem, point, self._cautious, reference)
                if status is None:
                    reached = total_violation(point.values)
                    restored = math.inf if progress.has_been_feasible else reached
                    point = with_fitted_multipliers(problem, self._matrix, point)
                    continue
            return self._conclude(LoopEnd(status, point))
        return self._conclude(LoopEnd(None, point))

    def _record(self, step: Step) -> bool:
        point = step.point
        self._setup.history.record(step, self._problem)
        is_crawling = step.primal_length < CRAWL_LENGTH and point.primal_error > 1e-4
        self._short_steps = self._short_steps + 1 if is_crawling else 0
        self._steps += 1
        if self._is_missized and self._steps in REVIEWS:
            self._is_abandoned = self._is_missized(self._problem, caught_up(self._problem, point))
        return self._short_steps < CRAWL_STEPS and not self._is_abandoned

    def _conclude(self, outcome: LoopEnd) -> tuple[Status, Iterate]:
        status, point = outcome
        progress = self._progress
        if status in (Status.OPTIMAL, Status.STOPPED):
            return status, point
        if status is Status.UNBOUNDED:
            if progress.has_been_feasible:
                return status, point
            # The objective may run away along a ray even though no point is feasible.
            start = caught_up(self._problem, self._start)
            verdict, nearest = restore(self._setup, self._problem, start, self._cautious, 0.0)
            return (status, point) if verdict is None else (verdict, nearest)
        if progress.has_acceptable_point:
            was_cut_short = status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT)
            return status if status and was_cut_short else Status.ACCEPTABLE, progress.best
        if status is Status.INFEASIBLE and not progress.has_been_feasible:
            return status, point
        if status in (None, Status.INFEASIBLE):
            status = Status.NUMERICAL_FAILURE
        return status, min(progress.best, point, key=BY_RANK)
