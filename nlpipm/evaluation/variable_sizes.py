"""Infer the size of each variable from the start, the bounds, and how the functions respond."""

import numpy as np

from nlpipm.arrays import Mask, Vector
from nlpipm.evaluation.bounds import NO_BOUND, barely_inside
from nlpipm.evaluation.coordinates import Coordinates
from nlpipm.evaluation.iterate import Derivatives, Values
from nlpipm.evaluation.scaled_problem import ScaledProblem

ORDINARY = 64.0
"""Where every size is within this factor of 1, the user's units stand. They carry knowledge that a
guess from one point lacks, and the method copes with that much."""
SLIGHT = 8.0
"""Otherwise only the sizes within this factor of 1 are taken as 1."""
UNFELT = 1e3
"""A variable that must move by this many times its size to matter has the wrong size. A smaller
factor would mistake a weak variable for one in other units."""
MOST_PROBED = 50
"""Each variable whose size is in doubt costs a few evaluations; beyond this, slopes must do."""
CREDIBLE = 1e-14, 1e14
"""A size inferred outside this range comes from round-off or a singularity."""


def first_sizes(problem: ScaledProblem) -> Vector:
    """`problem` is not scaled yet."""
    x = np.clip(problem.x0, problem.lower, problem.upper)
    extent = np.maximum(np.abs(problem.lower), np.abs(problem.upper))
    extent[extent >= NO_BOUND] = np.inf
    sizes = np.where(problem.fixed, 1.0, np.abs(x))
    if _is_ordinary(np.where(sizes > 0, sizes, extent)).all():
        return np.ones(problem.size)
    problem.steering.resize(_rounded(np.where(sizes > 0, sizes, np.minimum(extent, 1.0))))

    values = problem.values(barely_inside(x, problem.lower, problem.upper))
    if values is None:
        return _rounded(np.where(sizes > 0, sizes, np.minimum(extent, 1.0)))
    slopes = slopes_of(problem, problem.derivatives(values.x))
    sizes = _completed(problem, values, slopes, sizes, extent)
    if _is_ordinary(sizes).all():
        return np.ones(problem.size)
    # Values that trail off to zero along a mesh share one unit, and their slopes show it.
    common = np.full(problem.size, np.quantile(sizes[~problem.fixed], 0.75, method="higher"))
    if _imbalance(slopes, common) < 0.5 * _imbalance(slopes, sizes):
        return np.ones(problem.size) if _is_ordinary(common).all() else _rounded(common)
    return _rounded(sizes)


def power_of_two(sizes: Vector) -> Vector:
    return np.exp2(np.rint(np.log2(sizes)))


def functions_of(problem: ScaledProblem, values: Values) -> Vector:
    """f, then g, then the problem's own rows of h."""
    return np.concatenate([[values.f], values.g, values.h[: problem.inequalities]])


def slopes_of(problem: ScaledProblem, derivatives: Derivatives) -> Coordinates:
    """The magnitudes of their derivatives by the variables that can move, less the zeros."""
    gradient, jg, jh = derivatives
    rows = np.concatenate(
        [np.zeros(problem.size, np.intp), 1 + jg.rows, 1 + problem.equalities + jh.rows]
    )
    columns = np.concatenate([np.arange(problem.size), jg.columns, jh.columns])
    slopes = np.abs(np.concatenate([gradient, jg.values, jh.values])) * problem.movable[columns]
    kept = (slopes > 0) & (slopes < np.inf) & (rows <= len(problem.row_scale))
    return Coordinates(rows[kept], columns[kept], slopes[kept])


def largest_terms(slopes: Coordinates, sizes: Vector, count: int) -> Vector:
    """Of each of `count` functions, with the variables at these sizes."""
    terms = np.zeros(count)
    np.maximum.at(terms, slopes.rows, slopes.values * sizes[slopes.columns])
    return terms


def linear_reach(slopes: Coordinates, levels: Vector, count: int) -> Vector:
    """How far each variable must move, by its slopes, to change some function by its level."""
    reach, lengths = np.full(count, np.inf), levels[slopes.rows] / slopes.values
    np.minimum.at(reach, slopes.columns, np.where(lengths > CREDIBLE[0], lengths, np.inf))
    return reach


def probed_reach(problem: ScaledProblem, values: Values, levels: Vector, index: int) -> float:
    """The same for one variable, by trial, which neither a bend nor a stationary point misleads.
    It is NaN if no move is felt."""
    x, centre = values.x, functions_of(problem, values)
    below, above = x[index] - problem.lower[index], problem.upper[index] - x[index]
    most = min(0.9 * max(below, above), CREDIBLE[1])
    length, short, long = min(abs(x[index]) if abs(x[index]) > 1e-30 else 1.0, most), 0.0, np.inf
    for _ in range(12):
        moved = x.copy()
        moved[index] += length if above >= below else -length
        felt = 1e6
        if (there := problem.values(moved)) is not None:
            change = np.abs(functions_of(problem, there) - centre)
            felt = np.max(change / levels, where=levels > 1e-30, initial=0.0)
        short, long = (length, long) if felt < 1 else (short, length)
        if 0.3 <= felt <= 3 or long < 4 * short:
            return length
        if short >= most or long < CREDIBLE[0]:
            break
        # Growth assumes a square, lest it overshoot to where the functions overflow.
        guess = length * np.clip(max(felt, 1e-300) ** (-0.5 if felt < 1 else -1), 1e-4, 1e3)
        length = np.sqrt(short * long) if short and long < np.inf else min(guess, most)
    return np.nan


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
    if len(doubtful) <= MOST_PROBED:
        reach[doubtful] = [probed_reach(problem, values, levels, j) for j in doubtful.tolist()]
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


def _imbalance(slopes: Coordinates, sizes: Vector) -> float:
    """How many decades the terms lie below the largest of their function, in all."""
    terms = slopes.values * sizes[slopes.columns]
    tops = largest_terms(slopes, sizes, slopes.rows.max(initial=0) + 1)
    return float(np.log10(tops[slopes.rows] / terms).sum())


def _is_ordinary(sizes: Vector) -> Mask:
    return (sizes >= 1 / ORDINARY) & (sizes <= ORDINARY)


def _rounded(sizes: Vector) -> Vector:
    sizes = power_of_two(sizes.clip(1e-100, 1e100))
    return np.where((sizes >= 1 / SLIGHT) & (sizes <= SLIGHT), 1.0, sizes)
