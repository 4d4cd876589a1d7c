"""The stopping rules. Each measures a point by one number, which passes at 1 or less."""

import math
from typing import Protocol

import numpy as np

from nlpipm.arrays import Vector, dot, highest, largest
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.iteration.accuracy import Noise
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
NOISIEST = 0.03
"""Slopes with more noise than this, relative to those at the start, cannot show an optimum."""


class StoppingRule(Protocol):
    acceptable: float
    """The error that is still a success where progress has stopped."""

    def error(self, point: Iterate) -> float:
        """Call once for each point, in order."""

    def is_within(self, point: Iterate, noise: Noise) -> bool:
        """Whether all that keeps the point from passing is this noise."""

    def smallest_barrier(self, point: Iterate) -> float:
        """The least barrier parameter worth aiming at; in the end, low enough to pass."""


def stopping_rule(problem: ScaledProblem, options: Options) -> StoppingRule:
    if options.stop == "paper":
        return PaperTest(problem, options)
    return KktTest(problem, options.tolerance)


def violation(problem: ScaledProblem, point: Iterate) -> float:
    """The largest violation of a constraint or bound, in the problem's own scale."""
    count = len(point.h) - len(problem.bounded)  # an older point may lack the latest rows
    rows = np.concatenate([np.abs(point.g), point.h[:count]])
    return highest(rows / problem.row_scale[: len(rows)], point.violation)


def _felt_violation(problem: ScaledProblem, point: Iterate, blur: Vector) -> float:
    """The same, less each row's blur."""
    rows = np.concatenate([np.abs(point.g), point.h[: problem.inequalities]]) - blur
    return highest(
        rows / np.minimum(problem.row_scale, 1.0), highest(point.h[problem.inequalities :], 0.0)
    )


class KktTest:
    """The KKT conditions, with h itself in place of the slacks.

    The sizes that residuals are measured against come from the present point, so neither a wild
    start nor huge multipliers can loosen the test.
    """

    def __init__(self, problem: ScaledProblem, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance
        self._unit = min(problem.objective_scale, 1.0)
        """The user's unit of f in our scale, or ours if that is finer."""
        self._is_resized = bool(np.any(problem.x_scale != 1)) and not problem.steering
        self.acceptable = min(max(1e-6 / tolerance, 10.0), 100.0)

    def error(self, point: Iterate) -> float:
        worst = max(point.violation, point.dual_error / self._steepest(point))
        if worst > NEAR * self._tolerance:
            return worst / self._tolerance
        return self._error(point, self._tolerance, Noise(0.0, np.zeros(1), np.zeros(1)))

    def is_within(self, point: Iterate, noise: Noise) -> bool:
        is_informative = np.median(noise.slopes) < NOISIEST * max(self._steepest(point), 1.0)
        return bool(is_informative and self._error(point, max(self._tolerance, FINEST), noise) <= 1)

    def _steepest(self, point: Iterate) -> float:
        return max(self._unit, largest(point.derivatives.gradient * self._problem.movable))

    def _error(self, point: Iterate, tolerance: float, noise: Noise) -> float:
        problem, (gradient, jg, jh) = self._problem, point.derivatives
        slope, jg, jh = self._free_slope(point), jg.magnitudes(), jh.magnitudes()
        terms = jg.add_transposed_product(np.abs(point.lam), np.abs(gradient))
        jh.add_transposed_product(point.z, terms)
        dual = np.maximum(np.abs(point.dual_residual) - noise.slopes, 0.0)
        # Huge multipliers that cancel can swallow the gradient, and leave a residual of zero.
        residual = dual + ROUND_OFF * terms * problem.movable
        sizes = terms.clip(max(self._unit, 0.01 * slope), self._steepest(point))
        if self._is_resized:
            sizes = np.clip(self._users_slope(point) * problem.x_scale, STRICTEST * sizes, sizes)
        # No number lies nearer to a large limit than its round-off.
        spacing = 10 * ROUND_OFF * np.abs(point.x)
        blur = jh.add_product(spacing, np.zeros(len(point.h)))
        products = np.maximum((np.abs(point.h) - blur) * point.z - noise.gap, 0.0)
        if (infeasibility := violation(problem, point)) > tolerance:
            g_blur = jg.add_product(spacing, np.zeros(len(point.g)))
            rows = np.concatenate([g_blur, blur[: problem.inequalities]]) + noise.rows
            infeasibility = _felt_violation(problem, point, rows)
        # A small residual still matters on a variable that is large, if it can be removed.
        leverage = 0.01 * largest(dual * point.x) / max(slope, abs(point.f))
        worst = max(
            infeasibility,
            largest(residual / sizes),
            largest(products) / slope,
            float(products.sum()) / self._gap_scale(point),
        )
        return max(worst / tolerance, min(leverage / tolerance, self.acceptable))

    def smallest_barrier(self, point: Iterate) -> float:
        each = self._gap_scale(point) / max(len(point.s), 1)
        enough = 0.1 * self._tolerance * min(self._free_slope(point), each)
        if self._problem.steering.is_dear:
            return max(enough, min(IN_STEP * point.dual_error, point.mean_product))
        return enough

    def _free_slope(self, point: Iterate) -> float:
        """The largest derivative of f, less what bounds take up: a steep variable that rests on
        its bound says nothing of how accurate the others need to be."""
        problem, gradient = self._problem, point.derivatives.gradient
        net = gradient * problem.movable
        np.add.at(net, problem.bounded, problem.bound_sign * point.z[problem.inequalities :])
        slope = max(self._unit, largest(np.minimum(np.abs(net), np.abs(gradient))))
        if self._is_resized:
            return min(max(self._users_slope(point), STRICTEST * slope), slope)
        return slope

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

    def is_within(self, point: Iterate, noise: Noise) -> bool:
        return False

    def smallest_barrier(self, point: Iterate) -> float:
        return 0.01 * self._options.paper_optimality / max(len(point.s), 1)
