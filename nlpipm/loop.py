"""The main loop, and feasibility restoration, which is the same loop on another problem."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from nlpipm._k import K
from nlpipm.arrays import Vector
from nlpipm.backends import Backend
from nlpipm.barrier import BarrierGuard
from nlpipm.engines import Engine
from nlpipm.engines.newton import NewtonSystem, Proposal
from nlpipm.filter import Merit
from nlpipm.hessians import hessian_source
from nlpipm.iterate import Iterate, Values
from nlpipm.journal import Journal
from nlpipm.kkt.condensed import CondensedMatrix
from nlpipm.kkt.regularisation import Regulariser
from nlpipm.kkt.system import KktSystem
from nlpipm.line_search import LineSearch, Step
from nlpipm.monitor import Monitor
from nlpipm.options import Options
from nlpipm.restoration import LeastViolation
from nlpipm.result import Status
from nlpipm.scaling import ScaledProblem
from nlpipm.start import centred, with_fitted_multipliers
from nlpipm.stopping import KktTest, StoppingRule, violation


@dataclass(frozen=True)
class Setup:
    """What the main loop and every restoration within it share."""

    options: Options
    engine: Engine
    make_backend: Callable[[], Backend]
    journal: Journal


class Stepper:
    """Takes one interior-point step at a time."""

    def __init__(
        self,
        setup: Setup,
        problem: ScaledProblem,
        matrix: CondensedMatrix,
        rule: StoppingRule,
        start: Iterate,
    ) -> None:
        self._setup, self._problem, self._matrix, self._rule = setup, problem, matrix, rule
        self.hessians = hessian_source(problem)
        self.guard = BarrierGuard()
        self._regulariser = Regulariser()
        self.line_search = LineSearch(problem, start)
        self.system: KktSystem | None = None
        self._count = 0

    def step(self, point: Iterate, least_shift: float = 0.0) -> Step | None:
        options = self._setup.options
        allowed = self.guard.allowed_range(point, self._rule.smallest_barrier(point))
        self.system = kkt = KktSystem(self._problem, self._matrix, point, self.hessians.at(point))
        newton = NewtonSystem(self._problem, kkt, options, self._count, allowed)
        self._count += 1

        def propose() -> Proposal:
            return self._setup.engine(newton)

        proposal = self._regulariser.solve(kkt, propose, least_shift)
        return proposal and self.line_search.search(point, newton, proposal)

    def fit_multipliers(self, point: Iterate) -> Iterate:
        if not self._problem.equalities or not K("lsq", 1):
            return point
        ones = self._problem.iterate(point.values, point.derivatives, point.s, point.lam + 1, point.z)
        hessian = hessian_source(self._problem).at(ones)
        return with_fitted_multipliers(self._problem, self._matrix, point, hessian)

    @property
    def shift(self) -> float:
        return self.system.shifts.primal if self.system else 0.0


def minimise(
    setup: Setup, problem: ScaledProblem, stepper: Stepper, monitor: Monitor, point: Iterate
) -> tuple[Status, Iterate]:
    journal = setup.journal
    short = 0
    while not (status := monitor.verdict(point) or journal.limit_reached()):
        step = stepper.step(point)
        if step is None and stepper.hessians.forget():
            step = stepper.step(point)
        if step is None and violation(problem, point) < 1e-6:
            for shift in (1e-4, 1e-1, 1e2):
                stepper.line_search.filter.clear()
                if step := stepper.step(point, shift):
                    break
        if step is not None:
            point = step.point
            journal.record(step, point.x, point.f / problem.objective_scale, stepper.shift, False)
            short = short + 1 if step.primal_length < K("tiny", 0.02) else 0
            if short < K("ntiny", 10) or violation(problem, point) < 1e-4:
                continue
        short = 0
        if monitor.has_acceptable_point:
            status = Status.ACCEPTABLE
            break
        status, point = restore(setup, problem, stepper, point)
        if status:
            monitor.verdict(point)
            break
    if status is Status.UNBOUNDED:
        if not monitor.has_been_feasible():
            st, p = restore(setup, problem, stepper, monitor.best(), 0.0)
            if st:
                return st, p
        return status, point
    return status, point if status in (Status.OPTIMAL, Status.STOPPED, Status.INFEASIBLE) else monitor.best()


def _infeasibility(values: Values) -> float:
    return float(np.abs(values.g).sum() + np.maximum(values.h, 0.0).sum())


def restore(
    setup: Setup, problem: ScaledProblem, outer: Stepper, point: Iterate, share: float = K("rshare", 0.1)
) -> tuple[Status | None, Iterate]:
    journal, options = setup.journal, setup.options
    if violation(problem, point) <= options.tolerance:
        return Status.NUMERICAL_FAILURE, point
    entry = _infeasibility(point.values)
    outer.line_search.filter.add(Merit.of(point.values, point.s))
    enough = max(share * entry, 0.1 * options.tolerance)
    status = None
    with closing(CondensedMatrix(setup.make_backend)) as matrix:
        matrix.clock = problem.clock
        for pull in (K("pull", 1e-3), 1e-7, 0.0):
            barrier = min(max(point.primal_error, 1e-9), 1e3) * K("rmu", 0.1)
            barrier = min(barrier, _infeasibility(point.values) / max(len(problem.row_scale),1))
            inner = ScaledProblem(LeastViolation(problem, point, pull, barrier), problem.clock)
            from nlpipm.bounds import push_inside
            x = inner.x0.copy()
            if problem.keeps_bounds:
                x[: problem.size] = push_inside(point.x, problem.lower, problem.upper, min(barrier, 1e-2))
            current = centred(inner, *inner.start_at(x, rescale=False), barrier, barrier)
            rule = KktTest(inner, min(options.tolerance, 1e-7))
            stepper, monitor = Stepper(setup, inner, matrix, rule, current), Monitor(inner, rule, current)
            values: Values | None = point.values
            while not (status := monitor.verdict(current) or journal.limit_reached()):
                step = stepper.step(current)
                for shift in (1e-4, 1e-1, 1e2):
                    if step is None:
                        stepper.line_search.filter.clear()
                        stepper.hessians.forget()
                        step = stepper.step(current, shift)
                if step is None:
                    status = Status.ACCEPTABLE if monitor.has_acceptable_point else Status.NUMERICAL_FAILURE
                    break
                current = step.point
                x = current.x[: problem.size]
                values = problem.values(x)
                journal.record(step, x, values.f / problem.objective_scale if values else np.nan, stepper.shift, True)
                if values and _infeasibility(values) <= enough:
                    break
            if values is None:
                return Status.NUMERICAL_FAILURE, point
            mu = max(min(point.mean_product, 1.0), min(1e-1, K("rback", 1e-2) * _infeasibility(values)))
            point = centred(problem, values, problem.derivatives(values.x), min(max(mu, 1e-8) ** 0.5, 0.25), max(mu, 1e-12))
            if status in (Status.STOPPED, Status.ITERATION_LIMIT, Status.TIME_LIMIT):
                return status, point
            if status is None or (share and _infeasibility(values) <= 0.9 * entry) or violation(problem, point) <= options.tolerance:
                point = outer.fit_multipliers(point)
                outer.line_search.move_to(point)
                outer.guard = BarrierGuard()
                return None, point
    if status.success and violation(problem, point) > 100 * options.tolerance:
        return Status.INFEASIBLE, point
    return Status.NUMERICAL_FAILURE, point
