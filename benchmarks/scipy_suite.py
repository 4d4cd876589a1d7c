"""The problems of SciPy's own tests of trust-constr, run from its installed test suite.

Each is solved through `minimize(method=nlpipm.scipy_method)` as the suite states it, without
Hessians, and without any derivative. A solve passes if it reports success and meets the suite's
own test: its stated answer to 5 decimals. Where the suite states none, the objective must match
that of trust-constr. Needs pytest, which the suite imports.
"""

import warnings
from importlib import import_module
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint, OptimizeResult, minimize

import nlpipm
from benchmarks.reporting import markdown_table

LEVELS = ("As stated", "No Hessians", "No derivatives")


def arguments(problem: Any, level: str) -> dict[str, Any]:
    """The problem as keyword arguments of `minimize`, with the derivatives that `level` keeps."""
    given = problem.constr if isinstance(problem.constr, tuple) else (problem.constr,)
    stated = {"fun": problem.fun, "x0": problem.x0, "bounds": problem.bounds}
    if level == "As stated":
        return stated | {"jac": problem.grad, "hess": problem.hess, "constraints": given}
    first = level == "No Hessians"
    stated["constraints"] = [
        NonlinearConstraint(row.fun, row.lb, row.ub, row.jac if first else "2-point")
        if isinstance(row, NonlinearConstraint)
        else row
        for row in given
    ]
    if first:
        stated["jac"] = problem.grad
    elif problem.grad is True:
        stated["fun"] = lambda x: problem.fun(x)[0]
    return stated


def passes(problem: Any, result: OptimizeResult) -> bool:
    if problem.x_opt is not None:
        return bool(result.success and np.abs(result.x - problem.x_opt).max() < 1.5e-5)
    precise = {"gtol": 1e-12, "xtol": 1e-12, "barrier_tol": 1e-10}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer = minimize(method="trust-constr", options=precise, **arguments(problem, "As stated"))
    return bool(result.success and result.constr_violation < 1e-6 and result.fun < peer.fun + 1e-6)


def label(problem: Any) -> str:
    variants = [
        f"{kind} {value if isinstance(value, str) else type(value).__name__}"
        for kind in ("jac", "hess")
        if (value := getattr(problem, f"constr_{kind}", None)) is not None
    ]
    return type(problem).__name__ + (f" ({', '.join(variants)})" if variants else "")


def main() -> None:
    suite = import_module("scipy.optimize.tests.test_minimize_constrained")
    problems = suite.TestTrustRegionConstr.list_of_problems
    passed = dict.fromkeys(LEVELS, 0)
    rows = []
    for problem in problems:
        cells = []
        for level in LEVELS:
            result = minimize(method=nlpipm.scipy_method, **arguments(problem, level))
            passed[level] += (good := passes(problem, result))
            cells.append(str(result.nit) if good else f"failed ({result.solver_status})")
        rows.append([label(problem), *cells])
    rows.append(["**Passed**", *(f"{count} of {len(problems)}" for count in passed.values())])
    print(markdown_table(["Problem (iterations)", *LEVELS], rows))


if __name__ == "__main__":
    main()
