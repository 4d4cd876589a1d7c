"""How far variables must move to be felt by the functions: by their slopes, or by trial.

A function's level is a change in it that counts as large.
"""

import numpy as np

from nlpipm.arrays import Indices, Vector
from nlpipm.evaluation.iterate import Derivatives, Values
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.kernels.coordinates import Coordinates

CREDIBLE = 1e-14, 1e14
"""A length outside this range comes from round-off or a singularity."""
MOST_PROBED = 50
"""A trial costs a few evaluations a variable; beyond this many, slopes must do."""
TRIAL_WORK = 20_000
"""Variables tried times all variables, at most, so that a large problem hardly pays for trials."""
UNFELT = 1e3
"""A variable that must move by this many times its size to matter has the wrong size. A smaller
factor would mistake a weak variable for one in other units."""


def most_probed(problem: ScaledProblem) -> int:
    return MOST_PROBED if problem.differences else min(MOST_PROBED, 2 + TRIAL_WORK // problem.size)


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


def probed_reach(
    problem: ScaledProblem, values: Values, levels: Vector, moved: int | Indices, first: float
) -> float:
    """The same by trial, which neither a bend nor a stationary point misleads, from a `first`
    length. Several variables move together. It is NaN if no move is felt."""
    trial = _Trial(problem, values, moved)
    length, short, long = min(first, trial.room), 0.0, np.inf
    for _ in range(12):
        felt = min(np.max(trial(length) / levels, where=levels > 1e-30, initial=0.0), 1e6)
        short, long = (length, long) if felt < 1 else (short, length)
        if 0.3 <= felt <= 3 or long < 4 * short:
            return length
        if short >= trial.room or long < CREDIBLE[0]:
            break
        # Growth assumes a square, lest it overshoot to where the functions overflow.
        guess = length * np.clip(max(felt, 1e-300) ** (-0.5 if felt < 1 else -1), 1e-4, 1e3)
        length = np.sqrt(short * long) if short and long < np.inf else min(guess, trial.room)
    return np.nan


def smooth_reach(problem: ScaledProblem, values: Values, index: int) -> float:
    """A variable's own value, unless that is mostly an offset, as a date is. Over a small part of
    such a value, some function levels off or explodes."""
    trial, size = _Trial(problem, values, index), abs(float(values.x[index]))
    visible = 1e-6 * np.abs(functions_of(problem, values))
    length = min(0.03 * size, trial.room)
    change = trial(length)
    for decades in range(10):
        longer, change = change, trial(length / 10 ** (decades + 1))
        is_smooth = (longer > 2 * change) & (longer < 1e5 * change)
        if (is_smooth | (longer <= visible)).all():
            return min(size, 10 * length / 10**decades) if decades > 1 else size
    return size


class _Trial:
    """The change in each function as variables move to their roomier side; infinite on overflow."""

    def __init__(self, problem: ScaledProblem, values: Values, moved: int | Indices) -> None:
        self._problem, self._x, self._moved = problem, values.x, moved
        self._centre = functions_of(problem, values)
        below, above = (values.x - problem.lower)[moved], (problem.upper - values.x)[moved]
        self._side = np.where(above >= below, 1.0, -1.0)
        self.room = min(0.9 * float(np.min(np.maximum(below, above))), CREDIBLE[1])

    def __call__(self, length: float) -> Vector:
        x = self._x.copy()
        x[self._moved] += length * self._side
        if (there := self._problem.values(x)) is None:
            return np.full(len(self._centre), np.inf)
        return np.abs(functions_of(self._problem, there) - self._centre)
