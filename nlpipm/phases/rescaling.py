"""Ask, where a solve has ended, whether it measured the problem by the right sizes."""

import numpy as np

from nlpipm.arrays import Mask, Vector, dot, highest, largest, lowest
from nlpipm.evaluation.bounds import ORDINARY, nudged, spans
from nlpipm.evaluation.iterate import Derivatives, Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.evaluation.scaling.functions import FLATTEST_ROW
from nlpipm.evaluation.scaling.reach import (
    UNFELT,
    functions_of,
    largest_terms,
    linear_reach,
    most_probed,
    probed_reach,
    slopes_of,
)
from nlpipm.evaluation.scaling.variables import power_of_two
from nlpipm.kernels import vector_kernels as kernels
from nlpipm.kernels.coordinates import Coordinates
from nlpipm.options import Options
from nlpipm.problem import joined
from nlpipm.result import Status

GROWN = 100.0
"""A variable that has moved by this many times its size takes that distance as its size."""
TINY, SMALL = 1e-4, 1e-2
"""One that ends below this share of its size does too, unless zero would do as well. The second
serves where the solve has stalled short of the tolerance."""
FLATTENED = 1e-2
"""A function whose changes have fallen below this share of its unit was tested too loosely."""
LOPSIDED = 1e5
"""Functions that have changed in size by this factor may be why a solve failed or crawls."""


def revised_sizes(
    problem: ScaledProblem,
    point: Iterate,
    status: Status,
    is_settled: bool,
    options: Options,
    may_grow: Mask,
) -> Vector | None:
    """Sizes of the variables to go on with; None if they and those of the functions were right.

    A function's level is how much it changes near the point. One look to the side shows that even
    where the slopes are zero. Where Newton's method has settled, no variable is too small to be
    felt, and that look is needed only to confirm a doubt.
    """
    # A limit on the violation in the user's units says how closely the rows matter.
    doubts_rows = options.feasibility_tolerance == np.inf
    slopes, count = slopes_of(problem, point.derivatives), len(problem.row_scale) + 1
    levels = largest_terms(slopes, spans(point.x), count)
    start = kernels.clipped(problem.x0, problem.lower, problem.upper)
    moved = np.minimum(np.abs(point.x), np.abs(point.x - start))
    shrunk = _shrunk(problem, point, slopes, options, status)
    is_in_range = largest(moved) <= GROWN and lowest(shrunk, 1.0) == 1
    if is_settled and is_in_range and not _has_flattened(problem, point, levels, doubts_rows):
        return None

    further = point.derivatives
    if aside := problem.values(nudged(point.x, problem.lower, problem.upper, 0.1)):
        there = slopes_of(problem, further := problem.derivatives(aside.x))
        both = joined([slopes[:2], there[:2]])
        slopes = Coordinates(*both, np.concatenate([slopes.values, there.values]))
        levels = np.maximum(levels, largest_terms(there, spans(point.x), count))
    if status.success:
        grown = np.maximum(
            _unfelt(problem, point, slopes, levels), _sliding(problem, point, further)
        )
    elif (grown := _outmatched(problem, point, slopes, levels)).max() == 1:
        grown = _unfelt(problem, point, slopes, levels)
    grown = np.maximum(np.where(may_grow, grown, 1.0), moved * (moved > GROWN))
    factors = np.where(grown > 1, grown, shrunk)
    is_lopsided = not status.success and (
        largest(levels) > LOPSIDED or 0 < levels[0] < 1 / LOPSIDED
    )
    if aside:  # Many small slopes add up.
        levels[0] = max(levels[0], abs(aside.f - point.f), abs(point.f) / ORDINARY)
    if is_lopsided or (factors != 1).any() or _has_flattened(problem, point, levels, doubts_rows):
        return problem.x_scale * power_of_two(factors)
    return None


def _has_flattened(
    problem: ScaledProblem, point: Iterate, levels: Vector, doubts_rows: bool
) -> bool:
    """Whether f, or a row that binds, is now far smaller than the unit that it was tested in."""
    units = np.minimum(np.concatenate([[problem.objective_scale], problem.row_scale]), 1.0)
    units[1:] *= FLATTEST_ROW * doubts_rows
    binds = ((point.z > point.s) | (point.h > 0))[: problem.inequalities]
    matters = np.concatenate([np.ones(1 + len(point.g), bool), binds])
    return bool((matters & (levels > 0) & (levels < FLATTENED * units)).any())


def _unfelt(problem: ScaledProblem, point: Iterate, slopes: Coordinates, levels: Vector) -> Vector:
    """How far each variable must move to be felt, where that is far beyond its size; else 1."""
    sizes, factors = spans(point.x), np.ones(problem.size)
    rows = np.maximum(levels, np.abs(functions_of(problem, point.values)))[1:]
    levels = np.concatenate([[min(levels[0], _tested(problem, point))], rows])
    reach = linear_reach(slopes, levels, problem.size)
    doubtful = np.flatnonzero(np.minimum(reach, problem.upper - problem.lower) > UNFELT * sizes)
    for index in doubtful[np.argsort(reach[doubtful] == np.inf, kind="stable")][
        : most_probed(problem)
    ].tolist():
        if (found := probed_reach(problem, point.values, levels, index, UNFELT)) > UNFELT * sizes[
            index
        ]:
            factors[index] = found
    return factors


