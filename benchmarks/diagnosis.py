"""Overload public networks, diagnose them, and solve them again: `python -m benchmarks.diagnosis`.

The exit status is 1 if a case has no verdict, or if its relaxation does not make it solvable.
"""

import argparse
import sys
from collections.abc import Callable
from statistics import median
from typing import NamedTuple

import powerflow_models as pm
from benchmarks.plain_grid import AUDIT_LIMIT, audit
from benchmarks.references import reference_rows
from benchmarks.reporting import markdown_table
from powerflow_models import Branch, Bus


def _more_load(case: pm.Case) -> None:
    case.bus[:, [Bus.PD, Bus.QD]] *= 1.3


def _lower_ratings(case: pm.Case) -> None:
    case.branch[:, Branch.RATE_A] *= 0.6


def _narrow_voltages(case: pm.Case) -> None:
    case.bus[:, [Bus.VMIN, Bus.VMAX]] = 0.99, 1.01


STRESSES: dict[str, Callable[[pm.Case], None]] = {
    "Load at 130%": _more_load,
    "Ratings at 60%": _lower_ratings,
    "Voltages within 1%": _narrow_voltages,
}


class Trial(NamedTuple):
    infeasible: bool
    solved: bool
    """As it stands or, if it is infeasible, once relaxed."""
    solved_warm: bool
    """Once relaxed, from the point that the diagnosis found."""
    iterations: int
    slowdown: float
    """The time to the verdict, over that of solving the network without the stress."""


def trial(name: str, stress: str) -> Trial:
    case = pm.load_case(name)
    usual = pm.solve_opf(case).seconds
    STRESSES[stress](case)
    first = pm.solve_opf(case)
    cold = warm = first
    if first.diagnosis:
        relaxed = first.diagnosis.relax(case)
        cold, warm = pm.solve_opf(relaxed), pm.solve_opf(relaxed, warm_start=first)
    solved, solved_warm = (last.success and audit(last) <= AUDIT_LIMIT for last in (cold, warm))
    slowdown = first.seconds / usual
    found = Trial(bool(first.diagnosis), solved, solved_warm, first.iterations, slowdown)
    print(name, stress, *found, cold.iterations, warm.iterations, file=sys.stderr, flush=True)
    return found


def _row(stress: str, trials: list[Trial]) -> list[object]:
    infeasible = [each for each in trials if each.infeasible]
    return [
        stress,
        sum(each.solved and not each.infeasible for each in trials),
        len(infeasible),
        sum(each.solved for each in infeasible),
        sum(each.solved_warm for each in infeasible),
        median([each.iterations for each in infeasible] or [0]),
        f"{median([each.slowdown for each in infeasible] or [0]):.1f}",
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-buses", type=int, default=3200, metavar="N")
    most = parser.parse_args().max_buses
    rows = reference_rows("pglib")
    names = [row["case"] for row in rows if "__" not in row["case"] and int(row["buses"]) <= most]
    trials = {stress: [trial(name, stress) for name in names] for stress in STRESSES}
    headings = ["Solved", "Infeasible", "Relaxed, cold", "Relaxed, warm", "Iterations", "Time"]
    print(markdown_table([f"{len(names)} networks", *headings], map(_row, trials, trials.values())))
    return 0 if all(each.solved for found in trials.values() for each in found) else 1


if __name__ == "__main__":
    sys.exit(main())
