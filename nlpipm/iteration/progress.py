"""Watch the iterates: keep the best, and say when they have converged, stalled or run away."""

import math

import numpy as np

from nlpipm.arrays import Vector, highest, largest
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.iteration.accuracy import noise_at, without_runaway_multipliers
from nlpipm.iteration.lazy_constraints import extended
from nlpipm.iteration.stopping_tests import StoppingRule, violation
from nlpipm.result import Status

ACCEPTABLE_AFTER = 15
"""An acceptable point ends the solve after this many iterations without progress."""
STEADY_FALL = 5
"""While the violation has fallen this often in a row, patience is not spent, though an early record
still stands. Fewer would prolong a cycle."""
FAR, ENDLESS = 1e5, 1e13
"""Sizes of x, relative to the start: where a ray is suspected, and where it is confirmed."""
FEASIBLE = 1e-6
"""A point this near rules out a verdict of infeasibility. Looser would hide true ones."""
NEARLY_FEASIBLE = 1e-3
"""At a point this near, or nearer than the start, a record low of f is progress."""
NOISE_CHECKS = (2, 5, 10, 20, 40)
"""After this many iterations without progress, ask whether noise is the cause. Each check costs a
few evaluations."""


class Progress:
    def __init__(
        self, problem: ScaledProblem, rule: StoppingRule, start: Iterate, patience: int
    ) -> None:
        self._problem, self._rule, self._start = problem, rule, start
        self._patience = patience
        self._nearest = self._most_feasible = self._previous = start
        self._least_error = self._lowest = self._record = math.inf
        self._since_error_fell = self._since_any_progress = self._falls = 0

    def verdict(self, point: Iterate) -> Status | None:
        problem, error = self._problem, self._rule.error(point)
        if error <= 1:
            return Status.OPTIMAL
        self._remember(point, error)
        if self._rule.acceptable > 1 and (other := without_runaway_multipliers(problem, point)):
            self._remember_nearest(other, self._rule.error(other))
        if problem.differences.is_expensive and self.has_acceptable_point:
            return Status.ACCEPTABLE
        if self._since_error_fell in NOISE_CHECKS and self._is_at_noise(point):
            return self._verdict_at_noise(point)
        if self.has_acceptable_point and self._since_error_fell >= ACCEPTABLE_AFTER:
            return Status.ACCEPTABLE
        if self._has_run_away(point):
            return Status.UNBOUNDED
        self._previous = point
        return Status.NUMERICAL_FAILURE if self._since_any_progress >= self._patience else None

    def last_word(self, point: Iterate) -> Status | None:
        """The verdict where no step is found: a success, if nothing better can be had."""
        if self.has_acceptable_point:
            return Status.ACCEPTABLE
        return self._verdict_at_noise(point) if self._is_at_noise(point) else None

    @property
    def has_acceptable_point(self) -> bool:
        """A later point that is clearly better shows that it was only near a saddle."""
        best = self._most_feasible
        is_beaten = best.violation <= FEASIBLE and best.f < self._nearest.f - 1e-4 * (
            1 + abs(best.f)
        )
        return self._least_error <= self._rule.acceptable and not is_beaten

    @property
    def has_been_feasible(self) -> bool:
        return violation(self._problem, self._most_feasible) <= FEASIBLE

    @property
    def best(self) -> Iterate:
        """The nearest to optimal if that is near, else the first by rank."""
        best = self._nearest if self.has_acceptable_point else self._most_feasible
        return extended(self._problem, best)

    def _is_at_noise(self, point: Iterate) -> bool:
        """If so, the point becomes the best."""
        if (
            min(point.violation, self._problem.users_violation(point)) > 1e-3
            or point.mean_product > 1e-3
        ):
            return False
        if not self._rule.is_within(point, noise_at(self._problem, point)):
            return False
        self._nearest, self._most_feasible, self._least_error = point, point, 1.0
        return True

    def _verdict_at_noise(self, point: Iterate) -> Status:
        """Far out on a ray, round-off swamps a slope that is still there. That is no optimum."""
        start, move = self._start, point.x - self._start.x
        is_far = largest(move) > FAR**2 * max(1.0, largest(start.x))
        has_fallen = point.f < -FAR * max(1.0, abs(start.f)) and point.dual_error > 1 / FAR
        is_ray = is_far and has_fallen and _has_no_limit_ahead(point, move)
        return Status.UNBOUNDED if is_ray else Status.ACCEPTABLE

    def _remember(self, point: Iterate, error: float) -> None:
        self._since_error_fell += 1
        is_falling = FEASIBLE < point.violation < 0.99 * self._previous.violation
        self._falls = self._falls + 1 if is_falling else 0
        self._since_any_progress += self._falls < STEADY_FALL
        if error < 0.9 * self._least_error:
            self._since_error_fell = self._since_any_progress = 0
        self._remember_nearest(point, error)
        if point.violation <= max(
            NEARLY_FEASIBLE, self._start.violation
        ) and point.f < self._record - 1e-6 * abs(point.f):
            self._record, self._since_any_progress = point.f, 0
        # Iterates that descend from an acceptable point have not stalled: it may be a saddle.
        if self._nearest is point or not self.has_acceptable_point:
            self._lowest = point.f
        elif point.f < self._lowest - 1e-6 * (1 + abs(point.f)):
            self._lowest, self._since_error_fell = point.f, 0
        if (rank := point.rank) < (best := self._most_feasible.rank):
            if rank[0] < 0.9 * best[0] or rank[1] < best[1] - 1e-8 * abs(best[1]):
                self._since_any_progress = 0
            self._most_feasible = point

    def _remember_nearest(self, point: Iterate, error: float) -> None:
        if error < self._least_error:
            self._nearest, self._least_error = point, error

    def _has_run_away(self, point: Iterate) -> bool:
        """Round-off stalls the iterates long before infinity, so the last step is extended."""
        start, previous, problem = self._start, self._previous, self._problem
        if point.f > min(start.f - 0.01 * FAR * max(1.0, abs(start.f)), previous.f):
            return False
        step, size = point.x - previous.x, largest(point.x)
        if not _has_no_limit_ahead(point, step):
            return False
        if point.f < -(ENDLESS**2) * max(1.0, abs(start.f)):
            return True
        unit = max(1.0, largest(start.x))
        if size < FAR * unit:
            return False
        reach = max(ENDLESS * unit, 100 * size)
        stretch = reach / largest(step)
        far = problem.values(np.clip(point.x + stretch * step, problem.lower, problem.upper))
        return (
            far is not None
            and far.f < point.f - 0.5 * stretch * (previous.f - point.f)
            and highest(far.h, largest(far.g)) <= 1e-11 * reach
            and bool((problem.room(far.x) > 0).all())
        )


def _has_no_limit_ahead(point: Iterate, move: Vector) -> bool:
    """Whether the move approaches no inequality or bound, however far away."""
    approach = point.derivatives.jh.add_product(move, np.zeros(len(point.h)))
    return highest(approach, 0.0) < 1e-6 * largest(move)
