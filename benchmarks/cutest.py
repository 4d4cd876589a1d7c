"""Solve 225 CUTEst problems beside Ipopt's record: `python -m benchmarks.cutest [--write]`."""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import median
from typing import NamedTuple

import nlpipm
from benchmarks.cutest_loader import load
from benchmarks.references import reference_rows
from benchmarks.reporting import markdown_table, publish_page
from nlpipm.options import METHODS

KKT_LIMIT = 1e-6

PAGE = """# CUTEst

`python -m benchmarks.cutest --write` writes this page. The 225 constrained problems have up to 50
variables and constraints, and come from S2MPJ through the `optiprofiler` package. Both solvers have
their default options, exact Hessians and 500 iterations; Ipopt 3.14.11 solves {ipopt}. Our counts
include restoration and retries. Each success is checked by `nlpipm.kkt_residuals`, and is false if
a relative residual passes 1e-6. The problems are not convex, so either solver may find the better
local minimum: the last column counts objectives that differ by more than 1e-4.

{summary}

## Problems that either solver misses

{missed}
"""


class Outcome(NamedTuple):
    status: nlpipm.Status
    iterations: int
    objective: float
    is_false: bool


def solve(name: str, method: str, backend: str | None = None) -> Outcome:
    warnings.simplefilter("ignore")
    problem = load(name)
    found = nlpipm.solve(problem, method=method, backend=backend)
    is_false = False
    if found.success:
        point = found.x, found.lam, found.pi, found.z_lower, found.z_upper
        is_false = not nlpipm.kkt_residuals(problem, *point).error <= KKT_LIMIT
    print(name, method, found.status, found.iterations, "FALSE" * is_false, file=sys.stderr)
    return Outcome(found.status, found.iterations, found.objective, is_false)


def _summary_row(method: str, pairs: list[tuple[Outcome, dict[str, str]]]) -> list[object]:
    solved = [(ours, theirs) for ours, theirs in pairs if ours.status.success]
    both = [(ours, theirs) for ours, theirs in solved if theirs["ipopt_status"] == "solved"]
    gaps = [
        (ours.objective - float(theirs["ipopt_objective"])) / (1 + abs(ours.objective))
        for ours, theirs in both
    ]
    return [
        method.upper(),
        len(solved),
        sum(ours.status == "acceptable" for ours, _ in solved),
        sum(ours.is_false for ours, _ in solved),
        median(ours.iterations for ours, _ in both),
        median(int(theirs["ipopt_iterations"]) for _, theirs in both),
        f"{sum(gap < -1e-4 for gap in gaps)} / {sum(gap > 1e-4 for gap in gaps)}",
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["wmcc"])
    parser.add_argument("--backend", choices=nlpipm.Options.CHOICES["backend"])
    parser.add_argument("--jobs", type=int, default=1, help="problems to solve at once")
    parser.add_argument("--write", action="store_true", help="write the page in docs/")
    arguments = parser.parse_args()
    if arguments.write and arguments.backend:
        parser.error("the page in docs/ is that of the default back end")
    rows, methods = reference_rows("cutest"), arguments.methods
    names = [row["problem"] for row in rows]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        found = {
            m: list(pool.map(partial(solve, method=m, backend=arguments.backend), names))
            for m in methods
        }
    summary = [_summary_row(m, list(zip(found[m], rows, strict=True))) for m in methods]
    missed = [
        [row["problem"], row["ipopt_status"], *(found[m][i].status for m in methods)]
        for i, row in enumerate(rows)
        if row["ipopt_status"] != "solved" or not all(found[m][i].status.success for m in methods)
    ]
    headings = ["Engine", "Solved", "Of those, acceptable", "False", "Median iterations"]
    page = PAGE.format(
        ipopt=sum(row["ipopt_status"] == "solved" for row in rows),
        summary=markdown_table([*headings, "Ipopt's on the same", "Ours lower / higher"], summary),
        missed=markdown_table(["Problem", "Ipopt", *(m.upper() for m in methods)], missed),
    )
    publish_page("cutest", page, arguments.write)
    return int(any(outcome.is_false for outcomes in found.values() for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
