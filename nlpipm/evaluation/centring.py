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
