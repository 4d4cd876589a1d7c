"""The Hock-Schittkowski problems in random units: `python -m benchmarks.units [--write]`."""

import argparse
import sys
import warnings
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

import nlpipm
from benchmarks import callback_peers, cutest_tracing
from benchmarks.references import reference_rows
from benchmarks.reporting import markdown_table, publish_page
from nlpipm.arrays import Vector
from nlpipm.testing.units import Restated

DERIVATIVES: dict[str, dict[str, Any]] = {
    "Exact": {},
    "None": dict.fromkeys(["gradient", "equality_jacobian", "inequality_jacobian", "hessian"]),
}
LIMIT = 1e-4
LEAST_SHARE = 0.96

PAGE = """# Units

`python -m benchmarks.units --write` writes this page. Each of the {count} Hock-Schittkowski
problems of the [CUTEst benchmark](cutest.md) is solved as published, and in {draws} restatement(s).
In those, each variable, each row and the objective is multiplied by its own random power of ten
from 1e-6 to 1e6, with the start and the bounds restated to match. Every solver has its default
options and 500 iterations. Without derivatives, Ipopt gets SciPy's forward differences and its own
L-BFGS.

Every answer is judged in the original units. A success counts as solved if it is feasible and
either reaches Ipopt's objective on the published problem or meets the KKT conditions, each to a
relative 1e-4. Any other success is false. "Kept" is the share of restated problems solved, among
those that the solver solves as published.

{table}

nlpipm does not solve: {missed}. HS2NE, which is infeasible, and HS87, which is not continuous, run
only with `--all`; neither nlpipm nor Ipopt solves them.
"""


def ours(problem: nlpipm.Problem) -> tuple[bool, Vector]:
    found = nlpipm.solve(problem)
    return found.success, found.x


Solve = Callable[[nlpipm.Problem], tuple[bool, Vector]]
SOLVERS: dict[str, Solve] = {
    "nlpipm": ours,
    "SLSQP": callback_peers.slsqp,
    "Ipopt": callback_peers.ipopt,
}


def restatement(name: str, problem: nlpipm.Problem, draw: int) -> Restated:
    """Draw 0 is the problem as published."""
    random, decades = np.random.default_rng([draw, zlib.crc32(name.encode())]), 6 if draw else 0
    variables, equalities, inequalities = random.integers(-decades, decades + 1, (3, 50)).tolist()
    objective = int(random.integers(-decades, decades + 1))
    return Restated(problem, variables, objective, equalities, inequalities)


def verdict(solve: Solve, example: Restated, missing: dict[str, Any], best: float) -> str:
    try:
        claimed, x = solve(replace(example.problem, **missing))
    except (ValueError, ArithmeticError):  # SciPy raises on NaN and on too many equations
        return "failed"
    if not claimed:
        return "failed"
    residuals = nlpipm.kkt_residuals(
        example.original, x / 10.0 ** np.resize(example.variables, len(x))
    )
    is_feasible = (
        residuals.feasibility <= LIMIT or residuals.relative["feasibility"] <= 0.01 * LIMIT
    )
    reaches = is_feasible and residuals.objective <= best + LIMIT * max(1.0, abs(best))
    return "solved" if reaches or residuals.error <= LIMIT else "false"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="problems to run; all by default")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--draws", type=int, default=1, help="restatements of each problem")
    parser.add_argument("--all", action="store_true", help="add the two that Ipopt cannot solve")
    parser.add_argument("--write", action="store_true", help="write the page in docs/")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    known = {row["problem"]: row for row in reference_rows("cutest") if row["problem"][:2] == "HS"}
    if unknown := set(arguments.names) - set(known):
        parser.error(f"unknown problems: {', '.join(sorted(unknown))}")
    chosen = [name for name in known if arguments.all or known[name]["ipopt_status"] == "solved"]
    names, runs = arguments.names or chosen, list(product(DERIVATIVES, arguments.solvers))
    counts: dict[tuple[str, str], Counter[str]] = {run: Counter() for run in runs}
    missed = []
    for name in names:
        problem, row = cutest_tracing.load(name), known[name]
        best = float(row["ipopt_objective"]) if row["ipopt_status"] == "solved" else -np.inf
        examples = [restatement(name, problem, draw) for draw in range(arguments.draws + 1)]
        for kind, solver in runs:
            first, *others = (
                verdict(SOLVERS[solver], e, DERIVATIVES[kind], best) for e in examples
            )
            print(name, kind, solver, first, *others, file=sys.stderr)
            counts[kind, solver].update([f"first {first}", *others])
            if first == "solved":
                counts[kind, solver].update(kept=others.count("solved"), due=len(others))
            if solver == "nlpipm" and {first, *others} != {"solved"}:
                missed.append(name)
    rows = [
        [
            *run,
            c["first solved"],
            c["first false"],
            c["solved"],
            c["false"],
            c["failed"],
            f"{c['kept'] / max(c['due'], 1):.0%}",
        ]
        for run, c in counts.items()
    ]
    headings = [
        "Derivatives",
        "Solver",
        "Published: solved",
        "False",
        "Restated: solved",
        "False",
        "Failed",
        "Kept",
    ]
    page = PAGE.format(
        count=len(names),
        draws=arguments.draws,
        table=markdown_table(headings, rows),
        missed=", ".join(dict.fromkeys(missed)) or "none",
    )
    publish_page("units", page, arguments.write)
    own = [c for (_, solver), c in counts.items() if solver == "nlpipm"]
    return int(
        any(c["false"] or c["first false"] or c["kept"] < LEAST_SHARE * c["due"] for c in own)
    )


if __name__ == "__main__":
    sys.exit(main())
