"""Solve one model any number of times, and answer as Ipopt does."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from nlpipm.arrays import Vector, highest, largest
from nlpipm.evaluation.bounds import barely_inside
from nlpipm.evaluation.scaled_problem import BadStart
from nlpipm.interfaces.derivatives import derivative_or_nan
from nlpipm.interfaces.ipopt_form.endings import CROSSED_LIMITS, INVALID_NUMBER, Ending
from nlpipm.interfaces.ipopt_form.model import Duals, EngineProblem, Limits, Model, Scaling
from nlpipm.interfaces.ipopt_form.options import IpoptOptions
from nlpipm.interfaces.ipopt_form.output_file import log_lines
from nlpipm.interfaces.rows import Sides
from nlpipm.result import Iteration, Status
from nlpipm.solver import Solver


class Point(NamedTuple):
    x: Vector
    objective: float
    rows: Vector
    duals: Duals


class Answer(NamedTuple):
    ending: Ending
    message: str
    point: Point
    history: tuple[Iteration, ...] = ()


Watcher = Callable[[Iteration, Point], bool]
"""Sees the start as iteration 0, then each iterate. True stops the solve."""


class Session:
    """Keeps the engine's analysis for as long as the same limits are finite."""

    def __init__(
        self,
        model: Model,
        options: IpoptOptions,
        scaling: Scaling = Scaling(),  # noqa: B008
        watcher: Watcher | None = None,
    ) -> None:
        self._options, self._watcher = options, watcher
        self._solver = Solver(**options.engine, callback=self._watch if watcher else None)
        self._model, self._scaling = model, self._with_factor(scaling)
        self._problem: EngineProblem | None = None
        self._posed = b""

    def change_model(self, model: Model, scaling: Scaling) -> None:
        """The analysis is still kept, if the new model has the same patterns."""
        scaling = self._with_factor(scaling)
        pairs: Any = zip(scaling, self._scaling, strict=True)
        if model is not self._model or not all(np.array_equal(*pair) for pair in pairs):
            self._model, self._scaling, self._problem = model, scaling, None

    def solve(self, x0: Vector, limits: Limits, duals: Duals | None = None) -> Answer:
        """With `duals`, the start is warm."""
        began, self._start = time.perf_counter(), (x0, limits, duals)
        self._last = answer = self._answer(x0, limits, duals)
        if self._options.print_level:
            print(summary(answer))
        if path := self._options.get("output_file"):
            lines = log_lines(self.iterations(), time.perf_counter() - began)
            mode = "a" if self._options.says("file_append", "yes") else "w"
            with open(path, mode, encoding="utf-8") as file:
                print(*lines, summary(answer), sep="\n", file=file)
        return answer

    def iterations(self) -> tuple[Iteration, ...]:
        """Of the last solve, from its start as iteration 0."""
        return self._iteration_zero()[0], *self._last.history

    def derivative(self, by: Any, of: Any) -> Vector:
        """As `Solver.derivative`, for two-sided rows. The conditions are (grad f + J'y, c - low,
        c - high, x - lower, x - upper). The unknowns are x and the multiplier of each of those
        limits, which is negative for a lower one."""
        if not self._last.ending.success:
            return derivative_or_nan(self._solver, self._last.message, by, of)
        assert self._problem is not None
        change = aslinearoperator(self._problem.from_engine(self._last.point.duals.y))
        by = self._scaling.objective * change.T @ aslinearoperator(by)
        return derivative_or_nan(self._solver, None, by, aslinearoperator(of) @ change)

    def close(self) -> None:
        self._solver.close()

    def _with_factor(self, scaling: Scaling) -> Scaling:
        return scaling._replace(objective=scaling.objective * self._options.objective_factor)

    def _answer(self, x0: Vector, limits: Limits, duals: Duals | None) -> Answer:
        problem = self._problem
        if (posed := b"".join(side.tobytes() for side in limits)) != self._posed or not problem:
            if crossed := _crossed(limits):
                return self._unsolved(CROSSED_LIMITS, crossed)
            sides = Sides(limits.low, limits.high)
            if problem is None or not sides.has_shape_of(problem.sides):
                exact = self._options.exact_hessian
                self._problem = problem = EngineProblem(self._model, sides, self._scaling, exact)
            problem.pose(limits, sides)
            self._posed = posed
        for i in (~np.isfinite(x0)).nonzero()[0]:
            return self._unsolved(INVALID_NUMBER, f"x0[{i}] is {x0[i]}, but must be finite.")
        problem.x0 = x0
        if self._watcher and self._watcher(*(zero := self._iteration_zero())):
            return Answer(self._options.ending(Status.STOPPED), "Stopped by the callback.", zero[1])
        try:
            result = self._solver.solve(
                problem, warm_start=problem.warm_start(duals) if duals else None
            )
        except BadStart as error:
            return self._unsolved(INVALID_NUMBER, str(error))
        point = self._point(result.x, problem.duals(result))
        return Answer(self._options.ending(result.status), result.message, point, result.history)

    def _unsolved(self, ending: Ending, message: str) -> Answer:
        x0, limits, _ = self._start
        rows = np.full(len(limits.low), np.nan)
        return Answer(ending, message, Point(x0, np.nan, rows, _no_duals(x0, rows)))

    def _point(self, x: Vector, duals: Duals | None) -> Point:
        objective, rows = self._model.values(x)
        return Point(x, objective, rows, duals or _no_duals(x, rows))

    def _watch(self, iteration: Iteration, x: Vector) -> bool:
        assert self._watcher is not None and self._problem is not None
        duals = self._problem.duals(iteration.multipliers) if iteration.multipliers else None
        return self._watcher(iteration, self._point(x, duals))

    def _iteration_zero(self) -> tuple[Iteration, Point]:
        (x0, limits, duals), barrier = self._start, self._solver.options.initial_barrier
        with np.errstate(invalid="ignore"):  # the limits may be crossed
            start = self._point(barely_inside(x0, limits.lower, limits.upper), duals)
        record = Iteration(
            number=0,
            objective=start.objective,
            primal_residual=violation(start.rows, limits),
            dual_residual=largest(self._model.derivatives(start.x)[0]),
            complementarity=barrier,
            barrier=barrier,
            primal_step=0.0,
            dual_step=0.0,
            predictor_steps=(0.0, 0.0),
            corrections=(),
            regularisation=0.0,
            restoration=False,
        )
        return record, start


def _no_duals(x: Vector, rows: Vector) -> Duals:
    return Duals(*map(np.zeros_like, (rows, x, x)))


def violation(rows: Vector, limits: Limits) -> float:
    return highest(np.maximum(limits.low - rows, rows - limits.high), 0.0)


def summary(answer: Answer) -> str:
    objective, iterations = answer.point.objective, len(answer.history)
    return f"nlpipm: {answer.message}\nObjective {objective:.10g}, {iterations} iterations"


def _crossed(limits: Limits) -> str | None:
    for kind, low, high in (("variable", *limits[:2]), ("constraint", *limits[2:])):
        for i in np.flatnonzero(~((low <= high) & (low < np.inf) & (high > -np.inf))):
            return f"No number lies between the limits {low[i]} and {high[i]} of {kind} {i}."
    return None
