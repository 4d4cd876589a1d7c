"""Solve all of PGLib-OPF, and MATPOWER's hardest cases: `python -m benchmarks.pglib [--write]`."""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from statistics import median
from typing import NamedTuple

import powerflow_models as pm
from benchmarks.plain_grid import AUDIT_LIMIT, audit
from benchmarks.references import reference_rows
from benchmarks.reporting import markdown_table, publish_page
from nlpipm.options import METHODS, Options

ALL_ENGINES_UP_TO = 3200
HARD_CASES = [f"case{size}rte" for size in (1888, 1951, 2848, 2868, 6468, 6470, 6495, 6515)]
HARD_CASES += ["case8387pegase", "case13659pegase"]

PAGE = """# PGLib-OPF and other hard networks

`python -m benchmarks.pglib --write` writes this page. All runs use default options. A case counts
as solved if the status is `optimal`, an independent audit finds no violation above 1e-5 p.u., and
the cost is at most 1e-4 above the baseline of PGLib-OPF v23.07, which is given to five digits.

{summary}

Not solved: {missed}.

## Where MATPOWER's own solver fails

{hard}

## Iterations of WMCC

{cases}
"""


class Outcome(NamedTuple):
    solved: bool
    iterations: int
    objective: float
    violation: float
    seconds: float


def solve(
    name: str, reference: float, methods: tuple[str, ...], backend: str | None = None
) -> dict[str, Outcome]:
    case, outcomes = pm.load_case(name), {}
    for method in methods:
        found = pm.solve_opf(case, method=method, backend=backend)
        violation = audit(found)
        is_sound = found.status == "optimal" and violation <= AUDIT_LIMIT
        solved = is_sound and found.objective <= reference * (1 + 1e-4)
        outcomes[method] = Outcome(
            solved, found.iterations, found.objective, violation, found.seconds
        )
        print(name, method, found.status, *outcomes[method], file=sys.stderr, flush=True)
    return outcomes


def _summary_row(label: str, outcomes: list[Outcome]) -> list[object]:
    iterations = [outcome.iterations for outcome in outcomes]
    return [
        label,
        f"{sum(outcome.solved for outcome in outcomes)} of {len(outcomes)}",
        median(iterations),
        max(iterations),
        f"{max(outcome.violation for outcome in outcomes):.0e}",
        f"{sum(outcome.seconds for outcome in outcomes):.0f}",
    ]


def _page(pglib: dict[str, dict[str, Outcome]], hard: dict[str, Outcome]) -> str:
    small = [outcomes for outcomes in pglib.values() if len(outcomes) > 1]
    summary = [_summary_row("WMCC, all sizes", [outcomes["wmcc"] for outcomes in pglib.values()])]
    summary += [
        _summary_row(f"{method.upper()}, up to 3,200 buses", [each[method] for each in small])
        for method in reversed(METHODS)
    ]
    missed = [
        f"{name} ({method.upper()})"
        for name, outcomes in pglib.items()
        for method, outcome in outcomes.items()
        if not outcome.solved
    ]
    cases = [
        [name, *(pglib[name + kind]["wmcc"].iterations for kind in ("", "__api", "__sad"))]
        for name in pglib
        if "__" not in name
    ]
    return PAGE.format(
        summary=markdown_table(
            ["Engine", "Solved", "Median iterations", "Most", "Worst violation", "Total seconds"],
            summary,
        ),
        missed=", ".join(missed) or "none",
        hard=markdown_table(
            ["Case", "Solved", "Iterations", "Cost", "Worst violation"],
            (
                [
                    name,
                    "yes" if o.solved else "no",
                    o.iterations,
                    f"{o.objective:.2f}",
                    f"{o.violation:.0e}",
                ]
                for name, o in hard.items()
            ),
        ),
        cases=markdown_table(["Network", "Typical", "api", "sad"], cases),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-buses", type=int, default=10**9)
    parser.add_argument("--backend", choices=Options.CHOICES["backend"])
    parser.add_argument("--jobs", type=int, default=1, help="cases to solve at once")
    parser.add_argument("--write", action="store_true", help="write the page in docs/")
    arguments = parser.parse_args()
    if arguments.write and arguments.backend:
        parser.error("the page in docs/ is that of the default back end")
    rows = [row for row in reference_rows("pglib") if int(row["buses"]) <= arguments.max_buses]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        hard_jobs = {
            name: pool.submit(solve, name, float("inf"), ("wmcc",), arguments.backend)
            for name in HARD_CASES
        }
        jobs = {
            row["case"].removeprefix("pglib_opf_"): pool.submit(
                solve,
                row["case"],
                float(row["objective"]),
                METHODS if int(row["buses"]) <= ALL_ENGINES_UP_TO else ("wmcc",),
                arguments.backend,
            )
            for row in rows
        }
    pglib = {name: job.result() for name, job in jobs.items()}
    hard = {name: job.result()["wmcc"] for name, job in hard_jobs.items()}
    publish_page("pglib", _page(pglib, hard), arguments.write)
    return 0 if all(o.solved for o in [*hard.values(), *(e["wmcc"] for e in pglib.values())]) else 1


if __name__ == "__main__":
    sys.exit(main())
