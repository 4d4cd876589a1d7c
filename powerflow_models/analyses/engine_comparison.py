"""The four engines on one case, timed on equal terms."""

from collections.abc import Callable
from typing import Any

from nlpipm import Options
from powerflow_models.analyses.opf import OpfSolution, solve_opf
from powerflow_models.case import Case
from powerflow_models.results.comparison import Comparison

METHODS = Options.CHOICES["method"]
_WARM_UP_ITERATIONS = 2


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
