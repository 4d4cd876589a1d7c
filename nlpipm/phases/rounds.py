"""Solve in one set of sizes for the variables, and again in better ones if they prove wrong."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.evaluation.clock import Clock
from nlpipm.evaluation.coercion import as_sizes
from nlpipm.evaluation.finite_differences import Differences
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.resized_problem import ResizedProblem
from nlpipm.evaluation.scaled_problem import BadStart, ScaledProblem
from nlpipm.evaluation.screened_problem import screened
from nlpipm.evaluation.variable_sizes import first_sizes, power_of_two
from nlpipm.iteration.screening import caught_up
from nlpipm.iteration.stepper import Setup
from nlpipm.kkt.condensed import CondensedMatrix
from nlpipm.phases.attempts import confirm, minimise
from nlpipm.phases.cold_start import cold_start
from nlpipm.phases.conclusion import as_result
from nlpipm.phases.revision import revised_sizes
from nlpipm.phases.warm_start import resume
from nlpipm.problem import StructuredProblem
from nlpipm.result import Result, Status

MAX_REVISIONS = 4
"""Each can change a size by many decades. Sizes that never settle chase a singularity."""
FINAL = (Status.STOPPED, Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.UNBOUNDED)


class Outcome(NamedTuple):
    status: Status
    problem: ScaledProblem
    point: Iterate


class Rounds:
    def __init__(
        self,
        setup: Setup,
        problem: StructuredProblem,
        differences: Sequence[Differences],
        matrix: CondensedMatrix,
        clock: Clock,
    ) -> None:
        self._setup, self._problem, self._differences = setup, problem, differences
        self._matrix, self._clock = matrix, clock

    def solve(self, warm_start: Result | None) -> Outcome:
        stated = as_sizes("x_scale", self._problem.structure.x_scale, np.size(self._problem.x0))
        if stated is not None:
            return self._round(power_of_two(stated), warm_start)
        sizes = first_sizes(ScaledProblem(self._problem, self._clock), self._differences)
        outcome = self._round(sizes, warm_start)
        for _ in range(MAX_REVISIONS):
            status, problem, point = outcome
            if status in FINAL:
                break
            revised = revised_sizes(problem, point, status.success, self._setup.options.tolerance)
            if revised is None:
                break
            earlier = as_result(self._setup, *outcome)
            try:
                outcome = self._round(revised, earlier if status.success else None, earlier.x)
            except BadStart:
                break
        return outcome

    def _round(self, sizes: Vector, earlier: Result | None, x0: Vector | None = None) -> Outcome:
        setup, matrix, source = self._setup, self._matrix, self._problem
        for each in self._differences:
            each.steer(sizes)
        if earlier and len(earlier.x) == len(sizes):  # a misfit is reported later
            z_lower, z_upper = earlier.z_lower * sizes, earlier.z_upper * sizes
            earlier = replace(earlier, x=earlier.x / sizes, z_lower=z_lower, z_upper=z_upper)
        if (sizes != 1).any():
            source = ResizedProblem(source, sizes)
        source, earlier = screened(source, earlier)
        problem = ScaledProblem(source, self._clock, x_scale=sizes, differences=self._differences)
        if x0 is not None:
            problem.x0 = x0 / sizes
        ended = resume(setup, problem, matrix, earlier, is_own=x0 is not None) if earlier else None
        status, point = ended or minimise(
            setup, problem, matrix, cold_start(problem, matrix, setup.options)
        )
        if status.success:
            status, point = confirm(setup, problem, matrix, status, caught_up(problem, point))
        return Outcome(status, problem, caught_up(problem, point))
