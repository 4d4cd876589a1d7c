"""The course of a solve: one list of attempts, and one rule for the better outcome."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from nlpipm.arrays import Vector, highest, largest
from nlpipm.evaluation.bounds import nudged
from nlpipm.evaluation.coercion import as_sizes
from nlpipm.evaluation.differences.control import DifferenceControl
from nlpipm.evaluation.lazy_problem import with_lazy_rows
from nlpipm.evaluation.scaled_problem import BadStart, ScaledProblem
from nlpipm.evaluation.scaling.variables import first_sizes, power_of_two
from nlpipm.iteration.root_stepper import is_square
from nlpipm.iteration.stepper import Setup
from nlpipm.iteration.stopping_tests import FINEST, stopping_rule, violation
from nlpipm.iteration.strategy import CAUTIOUS, NEWTON, RECHECK, STANDARD, WARM
from nlpipm.options import Options
from nlpipm.phases.attempt import Attempt, Outcome
from nlpipm.phases.rescaling import revised_sizes
from nlpipm.phases.second_order import has_settled, hides_a_drop, lower_point
from nlpipm.phases.starts import cold_start, given_start, loosened, root_start
from nlpipm.problem import StructuredProblem
from nlpipm.result import Multipliers, Status

FINAL = (Status.STOPPED, Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.UNBOUNDED)
MAX_DESCENTS = 3
"""From points that prove to be no minimum. One is nearly always enough."""
MAX_RESCALINGS = 4
"""Each can change a scale by many decades. Scales that never settle chase a singularity."""
POLISH = 1e-4
"""Multiplies the tolerance after a variable's scale is reduced, since it adds little to f."""
CAUTIOUS_BARRIER = 0.01
"""Unlike the standard attempt's, so that this one takes another path, and nearer to the start."""
BOUND_MARGIN = 1e-3
"""A warm start keeps this far from bounds that it may not cross, or it would be slow to leave."""


def _holds(success: Outcome, problem: ScaledProblem, options: Options) -> bool:
    """Whether a solution is feasible in other scales too, or else by a limit that the user set."""
    if options.feasibility_tolerance < np.inf:
        return True
    there = problem.values(success.problem.users_x(success.point.x) / problem.x_scale)
    return there is not None and highest(there.h, largest(there.g)) < 100 * options.tolerance


def better(old: Outcome, new: Outcome, options: Options) -> Outcome:
    """A success stands against any failure, unless the later attempt has shown it to be false."""
    if new.status in (Status.STOPPED, Status.UNBOUNDED):
        return new
    before, after = (violation(each.problem, each.point) for each in (old, new))
    was, now = (each.point.f / each.problem.objective_scale for each in (old, new))
    margin = 100 * options.tolerance
    if old.status.success:
        is_beaten = now < was - margin * abs(was) and after <= max(before, margin)
        is_sharper = new.status.success and new.problem is not old.problem  # It has better scales.
        return new if is_beaten or is_sharper or not _holds(old, new.problem, options) else old
    if new.status.success:
        return new
    # Of two failures, keep the more feasible point. It is infeasible only if neither refutes that.
    if new.status is Status.INFEASIBLE and before <= margin:
        return old
    nearer = old if (max(before, 1e-8), was) < (max(after, 1e-8), now) else new
    is_infeasible = old.status is Status.INFEASIBLE and after > 0.5 * before
    return nearer._replace(status=Status.INFEASIBLE if is_infeasible else new.status)


