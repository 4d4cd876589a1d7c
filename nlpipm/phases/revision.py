"""Ask, where a solve has ended, whether it measured the problem by the right sizes."""

import numpy as np

from nlpipm.arrays import Mask, Vector, dot, largest
from nlpipm.evaluation.bounds import nudged
from nlpipm.evaluation.coordinates import Coordinates
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.evaluation.variable_sizes import (
    MOST_PROBED,
    UNFELT,
    functions_of,
    largest_terms,
    linear_reach,
    power_of_two,
    probed_reach,
    slopes_of,
)

GROWN = 100.0
"""A variable that ends this many times its size takes its value as its size."""
TINY = 1e-4
"""One that ends below this share of its size does too, unless zero would do as well."""
FLATTENED = 1e-2
"""A function whose changes have fallen below this share of its unit was tested too loosely."""


def revised_sizes(
    problem: ScaledProblem, point: Iterate, is_solved: bool, tolerance: float
) -> Vector | None:
    """Sizes of the variables to go on with, or None if they and those of the functions were right.

    A function's size is how much it changes near the point. One look to the side shows that even
    where the slopes are zero.
    """
    x, count = point.x, len(problem.row_scale) + 1
    factors = np.where(np.abs(x) * problem.movable > GROWN, np.abs(x), 1.0)
    slopes = slopes_of(problem, point.derivatives)
    if aside := problem.values(nudged(x, problem.lower, problem.upper, 0.1)):
        further = slopes_of(problem, problem.derivatives(aside.x))
        slopes = Coordinates(*map(np.concatenate, zip(slopes, further, strict=True)))
    sizes = np.maximum(np.abs(x), 1.0)
    levels = largest_terms(slopes, sizes, count)
    units = np.minimum(np.concatenate([[problem.objective_scale], problem.row_scale]), 1.0)
    binds = np.concatenate(
        [np.ones(1 + len(point.g), bool), (point.z > point.s)[: problem.inequalities]]
    )
    binds |= functions_of(problem, point.values) > 0
    units[1:] *= FLATTENED  # rows may be that flat from the start
    has_flattened = (binds & (levels > 0) & (levels < FLATTENED * units)).any()
    has_steepened = not is_solved and (largest(levels) > 1e5 or 0 < levels[0] < 1e-4)

    levels[1:] = np.maximum(levels[1:], np.abs(functions_of(problem, point.values)[1:]))
    levels[0] = min(levels[0], max(units[0], largest(point.derivatives.gradient * sizes)))
    reach = linear_reach(slopes, levels, problem.size)
    unfelt = np.flatnonzero(
        (reach > UNFELT * sizes) & (problem.upper - problem.lower > UNFELT * sizes)
    )
    for index in unfelt[np.argsort(reach[unfelt] == np.inf, kind="stable")][:MOST_PROBED]:
        if (found := probed_reach(problem, point.values, levels, index)) > UNFELT * sizes[index]:
            factors[index] = found
    small = _small_but_not_zero(problem, point, tolerance)
    factors[small] = np.maximum(np.abs(x[small]), 1e-12)
    if has_flattened or has_steepened or (factors != 1).any():
        return problem.x_scale * power_of_two(factors)
    return None


def _small_but_not_zero(problem: ScaledProblem, point: Iterate, tolerance: float) -> Mask:
    """The tiny variables that a row cannot do without, or that the objective is stiff in."""
    x = point.x
    tiny = (np.abs(x) < TINY) & (np.abs(x) > 1e-30) & ~problem.fixed
    shrunk = np.clip(
        1e-6 * x,
        problem.lower + 1e-6 * (x - problem.lower).clip(0, 1) * (problem.lower >= 0),
        problem.upper - 1e-6 * (problem.upper - x).clip(0, 1) * (problem.upper <= 0),
    )
    if not tiny.any() or (zeroed := problem.values(np.where(tiny, shrunk, x))) is None:
        return np.zeros(problem.size, bool)
    slopes, count = slopes_of(problem, point.derivatives), len(problem.row_scale) + 1
    broken = functions_of(problem, zeroed)
    broken[1 : 1 + problem.equalities] = np.abs(zeroed.g)
    is_needed = broken > 1e-4 * largest_terms(slopes, np.abs(x), count)
    is_needed &= largest_terms(slopes, 1.0 * ~tiny, count) == 0
    is_needed[0] = False
    small = np.zeros(problem.size, bool)
    small[slopes.columns[is_needed[slopes.rows]]] = True

    move = zeroed.x - x
    rise = (
        zeroed.f - point.f + dot(point.lam, zeroed.g - point.g) + dot(point.z, zeroed.h - point.h)
    )
    rise -= dot(point.dual_residual, move) + 1e-14 * abs(point.f)
    if rise > min(problem.objective_scale, 1.0) * max(
        tolerance, dot(move, move) / TINY
    ) and rise > 1e3 * dot(move, move):
        small |= np.abs(move) > 1e-2 * largest(move)
    return small
