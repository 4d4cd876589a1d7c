"""One interior-point step: factorise, ask the engine for a direction, search along it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from nlpipm.arrays import dot
from nlpipm.backends.contract import Backend
from nlpipm.engines.choice import Engine
from nlpipm.engines.newton_system import NewtonSystem, Proposal
from nlpipm.evaluation.centring import without_multipliers
from nlpipm.evaluation.hessians import Hessian, hessian_source
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.iteration.history import History
from nlpipm.iteration.lazy_constraints import admitted, oversteps
from nlpipm.iteration.stopping_tests import StoppingRule
from nlpipm.iteration.strategy import Strategy
from nlpipm.kkt.condensed import CondensedMatrix
from nlpipm.kkt.curvature import negative_curvature
from nlpipm.kkt.regularisation import FIRM, NO_SHIFTS, Regulariser
from nlpipm.kkt.system import KktSystem
from nlpipm.options import Options
from nlpipm.safeguards.barrier_update import BarrierUpdate
from nlpipm.safeguards.line_search import LineSearch, Step
from nlpipm.safeguards.relaxation import Relaxation

OPENING, STUMBLE = 0.003, 0.35
"""The opening ends when this share of the first infeasibility is left, or at a step this short."""
SLIGHT_SHIFT = 0.03
"""Below this shift of the Hessian, an engine's correctors are still of use."""
LINGERING, TURN_EVERY = 3, 5
"""Shifted steps only creep away from a saddle. So the third in a row, and every fifth after it,
adds negative curvature. Any more often, and the iterates would never settle."""


class Setup(NamedTuple):
    """What every phase of a solve shares."""

    options: Options
    engine: Engine
    make_backend: Callable[[], Backend]
    matrix: CondensedMatrix
    history: History


def _plain_direction(system: NewtonSystem) -> Proposal:
    barrier = system.guard(0.0)
    return Proposal(system.newton(barrier), barrier)


def _with_negative_curvature(
    plain: Proposal, system: NewtonSystem, kkt: KktSystem, reach: float
) -> Proposal:
    """Unless that would shorten the step much."""
    if (down := negative_curvature(kkt)) is None:
        return plain
    weight = reach if dot(down.x, plain.direction.x) >= 0 else -reach
    turned, steps = plain.direction.plus(down, weight, weight), system.step_lengths(plain.direction)
    is_long = min(system.step_lengths(turned)) >= 0.7 * min(steps)
    return Proposal(turned, plain.barrier, steps) if is_long else plain


class Stepper:
    def __init__(
        self,
        setup: Setup,
        problem: ScaledProblem,
        rule: StoppingRule,
        start: Iterate,
        strategy: Strategy,
    ) -> None:
        self._options, self._matrix = setup.options, setup.matrix
        self._problem, self._rule = problem, rule
        self._engine = setup.engine if strategy.uses_correctors else _plain_direction
        self._fraction, self._rescue_shifts = strategy.boundary_fraction, strategy.rescue_shifts
        self._barrier = BarrierUpdate(start, strategy.is_monotone)
        self._hessians = hessian_source(problem)
        self._regulariser = Regulariser()
        self._line_search = LineSearch(
            problem, start, strategy.filter_ceiling, strategy.is_monotone
        )
        self._relaxation = Relaxation(problem, rule.tolerance, setup.options.feasibility_tolerance)
        self._count = self._shifted = 0
        self._reach = 1.0
        """The share of a direction of negative curvature that is tried."""
        self._is_opening = problem.is_exact and problem.equalities > 0

    def admit(self, point: Iterate, ahead: Iterate | None = None) -> Iterate:
        """Every point comes through here before it is judged, so none violates a row left out."""
        if (wider := admitted(self._problem, point, ahead)) is not point:
            self._line_search.restart(wider)
        return wider

    def step(self, point: Iterate) -> Step | None:
        allowed = self._barrier.allowed_range(point, self._rule.smallest_barrier(point))
        step = self._try(point, allowed)
        while step and oversteps(self._problem, step.point):
            point = self.admit(point, step.point)
            step = self._try(point, allowed)
        if step is None and self._hessians.forget():
            step = self._try(point, allowed)
        for shift in self._rescue_shifts if step is None else ():
            self._line_search.restart(point)
            if step := self._try(point, allowed, shift):
                break
        if step is None:
            return None
        self._count += 1
        self._barrier.note_step(step.primal_length, step.shift > 0 or step.was_shortened)
        self._is_opening &= step.primal_length >= STUMBLE and self._barrier.remaining > OPENING
        # With no objective, any feasible point is an answer.
        has_no_objective = point.steepest == step.point.steepest == 0 and point.f == step.point.f
        if has_no_objective and step.point.violation <= self._rule.tolerance:
            bare = without_multipliers(self._problem, step.point)
            return step._replace(point=bare) if self._rule.error(bare) <= 1 else step
        return step

    def _try(self, point: Iterate, allowed: tuple[float, float], shift: float = 0.0) -> Step | None:
        kkt = KktSystem(self._problem, self._matrix, point, self._hessians.at(point))
        least = FIRM if self._barrier.relapses else NO_SHIFTS
        least = least._replace(primal=shift) if shift else least
        residuals = self._relaxation.residuals(point)
        self._line_search.aim_at(self._relaxation.g_aim, point)
        fraction = max(self._fraction, 1 - 0.1 * point.error)
        system = NewtonSystem(
            self._problem, kkt, self._options, self._count, allowed, residuals, fraction
        )
        stand_in = partial(self._without_equalities, point) if self._is_opening else None
        proposal = self._regulariser.solve(kkt, lambda: self._engine(system), least, stand_in)
        self._shifted = self._shifted + 1 if kkt.shifts.primal else 0
        if proposal is None:
            return None
        if not kkt.shifts.primal:
            return self._line_search.search(point, system, proposal)
        self._line_search.note_shift(point)
        if self._shifted > LINGERING:  # A quasi-Newton Hessian needs shifts only once it is spoilt.
            self._hessians.forget()
        # Correctors rest on a model that the shift has changed, and mislead unless it is slight.
        is_slight = kkt.shifts.primal < SLIGHT_SHIFT and point.primal_error < 1
        if proposal.predictor_steps and not (is_slight and self._shifted <= LINGERING):
            proposal = Proposal(system.newton(proposal.barrier), proposal.barrier)
        if is_turn := self._shifted % TURN_EVERY == LINGERING and point.primal_error < 0.01:
            proposal = _with_negative_curvature(proposal, system, kkt, self._reach)
        step = self._line_search.search(point, system, proposal)
        if is_turn and step and step.proposal is not proposal:  # It was refused, as too long.
            self._reach *= 0.25
        return step and step._replace(shift=kkt.shifts.primal)

    def _without_equalities(self, point: Iterate) -> Hessian:
        """In the opening lam is mostly noise, and a shift to cover it would stifle the step."""
        return Hessian(self._problem.hessian(point, self._problem.zeros[1]))
