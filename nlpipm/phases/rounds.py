"""Solve in one set of sizes for the variables, and again in better ones if they prove wrong."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlpipm.arrays import Vector, highest, largest
from nlpipm.evaluation.clock import Clock
from nlpipm.evaluation.coercion import as_sizes
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.resized_problem import ResizedProblem
from nlpipm.evaluation.scaled_problem import BadStart, ScaledProblem
from nlpipm.evaluation.screened_problem import screened
from nlpipm.evaluation.steering import Steering
from nlpipm.evaluation.variable_sizes import first_sizes, power_of_two
from nlpipm.iteration.screening import caught_up
from nlpipm.iteration.stepper import Setup
from nlpipm.iteration.stopping_tests import FINEST, stopping_rule, violation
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
POLISH = 1e-4
"""On the tolerance, once a variable has proved tiny: its share of f is as tiny."""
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
        steering: Steering,
        matrix: CondensedMatrix,
        clock: Clock,
    ) -> None:
        self._setup, self._problem, self._steering = setup, problem, steering
        self._matrix, self._clock = matrix, clock
        self._revisions_left = MAX_REVISIONS
        self._has_shrunk = np.zeros(np.size(problem.x0), bool)
        self._reviewed: tuple[Iterate, Vector | None] | None = None

    def solve(self, warm_start: Result | None) -> Outcome:
        stated = as_sizes("x_scale", self._problem.structure.x_scale, np.size(self._problem.x0))
        if stated is not None:
            self._revisions_left = 0
            return self._round(self._setup, power_of_two(stated), warm_start)
        sizes = first_sizes(ScaledProblem(self._problem, self._clock, steering=self._steering))
        outcome = self._round(self._setup, sizes, warm_start)
        if outcome.status is not Status.NUMERICAL_FAILURE or (sizes == 1).all():
            return self._settled(outcome)
        # Inferred sizes are a guess, so the user's units get a turn: at once, unless a quasi-Newton
        # solve may only have paused for a revision.
        self._revisions_left = int(self._problem.structure.hessian is None)
        outcome = self._settled(outcome)
        self._revisions_left = MAX_REVISIONS - 1
        if outcome.status is Status.NUMERICAL_FAILURE:
            with suppress(BadStart):
                plain = self._round(self._setup, np.ones(len(sizes)), None)
                if plain.status.success or plain.status is Status.STOPPED:
                    outcome = plain
        return self._settled(outcome)

    def _settled(self, outcome: Outcome) -> Outcome:
        """Go on for as long as the sizes prove wrong."""
        while outcome.status not in FINAL and (revised := self._revised(*outcome)) is not None:
            self._revisions_left -= 1
            count = len(self._setup.history.rows)
            try:
                later = self._again(outcome, revised)
            except BadStart:
                break
            if self._adds_nothing(outcome, later):
                break
            was_idle = len(self._setup.history.rows) == count
            if was_idle and np.array_equal(revised, outcome.problem.x_scale):
                return later
            outcome = later
        return outcome

    def _revised(self, status: Status, problem: ScaledProblem, point: Iterate) -> Vector | None:
        if not self._revisions_left:
            return None
        if self._reviewed is None or self._reviewed[0] is not point or status.success:
            tolerance = self._setup.options.tolerance
            self._reviewed = (
                point,
                revised_sizes(problem, point, status.success, tolerance, ~self._has_shrunk),
            )
        return self._reviewed[1]

    def _is_missized(self, problem: ScaledProblem, point: Iterate) -> bool:
        return self._revised(Status.NUMERICAL_FAILURE, problem, point) is not None

    def _again(self, outcome: Outcome, sizes: Vector) -> Outcome:
        """From where that round ended; with its multipliers, if it succeeded."""
        setup, earlier = self._setup, as_result(self._setup, *outcome)
        self._has_shrunk |= sizes < outcome.problem.x_scale
        if self._has_shrunk.any():
            tolerance = min(setup.options.tolerance, max(POLISH * setup.options.tolerance, FINEST))
            setup = replace(setup, options=replace(setup.options, tolerance=tolerance))
        later = self._round(setup, sizes, earlier if earlier.success else None, earlier.x)
        if (
            later.status is Status.NUMERICAL_FAILURE
            and setup is not self._setup
            and earlier.success
        ):
            return self._round(self._setup, sizes, earlier, earlier.x)
        rule = stopping_rule(later.problem, self._setup.options)
        if later.status is Status.ACCEPTABLE and rule.error(later.point) <= 1:
            return later._replace(status=Status.OPTIMAL)
        return later

    def _adds_nothing(self, earlier: Outcome, later: Outcome) -> bool:
        """Whether the later round failed where the earlier one ended, which confirms that end."""
        if later.status.success or later.status in (Status.STOPPED, Status.UNBOUNDED):
            return False
        old, new = (o.point.f / o.problem.objective_scale for o in (earlier, later))
        before, after = violation(*earlier[1:]), violation(*later[1:])
        if earlier.status is Status.INFEASIBLE:
            return after > 0.5 * before
        if later.status is Status.INFEASIBLE and not earlier.status.success:
            return after > before
        there = later.problem.values(
            earlier.point.x * earlier.problem.x_scale / later.problem.x_scale
        )
        holds = (
            there is not None
            and highest(there.h, largest(there.g)) < 100 * self._setup.options.tolerance
        )
        is_beaten = new < old - 1e-7 * abs(old) and after <= max(before, 1e-6)
        return earlier.status.success and holds and not is_beaten

    def _round(
        self, setup: Setup, sizes: Vector, earlier: Result | None, x0: Vector | None = None
    ) -> Outcome:
        matrix, source = self._matrix, self._problem
        self._steering.resize(sizes)
        if (sizes != 1).any():
            source = ResizedProblem(source, sizes)
            if earlier and len(earlier.x) == len(sizes):  # a misfit is reported later
                z_lower, z_upper = earlier.z_lower * sizes, earlier.z_upper * sizes
                earlier = replace(earlier, x=earlier.x / sizes, z_lower=z_lower, z_upper=z_upper)
        if setup.options.stop != "paper":  # whose method and tests are of all the rows
            source, earlier = screened(source, earlier)
        problem = ScaledProblem(source, self._clock, x_scale=sizes, steering=self._steering)
        if x0 is not None:
            problem.x0 = x0 / sizes
        ended = resume(setup, problem, matrix, earlier, is_own=x0 is not None) if earlier else None
        if ended is None:
            start = cold_start(problem, matrix, setup.options)
            ended = minimise(setup, problem, matrix, start, self._is_missized)
        status, point = ended[0], caught_up(problem, ended[1])
        is_exact = source.structure.hessian is not None
        was_confirmed = is_exact and x0 is not None and np.array_equal(point.x, problem.x0)
        if status.success and not was_confirmed:
            status, point = confirm(setup, problem, matrix, status, point)
        return Outcome(status, problem, caught_up(problem, point))
