"""The stopping rules. Each measures a point by one number, which passes at 1 or less."""

import math
from typing import Protocol

import numpy as np

from nlpipm.arrays import dot, highest, largest
from nlpipm.iterate import Iterate
from nlpipm.options import Options
from nlpipm.scaling import ScaledProblem

ROUND_OFF = 1e-16
NEAR = 1e3
"""Beyond this error the verdict is plain, so the costlier measures are skipped."""


class StoppingRule(Protocol):
    acceptable: float
    """The error that is still a success where progress has stopped."""

    def error(self, point: Iterate) -> float:
        """Call once for each point, in order."""

    def smallest_barrier(self, point: Iterate) -> float:
        """A barrier parameter that is low enough to pass."""


def stopping_rule(problem: ScaledProblem, options: Options) -> StoppingRule:
    if options.stop == "paper":
        return PaperTest(problem, options)
    return KktTest(problem, options.tolerance)


def violation(problem: ScaledProblem, point: Iterate) -> float:
    """The largest violation of a constraint or bound, in the problem's own scale."""
    count = problem.inequalities
    rows = np.concatenate([np.abs(point.g), point.h[:count]]) / problem.row_scale
    return highest(rows, point.violation)


class KktTest:
    """The KKT conditions, with h itself in place of the slacks.

    The sizes that residuals are measured against come from the present point, so neither a wild
    start nor huge multipliers can loosen the test.
    """

    def __init__(self, problem: ScaledProblem, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance
        self._unit = min(problem.objective_scale, 1.0)
        """The user's unit of f in our scale, or ours if that is finer."""
        self.acceptable = min(max(1e-6 / tolerance, 10.0), 100.0)

    def error(self, point: Iterate) -> float:
        slope = self._slope(point)
        worst = max(point.violation, point.dual_error / slope)
        if worst > NEAR * self._tolerance:
            return worst / self._tolerance
        # No number lies nearer to a large bound than its round-off.
        blur = point.derivatives.jh.magnitudes().add_product(
            np.abs(point.x), np.zeros(len(point.h))
        )
        products = np.maximum(np.abs(point.h) - 10 * ROUND_OFF * blur, 0.0) * point.z
        worst = max(
            worst,
            violation(self._problem, point),
            largest(products) / slope,
            float(products.sum()) / self._gap_scale(point),
            # A small residual still matters on a variable that is large.
            0.01 * largest(point.dual_residual * point.x) / max(slope, abs(point.f)),
        )
        if worst <= self.acceptable * self._tolerance:
            worst = max(worst, self._dual_round_off(point) / slope)
        return worst / self._tolerance

    def smallest_barrier(self, point: Iterate) -> float:
        each = self._gap_scale(point) / max(len(point.s), 1)
        return 0.1 * self._tolerance * min(self._slope(point), each)

    def _slope(self, point: Iterate) -> float:
        return max(self._unit, largest(point.derivatives.gradient * self._problem.movable))

    def _gap_scale(self, point: Iterate) -> float:
        return max(abs(point.f), self._unit * math.sqrt(len(point.s) + 1))

    def _dual_round_off(self, point: Iterate) -> float:
        """Huge multipliers that cancel can swallow the gradient, and leave a residual of zero."""
        _, jg, jh = point.derivatives
        sizes = jg.magnitudes().add_transposed_product(np.abs(point.lam), np.zeros(len(point.x)))
        jh.magnitudes().add_transposed_product(point.z, sizes)
        return ROUND_OFF * largest(sizes * self._problem.movable)


class PaperTest:
    """The four tests of eq. 11, on the scaled objective and multipliers."""

    acceptable = 1.0

    def __init__(self, problem: ScaledProblem, options: Options) -> None:
        self._problem, self._options = problem, options
        self._previous_objective = math.inf

    def error(self, point: Iterate) -> float:
        x, lam, z = (math.sqrt(dot(part, part)) for part in (point.x, point.lam, point.z))
        change = abs(point.f - self._previous_objective) / (1 + abs(point.f))
        self._previous_objective = point.f
        feasibility = max(violation(self._problem, point), point.dual_error / (1 + x + lam + z))
        optimality = max(dot(point.s, point.z) / (1 + x), change)
        return max(
            feasibility / self._options.paper_feasibility,
            optimality / self._options.paper_optimality,
        )

    def smallest_barrier(self, point: Iterate) -> float:
        return 0.01 * self._options.paper_optimality / max(len(point.s), 1)
