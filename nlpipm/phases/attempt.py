"""One attempt: the main loop from one start, with restoration wherever it sticks."""

import math
from operator import attrgetter
from typing import NamedTuple

from nlpipm.evaluation.centring import without_multipliers
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.iteration.lazy_constraints import extended
from nlpipm.iteration.loop import LoopEnd, run
from nlpipm.iteration.progress import Progress
from nlpipm.iteration.root_stepper import RootStepper
from nlpipm.iteration.stepper import Setup, Stepper
from nlpipm.iteration.stopping_tests import stopping_rule
from nlpipm.iteration.strategy import Strategy
from nlpipm.phases.restoration import restore, total_violation
from nlpipm.phases.starts import with_fitted_multipliers
from nlpipm.result import Status
from nlpipm.safeguards.line_search import Step

CRAWL_LENGTH, CRAWL_STEPS = 0.03, 8
"""This many such short steps in a row, while infeasible, call for restoration."""
OUTGROWN = 1e8
"""Where the scaled slope of f has grown beyond this, new scales help, and restoration does not."""


class Outcome(NamedTuple):
    status: Status
    problem: ScaledProblem
    point: Iterate


class Attempt:
    def __init__(
        self,
        setup: Setup,
        strategy: Strategy,
        problem: ScaledProblem,
        start: Iterate,
        tolerance: float | None = None,
    ) -> None:
        self._setup, self.strategy, self._problem, self._start = setup, strategy, problem, start
        self._rule = stopping_rule(problem, setup.options, tolerance)
        self._progress = Progress(problem, self._rule, start, strategy.patience)
        self._goal, self._idle, self._short_steps = math.inf, 0, 0

    def run(self) -> Outcome:
        setup, problem, progress = self._setup, self._problem, self._progress
        point, restored = self._start, math.inf
        for left in range(self.strategy.restorations, -1, -1):
            self._goal, self._idle, self._short_steps = math.inf, 0, 0
            status, point = run(self._stepper(point), progress, setup.history, point, self._record)
            status = status or setup.history.limit_reached() or progress.last_word(point)
            if status or not left or point.steepest > OUTGROWN:
                break
            if self.strategy.finds_root:  # Its steps may have added to the violation.
                point = progress.best
            # Each restoration must beat the last, or the two loops could undo each other.
            reference = min(total_violation(point.values), restored)
            status, point = restore(setup, problem, point, self.strategy, reference)
            if status:
                break
            restored = math.inf if progress.has_been_feasible else total_violation(point.values)
            if self.strategy.finds_root:
                point = without_multipliers(problem, point)
            else:
                point = with_fitted_multipliers(problem, setup.matrix, point)
        status, point = self._conclude(status, point)
        return Outcome(status or Status.NUMERICAL_FAILURE, problem, extended(problem, point))

    def _stepper(self, point: Iterate) -> Stepper | RootStepper:
        if self.strategy.finds_root:
            return RootStepper(self._problem, self._setup.matrix, point)
        return Stepper(self._setup, self._problem, self._rule, point, self.strategy)

    def _record(self, step: Step) -> bool:
        """Whether to go on."""
        point = step.point
        self._setup.history.record(step, self._problem)
        is_crawling = step.primal_length < CRAWL_LENGTH and point.primal_error > 1e-4
        self._short_steps = self._short_steps + 1 if is_crawling else 0
        self._idle += 1
        if point.error < self._goal:
            self._goal, self._idle = 0.5 * point.error, 0
        is_idle = self._idle >= self.strategy.halving_patience
        return self._short_steps < CRAWL_STEPS and not is_idle

    def _conclude(self, status: Status | None, point: Iterate) -> LoopEnd:
        progress, problem = self._progress, self._problem
        if status in (Status.OPTIMAL, Status.STOPPED):
            return LoopEnd(status, point)
        if status is Status.UNBOUNDED:
            if progress.has_been_feasible:
                return LoopEnd(status, point)
            # The objective may run away along a ray even though no point is feasible.
            nearest = restore(
                self._setup, problem, extended(problem, self._start), self.strategy, 0
            )
            return nearest if nearest.status else LoopEnd(status, point)
        if progress.has_acceptable_point:
            was_cut_short = status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT)
            return LoopEnd(status if was_cut_short else Status.ACCEPTABLE, progress.best)
        if status is Status.INFEASIBLE and not progress.has_been_feasible:
            return LoopEnd(status, point)
        best = min(progress.best, point, key=attrgetter("rank"))
        return LoopEnd(None if status is Status.INFEASIBLE else status, best)