class Attempts:
    def __init__(
        self, setup: Setup, source: StructuredProblem, differences: DifferenceControl
    ) -> None:
        self._setup, self._source, self._differences = setup, source, differences
        self._descents, self._rescalings = MAX_DESCENTS, MAX_RESCALINGS
        self._is_over = self._is_root = False
        self._has_shrunk = np.zeros(np.size(source.x0), bool)

    def solve(self, x: Vector, multipliers: Multipliers | None) -> Outcome:
        """Whatever casts doubt on the best outcome gives a new list of attempts."""
        best = self._run(self._first_attempts(x, multipliers), None)
        while not self._is_over:
            checked, best = best, self._run(self._checks(best), best)
            if best.point is checked.point:
                break
        return self._verdict(best)

    def _run(self, attempts: Iterator[Attempt], best: Outcome | None) -> Outcome:
        """Run each attempt until one succeeds, or a limit ends the solve."""
        for attempt in attempts:
            outcome = attempt.run()
            best = better(best, outcome, self._setup.options) if best else outcome
            if best is outcome:
                self._is_root = attempt.strategy.finds_root
            self._is_over = outcome.status in FINAL
            if self._is_over or outcome.status.success:
                break
        assert best is not None
        return best

    def _first_attempts(self, x: Vector, multipliers: Multipliers | None) -> Iterator[Attempt]:
        source, plain = self._source, None
        if (stated := as_sizes("x_scale", source.structure.x_scale, len(x))) is not None:
            sizes, self._rescalings = power_of_two(stated), 0
        else:
            plain = ScaledProblem(source, self._setup.matrix.clock, None, self._differences)
            sizes = first_sizes(plain, multipliers is not None)
            if is_square(plain):  # Newton's method needs no scales; the tests need the small ones.
                sizes = np.minimum(sizes, 1.0)
        problem = self._scaled(sizes, x, plain)
        yield from self._quick_attempts(problem, x, multipliers, BOUND_MARGIN)
        if multipliers or problem.has_started:  # A start fixes the scales, so take a fresh problem.
            x = np.asarray(source.x0, float) if multipliers else x
            problem = self._scaled(sizes, x)
        yield from self._cold_attempts(problem, x)

    def _quick_attempts(
        self,
        problem: ScaledProblem,
        x: Vector,
        multipliers: Multipliers | None,
        margin: float,
        tolerance: float | None = None,
    ) -> Iterator[Attempt]:
        setup, x = self._setup, x / problem.x_scale
        with suppress(BadStart):
            if is_square(problem) and setup.options.stop != "paper":
                yield Attempt(setup, NEWTON, problem, root_start(problem, x), tolerance)
            elif multipliers:
                start = given_start(problem, x, multipliers, margin)
                if not stopping_rule(problem, setup.options, tolerance).error(start) <= 1:
                    start = loosened(problem, start)
                yield Attempt(setup, WARM, problem, start, tolerance)

    def _cold_attempts(
        self, problem: ScaledProblem, x: Vector, tolerance: float | None = None
    ) -> Iterator[Attempt]:
        setup, x = self._setup, x / problem.x_scale
        start = cold_start(setup, problem, x, setup.options.initial_barrier)
        yield Attempt(setup, STANDARD, problem, start, tolerance)
        # The second start moves a little, in case the first was a stationary point.
        nearby = nudged(start.x, problem.lower, problem.upper, 1e-4)
        start = cold_start(
            setup, problem, nearby if problem.values(nearby) else x, CAUTIOUS_BARRIER
        )
        yield Attempt(setup, CAUTIOUS, problem, start, tolerance)

    def _checks(self, best: Outcome) -> Iterator[Attempt]:
        """Further attempts, if the scales prove wrong, or if the KKT point is no minimum."""
        setup, (status, problem, point) = self._setup, best
        is_settled = status.success and has_settled(setup, problem, point)
        if self._rescalings:
            may_grow = ~self._has_shrunk
            sizes = revised_sizes(problem, point, status, is_settled, setup.options, may_grow)
            if sizes is not None:
                yield from self._rescaled_attempts(best, sizes)
        if status.success and self._descents and not setup.history.limit_reached():
            self._differences.resize(problem.x_scale)
            if start := lower_point(setup, problem, point, self._is_root, is_settled):
                self._descents -= 1
                yield Attempt(setup, STANDARD, problem, start)

    def _rescaled_attempts(self, best: Outcome, sizes: Vector) -> Iterator[Attempt]:
        setup, (status, problem, point) = self._setup, best
        tolerance = setup.options.tolerance
        self._rescalings -= 1
        self._has_shrunk |= sizes < problem.x_scale
        if self._has_shrunk.any():
            tolerance = min(tolerance, max(POLISH * tolerance, FINEST))
        x, multipliers = problem.users_x(point.x), problem.users_multipliers(point)
        problem = self._scaled(sizes, x)
        with suppress(BadStart):
            if status.success:
                yield from self._quick_attempts(problem, x, multipliers, 0.0, tolerance)
            if status.success and setup.options.feasibility_tolerance < np.inf:
                start = cold_start(setup, problem, problem.x0, setup.options.initial_barrier)
                yield Attempt(setup, RECHECK, problem, start, tolerance)
            else:
                yield from self._cold_attempts(problem, x, tolerance)

    def _verdict(self, best: Outcome) -> Outcome:
        """A pole beside a bound is no success. A polished point need meet only the tolerance."""
        status, problem, point = best
        if status.success and hides_a_drop(problem, point):
            return best._replace(status=Status.NUMERICAL_FAILURE)
        was_polished = status is Status.ACCEPTABLE and self._has_shrunk.any()
        if was_polished and stopping_rule(problem, self._setup.options).error(point) <= 1:
            return best._replace(status=Status.OPTIMAL)
        return best

    def _scaled(
        self, sizes: Vector, x: Vector, plain: ScaledProblem | None = None
    ) -> ScaledProblem:
        """The problem without the rows that are far from binding at x. `plain` may serve as it."""
        source = self._source
        if self._setup.options.stop != "paper":  # The paper's method uses all the rows.
            source = with_lazy_rows(source, x)
        self._differences.resize(sizes)
        if plain and plain.source is source and (sizes == 1).all():
            return plain
        problem = ScaledProblem(source, self._setup.matrix.clock, sizes, self._differences)
        problem.x0 = x / sizes
        return problem
