"""The stopping rules. Each measures a point by one number, which passes at 1 or less."""

import math
from typing import Protocol

import numpy as np

from nlpipm.arrays import Vector, dot, highest
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.iteration.accuracy import Noise
from nlpipm.kernels import vector_kernels as kernels
from nlpipm.options import Options

ROUND_OFF = 1e-16
"""Of a sum, as a share of its terms. No residual below it is believed."""
NEAR = 1e3
"""Beyond this error the verdict is plain, so the costlier measures are skipped."""
IN_STEP = 3e-4
"""With many differences, the barrier parameter stays above this share of the dual residual, which
falls slowly. Less pins variables to the wrong bounds; more takes further steps to close the gap."""
STRICTEST = 1e-3
"""The most that the user's units may tighten a test. More would soon meet round-off."""
FINEST = 1e-12
"""A solve that has stalled is held to no finer tolerance: the linear algebra has round-off too."""
PRICE_WEIGHT = 1e-3
"""The share of a huge multiplier at which the violation of its equality is priced."""
NOISIEST = 0.03
"""Slopes with more noise than this, relative to those at the start, cannot show an optimum."""

largest = kernels.largest


class StoppingRule(Protocol):
    tolerance: float
    acceptable: float
    """The error that is still a success where progress has stopped."""

    def error(self, point: Iterate) -> float:
        """Call once for each point, in order."""

    def is_within(self, point: Iterate, noise: Noise) -> bool:
        """Whether all that keeps the point from passing is this noise."""

    def smallest_barrier(self, point: Iterate) -> float:
        """The least barrier parameter worth aiming at; in the end, low enough to pass."""


def stopping_rule(
    problem: ScaledProblem, options: Options, tolerance: float | None = None
) -> StoppingRule:
    if options.stop == "paper":
        return PaperTest(problem, options)
    return KktTest(problem, options, tolerance or options.tolerance)


def violation(problem: ScaledProblem, point: Iterate) -> float:
    """The largest violation of a constraint or bound, in the engine's scale or the user's."""
    count = len(point.h) - len(problem.bounded)  # An older point may lack the latest rows.
    rows = np.concatenate([np.abs(point.g), point.h[:count]])
    return highest(rows * problem.row_unit[: len(rows)], point.violation)


