"""The record of a solve: its history, its log, the user's callback, and its limits."""

import sys
from dataclasses import replace

from nlpipm.evaluation.clock import Clock
from nlpipm.evaluation.iterate import Iterate, Values
from nlpipm.evaluation.scaled_problem import ScaledProblem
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
        self._trail: list[tuple[ScaledProblem, Iterate]] = []

    def record(self, step: Step, problem: ScaledProblem, restored: Values | None = None) -> None:
        """A step of restoration belongs to another problem, and has `restored` these values."""
        point, proposal = step.point, step.proposal
        values = restored or point.values
        self._trail = [*self._trail[-1:], (problem, point)] if restored is None else []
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
            # A callback that says it has no use for the multipliers is spared their cost.
            if restored is None and getattr(self._options.callback, "wants_multipliers", True):
                row = replace(row, multipliers=problem.users_multipliers(point))
            self._stop_requested |= bool(self._options.callback(row, values.x * problem.x_scale))

    def before(self, problem: ScaledProblem, point: Iterate) -> Iterate | None:
        """The iterate from which the last step went to `point`, if it is on record."""
        if len(self._trail) < 2 or self._trail[1][1] is not point:
            return None
        return self._trail[0][1] if self._trail[0][0] is problem else None

    def limit_reached(self) -> Status | None:
        if self._stop_requested:
            return Status.STOPPED
        if len(self.rows) >= self._options.max_iterations:
            return Status.ITERATION_LIMIT
        return Status.TIME_LIMIT if self._clock.elapsed >= self._options.time_limit else None
