"""The stopping rules. Each measures a point by one number, which passes at 1 or less."""

import math
from typing import Protocol

import numpy as np

from nlpipm._k import K
from nlpipm.arrays import largest
from nlpipm.iterate import Iterate
from nlpipm.options import Options
from nlpipm.scaling import ScaledProblem


class StoppingRule(Protocol):
    def error(self, point: Iterate) -> float:
        """Call once for each point, in order."""

    def smallest_barrier(self, point: Iterate) -> float:
        """A barrier parameter that is low enough to pass."""


def stopping_rule(problem: ScaledProblem, options: Options) -> StoppingRule:
    return KktTest(problem, options.tolerance) if options.stop == "kkt" else PaperTest(problem, options)


def violation(problem: ScaledProblem, point: Iterate) -> float:
    """The largest violation of a constraint or bound, in the problem's own scale."""
    count = problem.inequalities
    rows = np.concatenate([np.abs(point.g), point.h[:count]]) / problem.row_scale
    return float(np.maximum.reduce(np.concatenate([rows, point.h[count:]]), initial=0.0))


class KktTest:
    """The KKT conditions, with h itself in place of the slacks.

    The sizes that residuals are measured against come from the present point, so neither a wild
    start nor huge multipliers can loosen the test.
    """

    def __init__(self, problem: ScaledProblem, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance
        self._unit = min(problem.objective_scale, 1.0)
        """The user's unit of f in our scale, or ours if that is finer."""

    def error(self, point: Iterate) -> float:
        slope = max(self._unit, largest(point.derivatives.gradient * self._problem.movable))
        products = np.abs(point.h) * point.z
        worst = max(
            violation(self._problem, point),
            point.dual_error / slope,
            largest(products) / slope,
            float(products.sum()) / self._gap_scale(point),
        )
        return worst / self._tolerance

    def smallest_barrier(self, point: Iterate) -> float:
        slope = max(self._unit, largest(point.derivatives.gradient * self._problem.movable))
        return K("mumin", 0.1) * self._tolerance * min(slope, self._gap_scale(point) / max(len(point.s), 1))

    def _gap_scale(self, point: Iterate) -> float:
        return max(abs(point.f), self._unit * math.sqrt(len(point.s) + 1))


class PaperTest:
    """The four tests of eq. 11, on the scaled objective and multipliers."""

    def __init__(self, problem: ScaledProblem, options: Options) -> None:
        self._problem, self._options = problem, options
        self._previous_objective = math.inf

    def error(self, point: Iterate) -> float:
        x, lam, z = (math.sqrt(part @ part) for part in (point.x, point.lam, point.z))
        change = abs(point.f - self._previous_objective) / (1 + abs(point.f))
        self._previous_objective = point.f
        feasibility = max(violation(self._problem, point), point.dual_error / (1 + x + lam + z))
        optimality = max(float(point.s @ point.z) / (1 + x), change)
        return max(
            feasibility / self._options.paper_feasibility,
            optimality / self._options.paper_optimality,
        )

    def smallest_barrier(self, point: Iterate) -> float:
        return 0.01 * self._options.paper_optimality / max(len(point.s), 1)
