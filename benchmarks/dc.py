"""All of PGLib-OPF under the DC model: `python -m benchmarks.dc [--write]`."""

import argparse
import sys
from collections import Counter
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

import powerflow_models as pm
from benchmarks.plain_grid import AUDIT_LIMIT, PlainGrid
from benchmarks.references import reference_rows
from benchmarks.reporting import hardware, markdown_table, publish_page

CHECKED_UP_TO = 3200
PAGE = """# PGLib-OPF under the DC model

`python -m benchmarks.dc --write` writes this page. Each case is solved with `model="dc"` and
default options. A verdict is `optimal` at a point that an independent statement of the model
accepts within 1e-5 p.u., or `infeasible` with a remedy. Up to {checked:,} buses, HiGHS checks it
too: an infeasible case must be infeasible there, and no feasible point may undercut an optimum by
1e-5 of its cost along the cost's gradient.

{summary}

Without a verdict: {missed}.

Measured on {hardware}.
"""


class Outcome(NamedTuple):
    verdict: str
    iterations: int
    seconds: float


class PlainDc:
    """lower <= matrix @ (va, pg) <= upper, from the case's tables alone."""

    def __init__(self, case: pm.Case) -> None:
        self.grid = grid = PlainGrid(case)
        x, ratio, shift = case.branch[grid.live_branch][:, [3, 8, 9]].T
        susceptance = 1 / (np.where(x == 0, 1e-6, x) * np.where(ratio == 0, 1, ratio))
        buses = sparse.eye_array(len(grid.load), format="csr")
        across = buses[grid.f] - buses[grid.t]
        flow, pushed = sparse.diags_array(susceptance) @ across, susceptance * np.radians(shift)
        demand = across.T @ pushed - grid.load.real - grid.shunt.real
        blocks = [
            [across.T @ flow, -buses[grid.at].T],
            [flow, None],
            [across, None],
            [buses[grid.references], None],
            [None, sparse.eye_array(len(grid.at))],
        ]
        held = grid.va[grid.references]
        self.matrix = sparse.block_array(blocks, format="csr")
        self.lower = np.r_[demand, pushed - grid.rating, grid.angle_min, held, grid.p_min]
        self.upper = np.r_[demand, pushed + grid.rating, grid.angle_max, held, grid.p_max]

    def least(self, slope: np.ndarray) -> optimize.OptimizeResult:
        rows = optimize.LinearConstraint(self.matrix, self.lower, self.upper)
        cost = np.r_[np.zeros(len(self.grid.load)), slope]
        return optimize.milp(cost, constraints=rows, bounds=optimize.Bounds(-np.inf, np.inf))

    def confirms(self, found: pm.OpfSolution) -> bool:
        grid = self.grid
        is_checked = len(grid.load) <= CHECKED_UP_TO
        if found.status == "infeasible":
            remedy = bool(found.diagnosis and found.diagnosis.relaxations)
            return remedy and not (is_checked and self.least(grid.cost[:, 1]).success)
        pg = found.generators.pg[grid.live_gen] / grid.base
        rows = self.matrix @ np.r_[np.radians(found.buses.va[grid.live_bus]), pg]
        if found.status != "optimal" or max(*self.lower - rows, *rows - self.upper) > AUDIT_LIMIT:
            return False
        slope = 2 * grid.cost[:, 0] * pg + grid.cost[:, 1]
        return not is_checked or slope @ pg - self.least(slope).fun <= 1e-5 * abs(found.objective)


def solve(name: str) -> Outcome:
    case = pm.load_case(name)
    found = pm.solve_opf(case, model="dc")
    verdict = found.status.value if PlainDc(case).confirms(found) else "none"
    outcome = Outcome(verdict, found.iterations, found.seconds)
    print(name, found.status, *outcome, file=sys.stderr, flush=True)
    return outcome


def _row(label: str, outcomes: list[Outcome]) -> list[object]:
    counts = Counter(outcome.verdict for outcome in outcomes)
    solved = [outcome.iterations for outcome in outcomes if outcome.verdict == "optimal"]
    return [
        label,
        *(counts[verdict] for verdict in ("optimal", "infeasible", "none")),
        median(solved or [0]),
        f"{sum(outcome.seconds for outcome in outcomes):.1f}",
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--min-buses", type=int, default=0)
    parser.add_argument("--max-buses", type=int, default=10**9)
    parser.add_argument("--write", action="store_true", help="write the page in docs/")
    arguments = parser.parse_args()
    outcomes = {
        row["case"]: solve(row["case"])
        for row in reference_rows("pglib")
        if arguments.min_buses <= int(row["buses"]) <= arguments.max_buses
    }
    rows = [
        _row(kind or "typical", [o for n, o in outcomes.items() if n.partition("__")[2] == kind])
        for kind in ("", "api", "sad")
    ]
    missed = [name for name, outcome in outcomes.items() if outcome.verdict == "none"]
    headings = ["Optimal", "Infeasible", "No verdict", "Median iterations if optimal", "Seconds"]
    page = PAGE.format(
        checked=CHECKED_UP_TO,
        summary=markdown_table(["Cases", *headings], [*rows, _row("all", [*outcomes.values()])]),
        missed=", ".join(missed) or "none",
        hardware=hardware(),
    )
    publish_page("dc", page, arguments.write)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
