"""The Hock-Schittkowski problems of CUTEst with exact first derivatives and no Hessian.

All solvers face one test. A problem is solved if the solver reports success at a feasible point
that either reaches Ipopt's objective or, being another local solution, meets the KKT conditions
with fitted multipliers. Each gets 500 iterations and a tolerance of 1e-8.
"""

import argparse
import sys
import time
import warnings
from dataclasses import replace
from functools import partial
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, minimize

import nlpipm
from benchmarks.cutest_loader import load
from benchmarks.references import reference_rows
from nlpipm.arrays import Vector

SOLVERS = ("nlpipm", "SLSQP", "trust-constr")
TOLERANCE, MAX_ITERATIONS = 1e-8, 500


class Outcome(NamedTuple):
    claimed: bool
    solved: bool
    reaches_ipopt: bool
    iterations: int


def run(solver: str, problem: nlpipm.Problem, seconds: float) -> tuple[bool, Vector, int]:
    """Whether the solver claims success, its point and its iterations."""
    if solver == "nlpipm":
        ours = nlpipm.solve(
            problem, tolerance=TOLERANCE, max_iterations=MAX_ITERATIONS, time_limit=seconds
        )
        return ours.success, ours.x, ours.iterations
    deadline = time.monotonic() + seconds

    def watch(intermediate_result: Any) -> None:
        if time.monotonic() > deadline:
            raise StopIteration

    def dense(jacobian: Any, x: Vector) -> Any:
        return sparse.csr_array(jacobian(x)).toarray()

    constraints = [
        NonlinearConstraint(function, lowest, 0, partial(dense, jacobian))
        for function, jacobian, lowest in (
            (problem.equalities, problem.equality_jacobian, 0),
            (problem.inequalities, problem.inequality_jacobian, -np.inf),
        )
        if function is not None
    ]
    try:
        theirs = minimize(
            problem.objective,
            problem.x0,
            method=solver,
            jac=problem.gradient,
            bounds=Bounds(problem.lower, problem.upper),
            constraints=constraints,
            tol=TOLERANCE,
            callback=watch,
            options={"maxiter": MAX_ITERATIONS},
        )
    except (ValueError, ArithmeticError):  # SciPy raises on NaN and on too many equations
        return False, np.asarray(problem.x0), 0
    return bool(theirs.success), theirs.x, theirs.nit


def judge(solver: str, reference: dict[str, str], seconds: float) -> Outcome:
    problem = replace(load(reference["problem"]), hessian=None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        claimed, x, iterations = run(solver, problem, seconds)
    if not claimed:
        return Outcome(False, False, False, iterations)
    residuals, best = nlpipm.kkt_residuals(problem, x), float(reference["ipopt_objective"])
    reaches = (
        reference["ipopt_status"] == "solved"
        and residuals.relative["feasibility"] <= 1e-6
        and residuals.objective <= best + 1e-5 * max(1, abs(best))
    )
    return Outcome(True, reaches or residuals.error <= 1e-6, reaches, iterations)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="problems to run; all by default")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=SOLVERS)
    parser.add_argument("--seconds", type=float, default=120, help="the limit of each solve")
    options = parser.parse_args()
    known = {row["problem"]: row for row in reference_rows("cutest") if row["problem"][:2] == "HS"}
    if unknown := [name for name in options.names if name not in known]:
        parser.error(f"unknown problems: {', '.join(unknown)}")
    names = options.names or list(known)

    print(
        "| Solver | Solved | At Ipopt's objective | Unconfirmed successes | Median iterations ",
        end="",
    )
    print("| Not solved |\n|---|--:|--:|--:|--:|---|")
    for solver in options.solvers:
        outcomes = {}
        for name in names:
            outcomes[name] = judge(solver, known[name], options.seconds)
            print(solver, name, outcomes[name], file=sys.stderr)
        solved = [outcome for outcome in outcomes.values() if outcome.solved]
        cells = [
            solver,
            f"{len(solved)} of {len(names)}",
            sum(outcome.reaches_ipopt for outcome in solved),
            sum(outcome.claimed and not outcome.solved for outcome in outcomes.values()),
            f"{median(outcome.iterations for outcome in solved):g}" if solved else "",
            ", ".join(name for name, outcome in outcomes.items() if not outcome.solved),
        ]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
