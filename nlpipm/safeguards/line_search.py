"""Find an acceptable step: the engine's own if it passes, else a shortened plain one."""

import math
from typing import NamedTuple

import numpy as np

from nlpipm.arrays import dot
from nlpipm.engines.newton_system import NewtonSystem, Proposal
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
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
    def __init__(self, problem: ScaledProblem, start: Iterate, cautious: bool) -> None:
        self._problem, self._cautious = problem, cautious
        self._merit = Merit.of(start.values, start.s)
        self._filter = Filter(self._merit, cautious)
        self._least_error = start.error

    def forget(self) -> None:
        self._filter.clear()

    def restart(self, point: Iterate) -> None:
        """Go on from a point with more rows, whose merit cannot be compared with the old ones."""
        self._merit = Merit.of(point.values, point.s)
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
        problem, direction = self._problem, proposal.direction
        values = problem.values(point.x + length * direction.x)
        if values is None:
            return None
        s = point.s * (1.0 + length * direction.s)
        z = point.z * (1.0 + dual_length * direction.z)
        is_corrected = proposal.predictor_steps is not None
        if is_corrected and dot(s, z) > MAX_GAP_GROWTH * len(s) * max(
            point.mean_product, proposal.barrier
        ):
            return None
        # Curvature leaves residuals even on constraints that hold; their true room removes those.
        own, room = s[: problem.inequalities], -values.h[: problem.inequalities]
        np.copyto(own, room, where=room > 0.1 * own)
        merit = Merit.of(values, s)
        passes = self._filter.accepts(self._merit, merit, _slope(point, proposal), length)
        # Once feasible, nothing excuses a clear rise in the objective.
        climbs = point.primal_error <= 1e-6 and values.f > point.f + 1e-3 * max(1.0, abs(point.f))
        if not passes and (shortened or climbs or problem.steering.is_dear):
            return None

        np.maximum(z, (proposal.barrier / MULTIPLIER_SPREAD) / s, out=z)
        lam_length = length if shortened or self._cautious else dual_length
        lam = point.lam + lam_length * direction.lam
        reached = problem.iterate(values, problem.derivatives(values.x), s, lam, z)
        # A record low in the KKT error is progress, whatever the filter makes of it.
        is_record = reached.error <= 0.9 * self._least_error
        if not math.isfinite(reached.dual_error) or not (passes or is_record):
            return None
        self._merit = merit
        return Step(reached, length, dual_length, proposal, shortened)


def _slope(point: Iterate, proposal: Proposal) -> float:
    """Of the barrier objective."""
    direction = proposal.direction
    return dot(point.derivatives.gradient, direction.x) - proposal.barrier * float(
        direction.s.sum()
    )
