"""The four engines on one case, timed on equal terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from nlpipm import Iteration
from nlpipm.options import METHODS
from powerflow_models.case import Case
from powerflow_models.opf import solve_opf
from powerflow_models.solution import OpfSolution

_WARM_UP_ITERATIONS = 2


@dataclass(frozen=True)
class Comparison:
    runs: tuple[OpfSolution, ...]
    """The quickest solve of each engine, in the order of `METHODS`."""
    repeats: int

    @property
    def name(self) -> str:
        return self.runs[0].case.name

    @property
    def success(self) -> bool:
        return all(run.success for run in self.runs)

    @property
    def conditions(self) -> str:
        timing = "one solve" if self.repeats == 1 else f"the best of {self.repeats} solves"
        return f"The back end is {self.runs[0].backend}. Each time is {timing}, after a warm-up."

    @property
    def failures(self) -> list[str]:
        """Each reason for a failure, once, after the engines that gave it."""
        engines: dict[str, list[str]] = {}
        for run in self.runs:
            if not run.success:
                engines.setdefault(run.message, []).append(run.method.upper())
        return [f"{', '.join(names)}: {message}" for message, names in engines.items()]

    def table(self) -> list[list[str]]:
        """The headings, then a row an engine."""
        priced = self.runs[0].minimised == "cost"
        objective, digits = ("Cost ($/h)", 2) if priced else ("Losses (MW)", 4)
        return [["Engine", "Status", "Iterations", "Seconds", objective]] + [
            [
                run.method.upper(),
                run.status.replace("_", " "),
                str(run.iterations),
                f"{run.seconds:.3f}",
                f"{run.objective:,.{digits}f}" if run.success else "-",
            ]
            for run in self.runs
        ]


def compare_engines(
    case: Case, repeats: int = 1, progress: Callable[[str], None] | None = None, **options: Any
) -> Comparison:
    """The options are those of `solve_opf`. No failure is diagnosed: that is not engine work."""

    def solve(method: str, stage: str, **changes: Any) -> OpfSolution:
        if progress:
            progress(f"{stage}: {method}")
        return solve_opf(case, method=method, diagnose=False, **options | changes)

    # The first iterations load the libraries and claim the memory that the later ones use.
    for method in METHODS:
        solve(method, "warming up", max_iterations=_WARM_UP_ITERATIONS)
    best: dict[str, OpfSolution] = {}
    for turn in range(1, repeats + 1):  # in turns, so that a busy spell falls on all alike
        for method in METHODS:
            run = solve(method, f"round {turn} of {repeats}")
            best[method] = min(best.get(method, run), run, key=lambda solved: solved.seconds)
    return Comparison(tuple(best.values()), repeats)


def shorter_steps(history: Sequence[Iteration]) -> list[float]:
    """What the paper's Figure 1 plots."""
    return [min(row.primal_step, row.dual_step) for row in history]
