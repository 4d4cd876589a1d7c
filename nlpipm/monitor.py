"""Watch the iterates: keep the best, and say when they have converged, stalled or run away."""

import math

import numpy as np

from nlpipm._k import K
from nlpipm.arrays import largest
from nlpipm.iterate import Iterate
from nlpipm.result import Status
from nlpipm.scaling import ScaledProblem
from nlpipm.stopping import StoppingRule, violation

ACCEPTABLE_ERROR = 100.0
"""In multiples of the tolerance."""
ACCEPTABLE_AFTER = 10
GIVE_UP_AFTER = K("giveup", 60)
"""Both count iterations without progress."""
RUNAWAY = 1e12
FEASIBLE = 1e-6


class Monitor:
    def __init__(
        self, problem: ScaledProblem, rule: StoppingRule, start: Iterate, patient: bool
    ) -> None:
        self._problem, self._rule, self._start = problem, rule, start
        self._patience = math.inf if patient else GIVE_UP_AFTER
        self._nearest = self._most_feasible = start
        self._least_error = math.inf
        self._best_rank = (math.inf, math.inf)
        self._since_error_fell = self._since_any_progress = 0

    def verdict(self, point: Iterate) -> Status | None:
        error = self._rule.error(point)
        if error <= 1:
            return Status.OPTIMAL
        self._remember(point, error)
        if self.has_acceptable_point and self._since_error_fell >= ACCEPTABLE_AFTER:
            return Status.ACCEPTABLE
        if self._has_run_away(point):
            return Status.UNBOUNDED
        return Status.NUMERICAL_FAILURE if self._since_any_progress >= self._patience else None

    @property
    def has_acceptable_point(self) -> bool:
        return self._least_error <= ACCEPTABLE_ERROR

    @property
    def has_been_feasible(self) -> bool:
        return violation(self._problem, self._most_feasible) <= FEASIBLE

    @property
    def best(self) -> Iterate:
        """The nearest to optimal if that is near, else the first by `rank`."""
        return self._nearest if self.has_acceptable_point else self._most_feasible

    @staticmethod
    def rank(point: Iterate) -> tuple[float, float]:
        """By violation, then by objective."""
        return max(largest(point.g), np.maximum.reduce(point.h, initial=1e-8)), point.f

    def _remember(self, point: Iterate, error: float) -> None:
        self._since_error_fell += 1
        self._since_any_progress += 1
        if error < 0.9 * self._least_error:
            self._since_error_fell = self._since_any_progress = 0
        if error < self._least_error:
            self._nearest, self._least_error = point, error
        if (rank := self.rank(point)) < self._best_rank:
            (violated, f), (before, f_before) = rank, self._best_rank
            if violated < 0.9 * before or f < f_before - 1e-8 * abs(f):
                self._since_any_progress = 0
            self._most_feasible, self._best_rank = point, rank

    def _has_run_away(self, point: Iterate) -> bool:
        start = self._start
        has_fallen = point.f < start.f - 1e-3 * RUNAWAY * max(1.0, abs(start.f))
        return has_fallen and largest(point.x) > RUNAWAY * max(1.0, largest(start.x))