class KktTest:
    """The KKT conditions, with h itself in place of the slacks.

    The sizes that residuals are measured against come from the present point, so neither a wild
    start nor huge multipliers can loosen the test.
    """

    def __init__(self, problem: ScaledProblem, options: Options, tolerance: float) -> None:
        self._problem, self._options, self.tolerance = problem, options, tolerance
        self._unit = min(problem.objective_scale, 1.0)
        """The user's unit of f in our scale, or ours if that is finer."""
        self._is_resized = problem.is_resized and not problem.differences
        self.acceptable = min(max(1e-6 / tolerance, 10.0), 100.0)
        self._slope_at: tuple[Iterate | None, float] = None, 0.0

    def error(self, point: Iterate) -> float:
        worst = max(point.violation, point.dual_error / max(self._unit, point.steepest))
        if worst > NEAR * self.tolerance:
            return worst / self.tolerance
        return self._error(point, self.tolerance, None)

    def is_within(self, point: Iterate, noise: Noise) -> bool:
        is_informative = np.median(noise.slopes) < NOISIEST * max(point.steepest, 1.0)
        return bool(is_informative and self._error(point, max(self.tolerance, FINEST), noise) <= 1)

    def smallest_barrier(self, point: Iterate) -> float:
        each = self._gap_scale(point) / max(len(point.s), 1)
        stated = self._options.complementarity_tolerance * self._problem.objective_scale
        enough = 0.1 * min(self.tolerance * min(self._free_slope(point), each), stated)
        if self._problem.differences.is_expensive:
            return max(enough, min(IN_STEP * point.dual_error, point.mean_product))
        return enough

    def _error(self, point: Iterate, tolerance: float, noise: Noise | None) -> float:
        problem, options, (gradient, jg, jh) = self._problem, self._options, point.derivatives
        # A sum is known only to the round-off of its terms, and so is the distance to a limit.
        terms, g_terms, h_terms = kernels.term_sums(gradient, jg, jh, point.x, point.lam, point.z)
        dual, slope = np.abs(point.dual_residual), self._free_slope(point)
        # A row that is violated, within the tolerance, leaves no gap.
        products = np.maximum((-point.h - 10 * ROUND_OFF * h_terms) * point.z, 0.0)
        rows = np.concatenate([np.abs(point.g), point.h])
        rows -= 10 * ROUND_OFF * np.concatenate([g_terms, h_terms])
        rows, bounds = rows[: len(problem.row_scale)], rows[len(problem.row_scale) :]
        weights = np.maximum(problem.row_unit, 1.0)
        if noise:
            dual, rows = np.maximum(dual - noise.slopes, 0.0), rows - noise.rows
            products = np.maximum(products - noise.gap, 0.0)
            # Where progress has ended, and the user has set a limit, either scale will do.
            if options.feasibility_tolerance < math.inf:
                weights = np.minimum(problem.row_unit, 1.0)
        infeasibility = highest(rows * weights, highest(bounds, 0.0))

        sizes = np.minimum(
            np.maximum(terms, max(self._unit, 0.01 * slope)), max(self._unit, point.steepest)
        )
        if self._is_resized:
            sizes = kernels.clipped(
                self._users_slope(point) * problem.x_scale, STRICTEST * sizes, sizes
            )
        # Huge multipliers that cancel can swallow the gradient, and leave a residual of zero.
        stationarity = largest((dual + ROUND_OFF * terms * problem.movable) / sizes)
        gap = max(largest(products) / slope, kernels.total(products) / self._gap_scale(point))
        # A small residual still matters on a variable that is large, if it can be removed.
        leverage = 0.01 * largest(dual * point.x) / max(slope, abs(point.f))
        # So does a violation, by what it is worth in f. A degenerate row's huge multiplier is
        # discounted, since no point would pass otherwise, and those of dependent rows cancel.
        misses = np.maximum(rows[: len(point.g)], 0.0)
        ordinary = 0.2 * dot(np.minimum(np.abs(point.lam), 1.0), misses)
        degenerate = PRICE_WEIGHT * abs(dot(point.lam, np.copysign(misses, point.g)))
        price = max(ordinary, degenerate) / max(abs(point.f), self._unit)
        price *= self.acceptable if price > tolerance else 1.0  # A stall does not excuse it.
        error = max(infeasibility, stationarity, gap, price) / tolerance
        error = max(error, min(leverage / tolerance, self.acceptable))
        return max(error, self._excess(rows, dual, products)) if error <= self.acceptable else error

    def _excess(self, rows: Vector, dual: Vector, products: Vector) -> float:
        """Beyond `acceptable` if a limit that the options set in the user's units is exceeded."""
        problem, options, excess = self._problem, self._options, 0.0
        if options.feasibility_tolerance < math.inf:
            excess = highest(rows / problem.row_scale, 0.0) / options.feasibility_tolerance
        if (limit := options.stationarity_tolerance * problem.objective_scale) < math.inf:
            excess = max(excess, largest(dual / problem.x_scale) / limit)
        if (limit := options.complementarity_tolerance * problem.objective_scale) < math.inf:
            excess = max(excess, largest(products) / limit)
        return excess * self.acceptable if excess > 1 else 0.0

    def _free_slope(self, point: Iterate) -> float:
        """The largest derivative of f, less what bounds take up: a steep variable that rests on
        its bound says nothing of how accurate the others need to be."""
        if point is not self._slope_at[0]:
            problem, gradient = self._problem, point.derivatives.gradient
            bounds = problem.bounded, problem.bound_sign, point.z[problem.inequalities :]
            slope = max(self._unit, kernels.free_slope(gradient, problem.movable, *bounds))
            if self._is_resized:
                slope = min(max(self._users_slope(point), STRICTEST * slope), slope)
            self._slope_at = point, slope
        return self._slope_at[1]

    def _users_slope(self, point: Iterate) -> float:
        """With exact derivatives, an answer should also pass in the units it was asked in."""
        problem = self._problem
        gradient = point.derivatives.gradient * problem.movable / problem.x_scale
        return 10 * max(problem.objective_scale, largest(gradient))

    def _gap_scale(self, point: Iterate) -> float:
        return max(abs(point.f), self._unit * math.sqrt(len(point.s) + 1))


class PaperTest:
    """The four tests of eq. 11, on the scaled objective and multipliers."""

    acceptable = 1.0

    def __init__(self, problem: ScaledProblem, options: Options) -> None:
        self._problem, self._options, self.tolerance = problem, options, options.tolerance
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

    def is_within(self, point: Iterate, noise: Noise) -> bool:
        return False

    def smallest_barrier(self, point: Iterate) -> float:
        return 0.01 * self._options.paper_optimality / max(len(point.s), 1)
