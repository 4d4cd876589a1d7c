"""Solve one model any number of times, and answer as Ipopt does."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nlpipm.arrays import Vector, highest, largest
from nlpipm.evaluation.bounds import barely_inside
from nlpipm.evaluation.scaled_problem import BadStart
from nlpipm.interfaces.ipopt_form.endings import CROSSED_LIMITS, INVALID_NUMBER, Ending
from nlpipm.interfaces.ipopt_form.model import Duals, EngineProblem, Limits, Model, Scaling
from nlpipm.interfaces.ipopt_form.options import IpoptOptions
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
        self._model, self._options, self._watcher = model, options, watcher
        self._scaling = scaling._replace(objective=scaling.objective * options.objective_factor)
        self._solver = Solver(**options.engine, callback=self._watch if watcher else None)
        self._problem: EngineProblem | None = None

    def solve(self, x0: Vector, limits: Limits, duals: Duals | None = None) -> Answer:
        """With `duals`, the start is warm."""
        answer = self._answer(x0, limits, duals)
        if self._options.print_level:
            print(summary(answer))
        return answer

    def close(self) -> None:
        self._solver.close()

    def _answer(self, x0: Vector, limits: Limits, duals: Duals | None) -> Answer:
        self._no_duals = Duals(*map(np.zeros, (len(limits.low), len(x0), len(x0))))
        unsolved = Point(x0, np.nan, np.full(len(limits.low), np.nan), self._no_duals)
        if crossed := _crossed(limits):
            return Answer(CROSSED_LIMITS, crossed, unsolved)
        for i in np.flatnonzero(~np.isfinite(x0)):
            return Answer(INVALID_NUMBER, f"x0[{i}] is {x0[i]}, but must be finite.", unsolved)
        problem = self._posed(x0, limits)
        if self._watcher:
            start = self._point(barely_inside(x0, limits.lower, limits.upper), duals)
            if self._watcher(self._iteration_zero(start, limits), start):
                ending = self._options.ending(Status.STOPPED)
                return Answer(ending, "Stopped by the callback.", start)
        try:
            result = self._solver.solve(
                problem, warm_start=problem.warm_start(duals) if duals else None
            )
        except BadStart as error:
            return Answer(INVALID_NUMBER, str(error), unsolved)
        point = self._point(result.x, problem.duals(result))
        return Answer(self._options.ending(result.status), result.message, point, result.history)

    def _posed(self, x0: Vector, limits: Limits) -> EngineProblem:
        sides = Sides(limits.low, limits.high)
        if self._problem is None or not sides.has_shape_of(self._problem.sides):
            exact = self._options.exact_hessian
            self._problem = EngineProblem(self._model, sides, self._scaling, exact)
        self._problem.pose(x0, limits, sides)
        return self._problem

    def _point(self, x: Vector, duals: Duals | None) -> Point:
        return Point(x, *self._model.values(x), duals or self._no_duals)

    def _watch(self, iteration: Iteration, x: Vector) -> bool:
        assert self._watcher is not None and self._problem is not None
        duals = self._problem.duals(iteration.multipliers) if iteration.multipliers else None
        return self._watcher(iteration, self._point(x, duals))

    def _iteration_zero(self, start: Point, limits: Limits) -> Iteration:
        barrier = self._solver.options.initial_barrier
        return Iteration(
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
