"""The solves of one case by each engine, side by side."""

from collections.abc import Sequence
from dataclasses import dataclass

from nlpipm import Iteration
from powerflow_models.results.opf import OpfResults


@dataclass(frozen=True)
class Comparison:
    runs: tuple[OpfResults, ...]
    """The quickest solve of each engine, in the paper's order."""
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


def shorter_steps(history: Sequence[Iteration]) -> list[float]:
    """What the paper's Figure 1 plots."""
    return [min(row.primal_step, row.dual_step) for row in history]
