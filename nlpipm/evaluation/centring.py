"""Give a point slacks and multipliers on the central path."""

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.evaluation.iterate import Derivatives, Iterate, Values
from nlpipm.evaluation.scaled_problem import ScaledProblem

LARGEST_GUESS = 1e3
"""A guessed multiplier beyond this does more harm than good."""


def centred(
    problem: ScaledProblem,
    values: Values,
    derivatives: Derivatives,
    slack: float,
    barrier: float,
    lam: Vector | None = None,
) -> Iterate:
    """An iterate with its products at `barrier`, and slacks of at least `slack` where allowed."""
    s = np.maximum(-values.h, slack)
    if problem.keeps_bounds:
        s[problem.inequalities :] = np.maximum(-values.h[problem.inequalities :], 1e-100)
    lam = np.zeros(problem.equalities) if lam is None else lam
    return problem.iterate(values, derivatives, s, lam, np.minimum(barrier / s, LARGEST_GUESS))


def without_barrier(
    problem: ScaledProblem, values: Values, derivatives: Derivatives, lam: Vector
) -> Iterate:
    """An iterate on which no inequality or bound presses."""
    s = np.maximum(-values.h, 1e-100)
    return problem.iterate(values, derivatives, s, lam, 1e-40 * np.minimum(s, 1 / s))


def without_multipliers(problem: ScaledProblem, point: Iterate) -> Iterate:
    return without_barrier(problem, point.values, point.derivatives, problem.zeros[1])
