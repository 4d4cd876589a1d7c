"""Infer the size of each variable from the start, the bounds, and how the functions respond."""

import numpy as np

from nlpipm.arrays import Mask, Vector
from nlpipm.evaluation.bounds import NO_BOUND, ORDINARY, barely_inside
from nlpipm.evaluation.iterate import Values
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.evaluation.scaling.reach import (
    CREDIBLE,
    MOST_PROBED,
    UNFELT,
    functions_of,
    largest_terms,
    linear_reach,
    most_probed,
    probed_reach,
    slopes_of,
    smooth_reach,
)
from nlpipm.kernels import vector_kernels as kernels
from nlpipm.kernels.coordinates import Coordinates

SLIGHT = 8.0
"""With a Hessian, a size within this factor of 1 is taken as 1: Newton's method does not mind. A
quasi-Newton one does."""

TRACE = 1e-5
"""The share of a constraint below which a variable is a trace."""
MIXED_UNITS = 1e4
"""A model with a start this large, as in pascals or joules, is no mesh in one unit."""
CLEAR_GAIN = 1.5
"""The decades by which sizes that were not tried must even out the average term. With fewer, the
short steps of a mesh would pass for units."""


def first_sizes(problem: ScaledProblem, is_warm: bool = False) -> Vector:
    """`problem` is not scaled yet."""
    x = kernels.clipped(problem.x0, problem.lower, problem.upper)
    extent = np.maximum(np.abs(problem.lower), np.abs(problem.upper))
    extent[extent >= NO_BOUND] = np.inf
    sizes = np.where(problem.fixed, 1.0, np.abs(x))
    if _is_ordinary(np.where(sizes > 0, sizes, extent)).all():
        return np.ones(problem.size)
    if is_warm and _is_moderate(problem, x):
        return np.ones(problem.size)
    # A push from the bounds needs the sizes, so the trials begin without one.
    values = problem.values(barely_inside(x, problem.lower, problem.upper))
    odd = np.flatnonzero((sizes > 0) & ~_is_ordinary(sizes))
    if values is not None and len(odd) <= most_probed(problem):
        sizes[odd] = [smooth_reach(problem, values, j) for j in odd.tolist()]
    guess = _rounded(problem, np.where(sizes > 0, sizes, np.minimum(extent, 1.0)))
    if values is None:
        return guess
    problem.differences.resize(guess)
    slopes = slopes_of(problem, problem.derivatives(values.x))
    sizes = _completed(problem, values, slopes, sizes, extent)
    sizes = _without_traces(slopes, sizes, extent)
    if _is_ordinary(sizes).all():
        return np.ones(problem.size)
    return _rounded(
        problem,
        _corroborated(problem, slopes, sizes, (np.abs(x) > ORDINARY) | (extent < 1 / ORDINARY)),
    )


def _is_moderate(problem: ScaledProblem, x: Vector) -> bool:
    """Whether no value or slope is large. Small values of a solution, such as the states of a plant
    near rest, then say nothing of units."""
    if kernels.largest(x) > ORDINARY:
        return False
    gradient, jg, jh = problem.derivatives(barely_inside(x, problem.lower, problem.upper))
    return all(kernels.largest(part) <= UNFELT for part in (gradient, jg.values, jh.values))


def power_of_two(sizes: Vector) -> Vector:
    return np.exp2(np.rint(np.log2(sizes)))


def _completed(
    problem: ScaledProblem, values: Values, slopes: Coordinates, sizes: Vector, extent: Vector
) -> Vector:
    """Give a size to each variable that starts at zero, or at what is as good as zero."""
    count = len(problem.row_scale) + 1
    # Each variable of a sum answers for its share of the value.
    shares = np.abs(functions_of(problem, values))
    shares /= np.maximum(np.bincount(slopes.rows, minlength=count), 1)
    levels = np.maximum(shares, largest_terms(slopes, sizes, count))
    reach = linear_reach(slopes, levels, problem.size)
    is_open = ~problem.fixed & (
        (sizes == 0) | (reach > np.where(sizes < 1 / ORDINARY, 30, UNFELT) * sizes)
    )
    doubtful = np.flatnonzero(is_open & ~_is_ordinary(reach))
    if len(doubtful) <= most_probed(problem):
        reach[doubtful] = [
            probed_reach(problem, values, levels, j, sizes[j] or 1.0) for j in doubtful.tolist()
        ]
    else:
        reach[sizes > 0] = np.minimum(reach[sizes > 0], 1.0)
    is_found = is_open & (reach < CREDIBLE[1]) & (reach > 30 * sizes)
    sizes = np.where(is_found, np.minimum(reach, extent), sizes)
    for _ in range(3):  # rows without a constant pass sizes on from one variable to the next
        if sizes.all():
            break
        reach = linear_reach(slopes, largest_terms(slopes, sizes, count), problem.size)
        sizes = np.where((sizes == 0) & (reach < CREDIBLE[1]), np.minimum(reach, extent), sizes)
    return np.where(sizes > 0, sizes, np.where(extent < np.inf, extent, 1.0))


def _without_traces(slopes: Coordinates, sizes: Vector, extent: Vector) -> Vector:
    """A variable that is lost among the other terms of a constraint is a trace or round-off, and
    not a quantity in small units. It takes the size at which it would count there, up to 1."""
    rows, columns, values = slopes
    reach = largest_terms(slopes, sizes, rows.max(initial=0) + 1)[rows] / values
    ample = np.zeros(len(sizes))
    np.maximum.at(ample, columns, np.where((rows > 0) & (reach < 1e8), reach, 0.0))
    ample = np.minimum(np.minimum(ample, 1.0), extent)
    return np.where(sizes < TRACE * ample, ample, sizes)


def _corroborated(
    problem: ScaledProblem, slopes: Coordinates, sizes: Vector, is_firm: Mask
) -> Vector:
    """A large start or a narrow box `is_firm` evidence. Small starts and slopes are not: along a
    mesh they trail off to zero within one unit. So one size for all those variables competes."""
    soft = sizes[~is_firm & ~problem.fixed]
    if not len(soft) or sizes[is_firm].max(initial=0) > MIXED_UNITS:
        return sizes
    common = float(np.clip(1.0, soft.min(), soft.max()))
    plain = np.where(is_firm, sizes, 1.0 if 1 / ORDINARY <= common <= ORDINARY else common)
    own, shared = _imbalance(slopes, sizes), _imbalance(slopes, plain)
    if len(soft) > MOST_PROBED:
        return sizes if own < shared - CLEAR_GAIN * len(slopes.values) else plain
    return plain if shared < 0.5 * own else sizes


def _imbalance(slopes: Coordinates, sizes: Vector) -> float:
    """How many decades the terms lie below the largest of their function, in all."""
    terms = slopes.values * sizes[slopes.columns]
    tops = largest_terms(slopes, sizes, slopes.rows.max(initial=0) + 1)
    return float(np.log10(tops[slopes.rows] / terms).sum())


def _is_ordinary(sizes: Vector) -> Mask:
    return (sizes >= 1 / ORDINARY) & (sizes <= ORDINARY)


def _rounded(problem: ScaledProblem, sizes: Vector) -> Vector:
    sizes = power_of_two(sizes.clip(1e-100, 1e100))
    if not problem.is_exact:
        return sizes
    return np.where((sizes >= 1 / SLIGHT) & (sizes <= SLIGHT), 1.0, sizes)
