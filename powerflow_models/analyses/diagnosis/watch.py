"""Cut short a solve that keeps losing feasibility: the elastic problem settles that far sooner."""

from nlpipm import Iteration, Result, Solver, Start
from powerflow_models.model.nlp import OpfProblem
from powerflow_models.network.elements import Vector

_PATIENCE = 15
"""Iterations of restoration, in one stretch. A solvable case seldom needs any."""


def watched_solve(
    solver: Solver, problem: OpfProblem, warm_start: Result | Start | None
) -> tuple[Result, bool]:
    """The result, and whether the solve was cut short."""
    options, restoring, has_returned, cut_short = solver.options, 0, False, False

    def watch(row: Iteration, x: Vector) -> bool:
        nonlocal restoring, has_returned, cut_short
        if options.callback is not None and options.callback(row, x):
            return True
        restoring += row.restoration
        has_returned |= restoring > 0 and not row.restoration
        cut_short = row.restoration and (has_returned or restoring >= _PATIENCE)
        return cut_short

    vars(watch)["wants_multipliers"] = options.callback is not None
    result = solver.solve(problem, warm_start=warm_start, callback=watch)
    return result, cut_short and not result.success
