"""Find an acceptable step: the engine's own if it passes, else a shortened plain one."""

import math
from typing import NamedTuple

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.engines.newton_system import NewtonSystem, Proposal
from nlpipm.evaluation.iterate import Iterate, Values
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.kernels import vector_kernels as kernels
from nlpipm.safeguards.filter import Filter, Merit

MAX_GAP_GROWTH = 10
"""A corrected direction that widens the gap by more has been misled by its own corrector."""
MULTIPLIER_SPREAD = 1e10
"""How far a product s*z may fall below the barrier parameter."""


class Step(NamedTuple):
    point: Iterate
    primal_length: float
    dual_length: float
    proposal: Proposal
    was_shortened: bool
    shift: float = 0.0


class LineSearch:
    def __init__(
        self, problem: ScaledProblem, start: Iterate, ceiling: float, ties_lam: bool
    ) -> None:
        """With `ties_lam`, lam moves by the primal step length, and not by the dual one."""
        self._problem, self._ties_lam = problem, ties_lam
        self._merit = Merit.of(start.values, start.s)
        self._filter = Filter(self._merit, ceiling)
        self._least_error = start.error
        self._aim: Vector | None = None
        self._is_wary = False

    def note_shift(self, point: Iterate) -> None:
        """The problem has proved not to be convex, so a step may buy its gain with violation."""
        self._is_wary = len(point.lam) > 0 and point.steepest > 0

    def aim_at(self, g: Vector | None, point: Iterate) -> None:
        """Measure relaxed equalities from these values."""
        if g is not self._aim:
            self._aim = g
            self._merit = Merit.of(point.values, point.s, g)

    def restart(self, point: Iterate) -> None:
        """Go on from a point with more rows, whose merit cannot be compared with the old ones."""
        self._merit = Merit.of(point.values, point.s, self._aim)
        self._filter.clear()

    def search(self, point: Iterate, system: NewtonSystem, proposal: Proposal) -> Step | None:
        barrier = proposal.barrier
        self._filter.set_barrier(barrier)
        self._least_error = min(self._least_error, point.error)
        if proposal.predictor_steps is not None:
            if step := self._try(point, proposal, *system.step_lengths(proposal.direction)):
                return step
            proposal = Proposal(system.newton(barrier), barrier)

        plain = proposal.direction
        length, dual_length = system.step_lengths(plain)
        if step := self._try(point, proposal, length, dual_length):
            return step
        if len(self._problem.row_scale):  # the constraints' curvature may be all that is wrong
            bent = plain.plus(system.corrector(np.zeros(len(point.s)), plain, length))
            corrected = Proposal(bent, barrier, (length, dual_length))
            if step := self._try(point, corrected, *system.step_lengths(bent)):
                return step

        shortest = self._filter.shortest_step(self._merit, _slope(point, proposal))
        while (length := 0.5 * length) >= shortest:
            if step := self._try(point, proposal, length, dual_length, shortened=True):
                return step
        return None

    def _try(
        self,
        point: Iterate,
        proposal: Proposal,
        length: float,
        dual_length: float,
        shortened: bool = False,
    ) -> Step | None:
        problem, direction, lengths = self._problem, proposal.direction, (length, dual_length)
        if proposal.predictor_steps is not None:
            gap = kernels.mean_product_after(point.products, direction.s, direction.z, *lengths)
            if gap > MAX_GAP_GROWTH * max(point.mean_product, proposal.barrier):
                return None
        if (values := problem.values(kernels.combined(point.x, length, direction.x))) is None:
            return None
        least = proposal.barrier / MULTIPLIER_SPREAD
        s, z = kernels.advanced(
            point.s,
            point.z,
            direction.s,
            direction.z,
            *lengths,
            values.h,
            problem.inequalities,
            least,
        )
        merit = Merit.of(values, s, self._aim)
        is_bought = self._is_bought(point, proposal, values, s, merit)
        passes = not is_bought and self._filter.accepts(
            self._merit, merit, _slope(point, proposal), length
        )
        # Once feasible, nothing excuses a clear rise in the objective.
        climbs = point.primal_error <= 1e-6 and values.f > point.f + 1e-3 * max(1.0, abs(point.f))
        if not passes and (shortened or climbs or problem.differences.is_expensive):
            return None

        # A far longer step in lam than in x would suit a point that was not reached.
        is_tied = shortened or self._ties_lam or length < 0.1 * dual_length
        lam_length = length if is_tied else dual_length
        lam = kernels.combined(point.lam, lam_length, direction.lam)
        reached = problem.iterate(values, problem.derivatives(values.x), s, lam, z)
        # A record low in the KKT error is progress, whatever the filter makes of it.
        is_record = reached.error <= 0.9 * self._least_error
        if not math.isfinite(reached.dual_error) or not (passes or is_record):
            return None
        self._merit = merit
        return Step(reached, length, dual_length, proposal, shortened)

    def _is_bought(
        self, point: Iterate, proposal: Proposal, values: Values, s: Vector, merit: Merit
    ) -> bool:
        """Whether a step adds infeasibility, and owes all its gain to that: the Lagrangian rises.

        The filter would take it, and could then cycle, as each new barrier parameter empties it.
        """
        if not (self._is_wary and merit.infeasibility > 2 * self._merit.infeasibility + 1e-6):
            return False
        before, after = (m.barrier_objective(proposal.barrier) for m in (self._merit, merit))
        lam, z = (
            point.lam + proposal.direction.lam,
            point.z * np.maximum(1 + proposal.direction.z, 0),
        )
        price = kernels.dot(lam, values.g - point.g) + kernels.dot(
            z, values.h + s - point.slack_residual
        )
        return after + price > before + 1e-13 * abs(before)


def _slope(point: Iterate, proposal: Proposal) -> float:
    """Of the barrier objective."""
    gradient, direction = point.derivatives.gradient, proposal.direction
    return kernels.dot(gradient, direction.x) - proposal.barrier * kernels.total(direction.s)
