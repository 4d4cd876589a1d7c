"""Find an acceptable step: the engine's own if it passes, else a shortened plain one."""

import math
from typing import NamedTuple

import numpy as np

from nlpipm._k import K
from nlpipm.engines.newton import NewtonSystem, Proposal
from nlpipm.filter import Filter, Merit
from nlpipm.iterate import Direction, Iterate, Values
from nlpipm.scaling import ScaledProblem
from nlpipm.arrays import Vector

MULTIPLIER_SPREAD = 1e10
"""How far a product s*z may stray from the barrier parameter."""


class Step(NamedTuple):
    point: Iterate
    primal_length: float
    dual_length: float
    proposal: Proposal


class _Trial(NamedTuple):
    values: Values
    s: Vector
    merit: Merit


def _error(point: Iterate) -> float:
    return max(point.dual_error, point.primal_error, point.mean_product)


class LineSearch:
    def __init__(self, problem: ScaledProblem, start: Iterate) -> None:
        self._problem = problem
        self._merit = Merit.of(start.values, start.s)
        self.filter = Filter(self._merit)
        self._least_error = _error(start)

    def move_to(self, point: Iterate) -> None:
        """Go on from a point that was found in some other way."""
        self._merit = Merit.of(point.values, point.s)

    def search(self, point: Iterate, system: NewtonSystem, proposal: Proposal) -> Step | None:
        self.filter.set_barrier(proposal.barrier)
        self._least_error = min(self._least_error, _error(point))
        if proposal.predictor_steps is not None:
            if step := self._backtrack(point, system, proposal, tries=int(K("tries", 1))):
                return step
            proposal = Proposal(system.newton(proposal.barrier), proposal.barrier)
        return self._backtrack(point, system, proposal, tries=60)

    def _backtrack(
        self, point: Iterate, system: NewtonSystem, proposal: Proposal, tries: int
    ) -> Step | None:
        direction, barrier = proposal.direction, proposal.barrier
        longest, dual_length = system.step_lengths(direction)
        slope = float(point.derivatives.gradient @ direction.x - barrier * direction.s.sum())
        if not math.isfinite(slope + dual_length):
            return None
        shortest = self.filter.shortest_step(self._merit, slope)
        for length in (longest * 0.5**halvings for halvings in range(tries)):
            if length < shortest:
                break
            trial = self._try(point, direction, length)
            if trial is None:
                continue
            accepted = self.filter.accepts(self._merit, trial.merit, slope, length)
            if accepted or length == longest:
                lam_length = dual_length if length == longest and K("lamdual", 1) else length
                reached = self._complete(point, trial, proposal, lam_length, dual_length)
                # A record low in the KKT error is progress, whatever the filter makes of it.
                if reached and (accepted or _error(reached) <= K("record", 0.9) * self._least_error):
                    self._merit = trial.merit
                    return Step(reached, length, dual_length, proposal)
            if length == longest and proposal.predictor_steps is None and K("soc", 1):
                bent = direction.plus(system.corrector(0.0 * point.s, direction, length))
                if step := self._backtrack(point, system, Proposal(bent, barrier, (length, dual_length)), 1):
                    return step
        return None

    def _try(self, point: Iterate, direction: Direction, length: float) -> _Trial | None:
        values = self._problem.values(point.x + length * direction.x)
        if values is None:
            return None
        s = point.s * (1.0 + length * direction.s)
        # A larger slack that fits its constraint better improves both measures for free.
        count = self._problem.inequalities
        if K("reset", 1):
            np.maximum(s[:count], -values.h[:count], out=s[:count])
        if K("reset2", 0):
            s[:count] = np.where(-values.h[:count] > K("reset2", 0) * s[:count], -values.h[:count], s[:count])
        return _Trial(values, s, Merit.of(values, s))

    def _complete(
        self, point: Iterate, trial: _Trial, proposal: Proposal, lam_length: float, z_length: float
    ) -> Iterate | None:
        direction = proposal.direction
        z = point.z * (1.0 + z_length * direction.z)
        central = max(proposal.barrier, 1e-30) / trial.s
        np.maximum(z, central / MULTIPLIER_SPREAD, out=z)
        lam = point.lam + lam_length * direction.lam
        derivatives = self._problem.derivatives(trial.values.x)
        reached = self._problem.iterate(trial.values, derivatives, trial.s, lam, z)
        return reached if math.isfinite(reached.dual_error) else None