def _sliding(problem: ScaledProblem, point: Iterate, further: Derivatives) -> Vector:
    """The same for variables that hold each other by rows, but can slide together down a slope too
    faint for the stopping test. `further` are the derivatives a little way off."""
    (gradient, jg, jh), residual = point.derivatives, point.dual_residual
    terms = jg.magnitudes().add_transposed_product(np.abs(point.lam), np.abs(gradient))
    jh.magnitudes().add_transposed_product(point.z, terms)
    change = further.lagrangian_gradient(point.lam, point.z) - residual
    is_flat = np.abs(change) < _tested(problem, point) / UNFELT**2
    slope = residual * (is_flat & (np.abs(residual) > 0.01 * terms))
    if not slope.any():
        return np.ones(problem.size)
    move = -UNFELT * slope / largest(slope)
    there = problem.values(np.clip(point.x + move, problem.lower, problem.upper))
    slides = (
        there
        and there.f - point.f < 0.5 * dot(slope, move) - 1e-14 * abs(point.f)
        and highest(there.h, largest(there.g)) < 0.01 * UNFELT
    )
    return np.maximum(UNFELT * np.abs(move), 1.0) if slides else np.ones(problem.size)


def _tested(problem: ScaledProblem, point: Iterate) -> float:
    """The slope of f that the stopping test measures against."""
    return max(
        min(problem.objective_scale, 1.0), largest(point.derivatives.gradient * spans(point.x))
    )


def _outmatched(
    problem: ScaledProblem, point: Iterate, slopes: Coordinates, levels: Vector
) -> Vector:
    """How far the variables of rows that are broken by far more than their terms must all move."""
    broken = np.concatenate([[0.0], np.abs(point.g), point.h[: problem.inequalities]])
    broken[broken <= UNFELT * levels] = 0.0
    is_open = problem.upper - problem.lower > UNFELT
    moved, factors = np.unique(slopes.columns[broken[slopes.rows] > 0]), np.ones(problem.size)
    if len(moved := moved[is_open[moved]]):
        factors[moved] = np.fmax(probed_reach(problem, point.values, broken, moved, UNFELT), 1.0)
    return factors


def _shrunk(
    problem: ScaledProblem, point: Iterate, slopes: Coordinates, options: Options, status: Status
) -> Vector:
    """The sizes of tiny variables that are not zeros; else 1. They are all taken to zero, to see
    if a row of none but them breaks, or f bends more than so short a move should."""
    x, factors, tolerance = point.x, np.ones(problem.size), options.tolerance
    doubts_rows = options.feasibility_tolerance == np.inf
    has_stalled = doubts_rows and status is Status.ACCEPTABLE
    limit = SMALL if has_stalled else TINY
    tiny = (np.abs(x) < limit) & (np.abs(x) > 1e-30) & ~problem.fixed
    if not tiny.any():
        return factors
    move = (1 - 1e-6) * (np.clip(0.0, problem.lower, problem.upper) - x) * tiny
    if (there := problem.values(x + move)) is None:
        return factors

    count, first = len(problem.row_scale) + 1, problem.inequalities
    broken = np.concatenate([[0.0], np.abs(there.g), there.h[:first]])
    terms = largest_terms(slopes, np.abs(x), count)
    own, others = (largest_terms(slopes, np.where(part, 1.0, 0.0), count) for part in (tiny, ~tiny))
    is_met = np.abs(functions_of(problem, point.values)) < TINY**2 * terms
    breaks = (broken > TINY * terms) & (
        others <= np.where(is_met & (not has_stalled), 0.0, TINY * own)
    )
    needed = linear_reach(slopes, terms * breaks * doubts_rows, problem.size)
    if (tiny | problem.fixed).all():  # then bounds that exclude zero are the problem's only data
        needed = np.where((problem.lower > 0) | (problem.upper < 0), np.abs(x), needed)

    rise = there.f - point.f - dot(point.derivatives.gradient, move) - 1e-14 * abs(point.f)
    unit = min(problem.objective_scale, 1.0)
    slope = max(unit, largest(point.derivatives.gradient))
    if rise > max(tolerance * unit, slope * dot(move, move) / TINY):
        # At this size, their curvature is like that of any other variable.
        stiff = np.abs(move) > 1e-2 * largest(move)
        factors[stiff] = np.abs(x[stiff]) * np.sqrt(max(slope / rise, 1.0))
    elif there.f - point.f > 3 * abs(point.f):  # All of f is as tiny, as in a fit of tiny data.
        factors = np.where(tiny & (np.abs(x) > 100 * tolerance), np.abs(x), 1.0)
    return np.where(tiny & (needed < limit), needed, factors).clip(1e-12, 1.0)
