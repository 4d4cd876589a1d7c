"""Watch the iterates: keep the best, and say when they have converged or run away."""

import math

from nlpipm.arrays import largest
from nlpipm.iterate import Iterate
from nlpipm.result import Status
from nlpipm.scaling import ScaledProblem
from nlpipm.stopping import StoppingRule, violation

ACCEPTABLE_ERROR = 100.0
"""In multiples of the tolerance."""
ACCEPTABLE_STREAK = 8
RUNAWAY = 1e12
FEASIBLE = 1e-6


class Monitor:
    def __init__(self, problem: ScaledProblem, rule: StoppingRule, start: Iterate) -> None:
        self._problem, self._rule = problem, rule
        self._far = RUNAWAY * max(1.0, largest(start.x))
        self._low = start.f - 1e-3 * RUNAWAY * max(1.0, abs(start.f))
        self._nearest, self._least_error = start, math.inf
        self._points = [start]
        self._streak = 0

    @property
    def has_acceptable_point(self) -> bool:
        return self._least_error <= ACCEPTABLE_ERROR

    def verdict(self, point: Iterate) -> Status | None:
        error = self._rule.error(point)
        self._streak = 0 if error < 0.5 * self._least_error else self._streak + 1
        if error < self._least_error:
            self._nearest, self._least_error = point, error
        self._points = [min(self._points[0], point, key=self._rank)]
        if error <= 1:
            return Status.OPTIMAL
        if self.has_acceptable_point and self._streak >= ACCEPTABLE_STREAK:
            return Status.ACCEPTABLE
        if point.f < self._low and largest(point.x) > self._far:
            return Status.UNBOUNDED
        return None

    def best(self) -> Iterate:
        """The nearest to optimal if that is near, else the best by violation, then by objective."""
        return self._nearest if self.has_acceptable_point else self._points[0]

    def has_been_feasible(self) -> bool:
        return violation(self._problem, self._points[0]) <= FEASIBLE

    @staticmethod
    def _rank(point: Iterate) -> tuple[float, float]:
        return max(largest(point.g), point.h.max(initial=0.0), 1e-8), point.f
