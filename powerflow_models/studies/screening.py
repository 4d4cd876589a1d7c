"""Leave out the branch limits that a warm start shows to be far from binding.

Most limits never bind, yet they take much of each iteration. A solution that meets the limits
left out is, with zero multipliers for them, a solution of the whole problem.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nlpipm import Options, Problem, Result, Solver, StructuredProblem
from powerflow_models.model.builder import Model
from powerflow_models.model.carry_over import planted, seed_of
from powerflow_models.model.formulation import OBJECTIVES, Opf, assemble
from powerflow_models.model.nlp import OpfProblem
from powerflow_models.network.elements import Vector

_FEWEST_ROWS = 1000  # with fewer limits, a second model costs more than it saves
_NEAR, _WATCHED = 0.65, 0.5
"""Shares of a limit. The gap between them lets one structure serve many solves."""


class ScreeningSolver(Solver):
    """Screens the warm starts of the OPF that `screen` was last given."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._opf: Opf | None = None
        self._watched = np.empty(0, bool)

    def screen(self, opf: Opf) -> None:
        # Custom pieces and soft limits may build on the rows of the limits, and the user's own
        # limits on a solve could not be shared between two.
        plain = not opf.formulation.pieces and not opf.formulation.prices
        unlimited = self.options.max_iterations == Options.max_iterations
        unlimited &= self.options.time_limit == Options.time_limit
        if plain and unlimited and opf.problem.structure.inequalities >= _FEWEST_ROWS:
            self._opf = opf

    def solve(
        self, problem: Problem | StructuredProblem, *, warm_start: Result | None = None
    ) -> Result:
        opf, self._opf = self._opf, None
        if opf is None or problem is not opf.problem or warm_start is None:
            return super().solve(problem, warm_start=warm_start)
        whole = opf.problem
        part = _without_limits(opf, ~self._watch(_usage(whole.model, warm_start.x)))
        first = super().solve(part, warm_start=planted(seed_of(whole, warm_start), part))
        padded = replace(first, pi=planted(seed_of(part, first), whole).pi)
        excess = whole.values(first.x)[1][whole.structure.equalities :]
        if not first.success or excess[padded.pi == 0].max(initial=0.0) <= 0:
            return padded
        second = super().solve(whole, warm_start=padded)
        later = (replace(row, number=row.number + first.iterations) for row in second.history)
        history = (*first.history, *later)
        return replace(second, iterations=len(history), history=history)

    def _watch(self, usage: Vector) -> NDArray[np.bool_]:
        if len(usage) != len(self._watched):
            self._watched = usage > _WATCHED
        elif (usage[~self._watched] > _NEAR).any():
            self._watched |= usage > _WATCHED
        return self._watched


def _usage(model: Model, x: Vector) -> Vector:
    """How much of its nearest limit each branch takes up."""
    branches, va = model.network.branches, x[model.va]
    flow = np.abs(model.branches.flows(x).power).reshape(2, -1).max(axis=0)
    angle = va[branches.from_bus] - va[branches.to_bus]
    room = np.minimum(branches.angle_max - angle, angle - branches.angle_min)
    return np.maximum(flow / branches.rating, abs(angle) / np.maximum(abs(angle) + room, 1e-9))


def _without_limits(opf: Opf, dropped: NDArray[np.bool_]) -> OpfProblem:
    model, formulation = opf.problem.model, opf.formulation
    branches = model.network.branches
    branches = replace(
        branches,
        rating=np.where(dropped, np.inf, branches.rating),
        angle_min=np.where(dropped, -np.inf, branches.angle_min),
        angle_max=np.where(dropped, np.inf, branches.angle_max),
    )
    network, objective = replace(model.network, branches=branches), formulation.objective
    return OpfProblem(assemble(opf.case, network, model.start, formulation, OBJECTIVES[objective]))
