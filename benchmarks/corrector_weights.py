"""Samples step length against corrector weight inside a WMCC solve, for the paper's Figure 2."""

from typing import Any, NamedTuple, cast

import numpy as np

import powerflow_models as pm
from nlpipm import Correction, Direction, Iteration, NewtonSystem, Proposal
from nlpipm.arrays import Vector
from nlpipm.engines import wmcc

WEIGHTS = np.linspace(0.0, 1.0, 201)


class WeightCurve(NamedTuple):
    iteration: int
    corrector: int
    """Mehrotra's is 0, and the centrality correctors count from 1."""
    steps: Vector
    """A row of primal and a row of dual step lengths, at each of `WEIGHTS`."""
    chosen: Correction

    @property
    def gain(self) -> float:
        """The smaller of the two gains in step length over both no corrector and all of it."""
        reached = np.array([self.chosen.primal_step, self.chosen.dual_step])
        return float((reached - self.steps[:, [0, -1]].max(axis=1)).min())


def weight_curves(case: pm.Case, **options: Any) -> list[WeightCurve]:
    """One for each corrector that WMCC accepts. Watching does not change the solve."""
    curves: list[WeightCurve] = []
    pending: list[tuple[Vector, Correction]] = []

    def watched_wmcc(system: NewtonSystem) -> Proposal:
        recorder = _Recorder(system)
        proposal = wmcc.propose(cast(NewtonSystem, recorder))
        pending[:] = recorder.replay(proposal)
        return proposal

    def keep(row: Iteration, _: Vector) -> None:
        # An iteration may ask for several proposals, or end up taking none of them.
        if row.corrections == tuple(chosen for _, chosen in pending):
            curves.extend(WeightCurve(row.number, i, *curve) for i, curve in enumerate(pending))

    watching: dict[str, Any] = {"method": watched_wmcc, "callback": keep}
    pm.solve_opf(case, **options | watching)
    return curves


class _Recorder:
    """Stands in for the Newton system, and keeps the directions that it hands out."""

    def __init__(self, system: NewtonSystem) -> None:
        self._system = system
        self._correctors: list[Direction] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._system, name)

    def newton(self, barrier: float) -> Direction:
        self._predictor = self._system.newton(barrier)
        return self._predictor

    def corrector(self, *arguments: Any, **keywords: Any) -> Direction:
        self._correctors.append(self._system.corrector(*arguments, **keywords))
        return self._correctors[-1]

    def replay(self, proposal: Proposal) -> list[tuple[Vector, Correction]]:
        """Some correctors were rejected; the accepted ones give the step lengths on record."""
        direction, lengths, curves = self._predictor, self._system.step_lengths, []
        for chosen in proposal.corrections:
            weights = chosen.primal_weight, chosen.dual_weight
            reached = [lengths(direction.plus(tried, *weights)) for tried in self._correctors]
            misses = np.abs(np.subtract(reached, (chosen.primal_step, chosen.dual_step))).sum(
                axis=1
            )
            corrector = self._correctors[misses.argmin()]
            steps = [lengths(direction.plus(corrector, weight, weight)) for weight in WEIGHTS]
            curves.append((np.transpose(steps), chosen))
            direction = direction.plus(corrector, *weights)
        return curves
