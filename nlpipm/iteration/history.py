"""The record of a solve: its history, its log, the user's callback, and its limits."""

import sys
from dataclasses import replace

from nlpipm.arrays import Vector
from nlpipm.evaluation.clock import Clock
from nlpipm.evaluation.iterate import Iterate, Values
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.evaluation.unscaling import unscaled_multipliers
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
        self._trail: list[tuple[ScaledProblem, Vector]] = []

    def record(self, step: Step, problem: ScaledProblem, restored: Values | None = None) -> None:
        """A step of restoration belongs to another problem, and has `restored` these values."""
        point, proposal = step.point, step.proposal
        values = restored or point.values
        self._trail = [*self._trail[-1:], (problem, values.x)]
        row = Iteration(
            number=len(self.rows) + 1,
            objective=values.f / problem.objective_scale,
            primal_residual=point.primal_error,
            dual_residual=point.dual_error,
            complementarity=point.mean_product,
            barrier=proposal.barrier,
            primal_step=step.primal_length,
            dual_step=step.dual_length,
            predictor_steps=proposal.predictor_steps or (step.primal_length, step.dual_length),
            corrections=proposal.corrections,
            regularisation=step.shift,
            restoration=restored is not None,
        )
        self.rows.append(row)
        if self._options.log:
            print(*[_HEADER] * (row.number % 25 == 1), _log_line(row), sep="\n", file=sys.stderr)
        if self._options.callback is not None:
            if restored is None:
                row = replace(row, multipliers=unscaled_multipliers(problem, point))
            self._stop_requested |= bool(self._options.callback(row, values.x * problem.x_scale))

    def move_to(self, problem: ScaledProblem, point: Iterate) -> Vector:
        """From the last iterate but one, or else from x0."""
        before = [x for owner, x in self._trail[:-1] if owner is problem]
        return point.x - (before[0] if before else problem.x0)

    def limit_reached(self) -> Status | None:
        if self._stop_requested:
            return Status.STOPPED
        if len(self.rows) >= self._options.max_iterations:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if self._clock.elapsed >= self._options.time_limit else None
