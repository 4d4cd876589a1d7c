"""Bring in the rows that were left out, as the iterates approach them."""

import numpy as np

from nlpipm.arrays import lowest
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.lazy_problem import NEAR, WATCHED
from nlpipm.evaluation.scaled_problem import ScaledProblem

LEAST_ROOM = 0.3
"""The least slack of a row that comes in, as a share of its limit. Less blocks the next step; more
adds infeasibility."""
OVERSTEP = 3.0
"""A step that breaks a row by this many times its limit is taken again, with the row. That costs an
iteration, which is more than a smaller breach takes to mend."""


def admitted(problem: ScaledProblem, point: Iterate, ahead: Iterate | None = None) -> Iterate:
    """`point` with every row that it is near, or else that the point `ahead` is near."""
    if problem.lazy is None:
        return point
    room = problem.room((ahead or point).x)
    if lowest(room, NEAR) < NEAR:
        problem.lazy.keep(np.flatnonzero(room < WATCHED))
        problem.add_rows((ahead or point).x)
    return extended(problem, point, point.mean_product)


def oversteps(problem: ScaledProblem, point: Iterate) -> bool:
    """Whether `point` is far beyond a row that is left out."""
    return lowest(problem.room(point.x), 0.0) < -OVERSTEP


def extended(problem: ScaledProblem, point: Iterate, barrier: float = 1e-30) -> Iterate:
    """`point` with the rows that have come in since it was made, their products at `barrier`."""
    had = len(point.h) - len(problem.bounded)
    if had == problem.inequalities:
        return point
    values = problem.values(point.x)
    assert values is not None and problem.lazy is not None
    sizes = problem.lazy.sizes[had:] * problem.row_scale[problem.equalities + had :]
    slacks = np.maximum(np.abs(values.h[had : problem.inequalities]), LEAST_ROOM * sizes)
    s = np.concatenate([point.s[:had], slacks, point.s[had:]])
    z = np.concatenate([point.z[:had], barrier / slacks, point.z[had:]])
    return problem.iterate(values, problem.derivatives(values.x), s, point.lam, z)
