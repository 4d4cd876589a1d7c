"""One interior-point step: factorise, ask the engine for a direction, search along it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from nlpipm.backends.contract import Backend
from nlpipm.engines.choice import Engine
from nlpipm.engines.newton_system import NewtonSystem, Proposal
from nlpipm.evaluation.hessians import Hessian, hessian_source
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.iteration.history import History
from nlpipm.iteration.screening import admitted, oversteps
from nlpipm.iteration.stopping_tests import StoppingRule
from nlpipm.kkt.condensed import CondensedMatrix
from nlpipm.kkt.regularisation import Regulariser
from nlpipm.kkt.system import KktSystem
from nlpipm.options import Options
from nlpipm.safeguards.barrier_guard import BarrierGuard
from nlpipm.safeguards.leeway import Leeway
from nlpipm.safeguards.line_search import LineSearch, Step
from nlpipm.safeguards.saddles import turned_downward
from nlpipm.safeguards.softness import Softness

OPENING_STEPS = 15
"""The most steps in which a simpler Hessian may stand in for one that is not convex."""
STIFLING_SHIFT = 100.0
"""After a larger shift it may stand in again. Such shifts inflate the multipliers, and those the
next shift; a lower limit would give up Newton's rate on problems that are merely not convex."""
LINGERING = 3
"""This many shifted steps in a row suggest that the iterates are drawn to a saddle."""
STUMBLE = 0.1
"""A shorter step ends the opening. If it was the stand-in's and added infeasibility, the stand-in
has too little curvature here, and is not used again."""
RESCUE_SHIFTS = (1e-4, 1e-1, 1e2)
"""Ever shorter, ever more gradient-like steps, for where restoration could not help."""


@dataclass(frozen=True)
class Setup:
    """What every phase of a solve shares."""

    options: Options
    engine: Engine
    make_backend: Callable[[], Backend]
    history: History


def _plain_direction(system: NewtonSystem) -> Proposal:
    barrier = system.guard(0.0)
    return Proposal(system.newton(barrier), barrier)


def _without_equalities(problem: ScaledProblem, point: Iterate) -> Hessian:
    """Far from feasibility lam is mostly noise, and a shift to cover it would stifle the step."""
    return Hessian(problem.hessian(point, np.zeros(problem.equalities)))


class Stepper:
    """A cautious one takes plain Newton steps and lowers the barrier parameter slowly."""

    def __init__(
        self,
        setup: Setup,
        problem: ScaledProblem,
        matrix: CondensedMatrix,
        rule: StoppingRule,
        start: Iterate,
        cautious: bool = False,
    ) -> None:
        self._options, self._rule = setup.options, rule
        self._problem, self._matrix = problem, matrix
        self._engine = _plain_direction if cautious else setup.engine
        self._guard = BarrierGuard(start, always_hold=cautious)
        self._hessians = hessian_source(problem)
        self._regulariser = Regulariser()
        self._line_search = LineSearch(problem, start, cautious)
        self._leeway = Leeway(problem, setup.options.tolerance)
        self._softness = Softness()
        self._is_exact = problem.source.structure.hessian is not None
        self._has_stumbled = self._was_misled = False
        self._count = self._shifted = 0

    def admit(self, point: Iterate, ahead: Iterate | None = None) -> Iterate:
        """Every point passes through here before it is judged, so none breaks a row left out."""
        if (wider := admitted(self._problem, point, ahead)) is not point:
            self._line_search.restart(wider)
        return wider

    def step(self, point: Iterate) -> Step | None:
        allowed = self._guard.allowed_range(point, self._rule.smallest_barrier(point))
        step = self._attempt(point, allowed, 0.0)
        while step and oversteps(self._problem, step.point):
            point = self.admit(point, step.point)
            step = self._attempt(point, allowed, 0.0)
        if step is None and self._hessians.forget():
            step = self._attempt(point, allowed, 0.0)
        for shift in RESCUE_SHIFTS:
            if step is None and (point.primal_error < 1e-6 or self._problem.is_always_feasible):
                self._line_search.forget()
                step = self._attempt(point, allowed, shift)
        if step and self._is_exact:
            self._softness.note_step(point, step)
        self._count += 1
        self._has_stumbled |= step is None or step.primal_length < STUMBLE
        self._guard.note_step(
            step.primal_length if step else 0.0,
            troubled=step is None or step.shift > 0 or step.was_shortened,
        )
        return step

    @property
    def _doubts_multipliers(self) -> bool:
        is_early = self._count < OPENING_STEPS and self._guard.remaining > 0.003
        is_stifled = self._regulariser.last_primal > STIFLING_SHIFT
        is_due = is_stifled or (is_early and not self._has_stumbled)
        return self._is_exact and is_due and not self._was_misled

    def _attempt(self, point: Iterate, allowed: tuple[float, float], shift: float) -> Step | None:
        hessian = self._hessians.at(point)
        kkt = KktSystem(self._problem, self._matrix, point, hessian, self._softness.value)
        g = self._leeway.residual(point)
        system = NewtonSystem(self._problem, kkt, self._options, self._count, allowed, g)
        simpler = None
        if self._doubts_multipliers and point.lam.any():
            simpler = partial(_without_equalities, self._problem, point)
        proposal = self._regulariser.solve(kkt, lambda: self._engine(system), shift, simpler)
        if self._is_exact:
            self._softness.note_solves(point, kkt.error)
        self._shifted = self._shifted + 1 if kkt.shifts.primal else 0
        if proposal is None:
            return None
        if self._shifted >= LINGERING and point.primal_error < 0.01:
            proposal = turned_downward(proposal, system, kkt)
        step = self._line_search.search(point, system, proposal)
        if step and kkt.hessian is not hessian and step.primal_length < STUMBLE:
            self._was_misled |= step.point.primal_error > point.primal_error
        return step and step._replace(shift=kkt.shifts.primal)
