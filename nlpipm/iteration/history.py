"""The record of a solve: its history, its log, the user's callback, and its limits."""

import sys

from nlpipm.arrays import Vector
from nlpipm.evaluation.clock import Clock
from nlpipm.options import Options
from nlpipm.result import Iteration, Status
from nlpipm.safeguards.line_search import Step

_HEADER = (
    "iter        objective    primal      dual       gap   barrier     shift  p-step  d-step  cor"
)


def _log_line(row: Iteration) -> str:
    sizes = row.primal_residual, row.dual_residual, row.complementarity, row.barrier
    return (
        f"{row.number:4d}{'r' if row.restoration else ' '} {row.objective:15.8e}"
        + "".join(f" {size:9.2e}" for size in (*sizes, row.regularisation))
        + f" {row.primal_step:7.4f} {row.dual_step:7.4f} {len(row.corrections):4d}"
    )


class History:
    def __init__(self, options: Options, clock: Clock) -> None:
        self._options, self._clock = options, clock
        self._stop_requested = False
        self.rows: list[Iteration] = []

    def record(self, step: Step, x: Vector, objective: float, restoration: bool) -> None:
        point, proposal = step.point, step.proposal
        row = Iteration(
            number=len(self.rows) + 1,
            objective=objective,
            primal_residual=point.primal_error,
            dual_residual=point.dual_error,
            complementarity=point.mean_product,
            barrier=proposal.barrier,
            primal_step=step.primal_length,
            dual_step=step.dual_length,
            predictor_steps=proposal.predictor_steps or (step.primal_length, step.dual_length),
            corrections=proposal.corrections,
            regularisation=step.shift,
            restoration=restoration,
        )
        self.rows.append(row)
        if self._options.log:
            print(*[_HEADER] * (row.number % 25 == 1), _log_line(row), sep="\n", file=sys.stderr)
        if self._options.callback is not None and self._options.callback(row, x.copy()):
            self._stop_requested = True

    def limit_reached(self) -> Status | None:
        if self._stop_requested:
            return Status.STOPPED
        if len(self.rows) >= self._options.max_iterations:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if self._clock.elapsed >= self._options.time_limit else None
