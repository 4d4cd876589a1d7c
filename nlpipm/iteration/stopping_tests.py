"""The stopping rules. Each measures a point by one number, which passes at 1 or less."""

import math
from typing import Protocol

import numpy as np

from nlpipm.arrays import dot, highest, largest
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.options import Options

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


def hides_a_drop(problem: ScaledProblem, point: Iterate) -> bool:
    """Whether f falls far more than its gradient says on the last sliver before a bound, as log x
    does. A finite difference is wider than that sliver, and cannot see it."""
    x = point.x.copy()
    for bound in (problem.lower, problem.upper):
        close = np.abs(x - bound) < 1e-9 * np.maximum(np.abs(x), 1.0)
        x[close] = bound[close] + 1e-3 * (x[close] - bound[close])
    if np.array_equal(x, point.x) or (nearer := problem.values(x)) is None:
        return False
    expected = dot(np.abs(point.derivatives.gradient), np.abs(x - point.x))
    return point.f - nearer.f > 10 * expected + 1e-4 * max(abs(point.f), 1.0)


def violation(problem: ScaledProblem, point: Iterate) -> float:
    """The largest violation of a constraint or bound, in the problem's own scale."""
    count = len(point.h) - len(problem.bounded)  # an older point may lack the latest rows
    rows = np.concatenate([np.abs(point.g), point.h[:count]])
    return highest(rows / problem.row_scale[: len(rows)], point.violation)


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
        problem, (gradient, jg, jh) = self._problem, point.derivatives
        steepest = max(self._unit, largest(gradient * problem.movable))
        worst = max(point.violation, point.dual_error / steepest)
        if worst > NEAR * self._tolerance:
            return worst / self._tolerance

        slope, jh = self._free_slope(point), jh.magnitudes()
        terms = jg.magnitudes().add_transposed_product(np.abs(point.lam), np.abs(gradient))
        jh.add_transposed_product(point.z, terms)
        # Huge multipliers that cancel can swallow the gradient, and leave a residual of zero.
        residual = np.abs(point.dual_residual) + ROUND_OFF * terms * problem.movable
        sizes = terms.clip(max(self._unit, 0.01 * slope), steepest)
        # No number lies nearer to a large bound than its round-off.
        blur = jh.add_product(10 * ROUND_OFF * np.abs(point.x), np.zeros(len(point.h)))
        products = np.maximum(np.abs(point.h) - blur, 0.0) * point.z
        # A small residual still matters on a variable that is large, if it can be removed.
        leverage = 0.01 * largest(point.dual_residual * point.x) / max(slope, abs(point.f))
        worst = max(
            violation(problem, point),
            largest(residual / sizes),
            largest(products) / slope,
            float(products.sum()) / self._gap_scale(point),
        )
        return max(worst / self._tolerance, min(leverage / self._tolerance, self.acceptable))

    def smallest_barrier(self, point: Iterate) -> float:
        each = self._gap_scale(point) / max(len(point.s), 1)
        return 0.1 * self._tolerance * min(self._free_slope(point), each)

    def _free_slope(self, point: Iterate) -> float:
        """The largest derivative of f, less what bounds take up: a steep variable that rests on
        its bound says nothing of how accurate the others need to be."""
        problem, gradient = self._problem, point.derivatives.gradient
        net = gradient * problem.movable
        np.add.at(net, problem.bounded, problem.bound_sign * point.z[problem.inequalities :])
        return max(self._unit, largest(np.minimum(np.abs(net), np.abs(gradient))))

    def _gap_scale(self, point: Iterate) -> float:
        return max(abs(point.f), self._unit * math.sqrt(len(point.s) + 1))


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
