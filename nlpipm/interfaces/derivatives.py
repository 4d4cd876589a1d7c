"""The derivative of a solution, for tools that ask for it from within their own graphs."""

import warnings
from typing import Any

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.solver import Solver


def derivative_or_nan(solver: Solver, failure: str | None, by: Any, of: Any) -> Vector:
    """As `Solver.derivative`. Where that would raise, or the solve ended in the message `failure`,
    it warns and gives NaN, so that one bad solve does not take a whole batch with it."""
    if failure is None:
        try:
            return solver.derivative(by, of)
        except ValueError as error:
            failure = str(error)
    warnings.warn(f"The derivative of the solution is NaN: {failure}", RuntimeWarning, stacklevel=3)
    return np.full((of.shape[0], by.shape[1]), np.nan)
