"""The assertion that a result solves a problem."""

from typing import Any

from nlpipm.checking import kkt_residuals
from nlpipm.problem import Problem, StructuredProblem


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
