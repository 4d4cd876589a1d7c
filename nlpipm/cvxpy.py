"""A solver for `problem.solve(nlp=True, solver=NLPIPM)`. Needs the `cvxpy` extra."""

from nlpipm.interfaces.cvxpy import NLPIPM

__all__ = ["NLPIPM"]
