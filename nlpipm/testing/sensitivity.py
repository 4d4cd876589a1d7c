"""The property that the derivatives of a solution agree with differences of re-solves."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nlpipm.arrays import Vector
from nlpipm.checking.model import Model
from nlpipm.evaluation.coercion import as_vector
from nlpipm.problem import Problem, StructuredProblem
from nlpipm.result import Result
from nlpipm.solver import Solver


def assert_solution_derivatives(
    build: Callable[[Vector], Problem | StructuredProblem],
    parameters: ArrayLike,
    *,
    step: float = 1e-4,
    tolerance: float = 1e-3,
    **options: Any,
) -> Vector:
    """Fail unless dx/dp of the problem `build(p)`, forward and adjoint, agrees with re-solves a
    `step` to either side. Returns dx/dp. An entry that the solver gives as NaN is not compared."""
    __tracebackhide__ = True
    p = as_vector("parameters", parameters)
    sides = [(build(p + move), build(p - move)) for move in step * np.eye(len(p))]
    with Solver(**{"tolerance": 1e-11} | options) as solver:

        def solved(problem: Problem | StructuredProblem, start: Result | None) -> Result:
            result = solver.solve(problem, warm_start=start)
            assert result.success, f"a solve failed: {result.message}"
            return result

        centre = solved(build(p), None)
        by = np.transpose([_conditions(a, centre) - _conditions(b, centre) for a, b in sides])
        by, of = by / (2 * step), np.eye(len(centre.x), len(by))
        forward = np.hstack([solver.derivative(column[:, None], of) for column in by.T])
        # With more parameters than outputs, the solver goes the adjoint way.
        adjoint = np.vstack([solver.derivative(np.hstack([by, by]), row[None]) for row in of])
        rises = [solved(a, centre).x - solved(b, centre).x for a, b in sides]
    expected = np.transpose(rises) / (2 * step)
    for mode, found in (("forward", forward), ("adjoint", adjoint[:, : len(p)])):
        for i, j in np.argwhere(abs(found - expected) > tolerance * (1 + abs(expected).max(0))):
            raise AssertionError(
                f"the {mode} derivative of x[{i}] by p[{j}] is {found[i, j]:.7g}, "
                f"but re-solves give {expected[i, j]:.7g}"
            )
    return forward


def _conditions(problem: Problem | StructuredProblem, at: Result) -> Vector:
    model = Model(problem)
    (_, g, h), (gradient, jg, jh) = model.measure(at.x)
    stationarity = np.ones(1) @ gradient + at.lam @ jg + at.pi @ jh
    bounds = np.nan_to_num([model.lower - at.x, at.x - model.upper], neginf=0.0)
    return np.concatenate([stationarity, g, h, *bounds])
