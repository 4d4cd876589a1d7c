"""The assertions that a result solves a problem, and that its derivatives are right."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nlpipm.arrays import Vector
from nlpipm.checking import kkt_residuals
from nlpipm.checking.model import Model
from nlpipm.evaluation.coercion import as_vector
from nlpipm.problem import Problem, StructuredProblem
from nlpipm.result import Result
from nlpipm.solver import Solver


def assert_kkt(
    problem: Problem | StructuredProblem, result: Any, *, tolerance: float = 1e-6
) -> None:
    """Fail unless `result` meets the KKT conditions of `problem` to a relative `tolerance`.

    `result` is anything with an `x`. Its `lam`, `pi`, `z_lower`, `z_upper` and `objective` are
    checked where it has them, and missing multipliers are fitted. Its status is not trusted.
    """
    __tracebackhide__ = True  # pytest then points at the caller
    multipliers = (getattr(result, name, None) for name in ("lam", "pi", "z_lower", "z_upper"))
    residuals = kkt_residuals(problem, result.x, *multipliers)
    faults = [
        f"{name} residual is {getattr(residuals, name):.3g} (relative {relative:.3g})"
        for name, relative in residuals.relative.items()
        if not relative <= tolerance
    ]
    actual = residuals.objective
    claimed = getattr(result, "objective", actual)
    if not abs(claimed - actual) <= tolerance * max(residuals.objective_size, abs(actual)):
        faults.append(f"objective is given as {claimed:.10g} but is {actual:.10g}")
    if faults:
        status = f" (status {result.status})" if hasattr(result, "status") else ""
        heading = f"x = {result.x}{status} fails the KKT conditions at tolerance {tolerance:g}:"
        raise AssertionError("\n  ".join([heading, *faults]))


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
