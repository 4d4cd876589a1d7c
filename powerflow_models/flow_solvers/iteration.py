"""Two ways to a root of a system: Newton's, and Broyden's on factors that are already at hand."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nlpipm import Status
from powerflow_models.flow_solvers.factors import Operator, factorise
from powerflow_models.flow_solvers.system import System
from powerflow_models.network.elements import Vector

_LARGEST_FALL = 0.5
"""The share of a voltage that one step may take away. Less is safer from the lower solutions."""
_SHORTEST_STEP = 1 / 64
"""Steps shrink as the Jacobian turns singular. A shorter one takes longer to give up."""
_SUFFICIENT_DECREASE = 0.1
"""Of what the linear model promises. More gives up sooner where there is no solution."""
_MOST_SECANT_STEPS = 20
"""About the cost of solving afresh by Newton's method."""


class Ending(NamedTuple):
    status: Status
    iterations: int


@np.errstate(all="ignore")
def newton(system: System, x: Vector, tolerance: float, max_iterations: int) -> Ending:
    """Move `x` to a root. Every step lowers the mismatch and keeps the voltages positive."""
    residual = system.residual(x)
    for iteration in range(max_iterations + 1):
        if np.abs(residual).max() <= tolerance:
            return Ending(Status.OPTIMAL, iteration)
        if iteration == max_iterations:
            break
        smooth = system.smooth(x)  # across a unit's limit, no step need lower the true mismatch
        try:
            step = -factorise(smooth, x).solve(residual) * system.movable
        except RuntimeError:
            return Ending(Status.NUMERICAL_FAILURE, iteration)
        fall = -(system.voltages(step)[1] / system.voltages(x)[1]).min()
        length, size = _LARGEST_FALL / max(fall, _LARGEST_FALL), np.linalg.norm(residual)
        while length >= _SHORTEST_STEP:
            residual = smooth.residual(x + length * step)
            if np.linalg.norm(residual) <= (1 - _SUFFICIENT_DECREASE * length) * size:
                break
            length /= 2
        else:
            return Ending(Status.NUMERICAL_FAILURE, iteration)
        x += length * step
        residual = residual if smooth is system else system.residual(x)
    return Ending(Status.ITERATION_LIMIT, max_iterations)


class Broyden:
    """`solve` stands in for the inverse of the `residual`'s Jacobian, and each step improves on it.

    The unknowns are those of `system`, and any further ones that `residual` takes.
    """

    def __init__(self, system: System, residual: Operator, solve: Operator) -> None:
        self.system, self._residual, self._solve = system, residual, solve
        self._steps: list[tuple[Vector, float]] = []

    @np.errstate(all="ignore")
    def converge(self, x: Vector, tolerance: float) -> Ending:
        """`x` moves only if the steps keep shrinking. A second call goes on from the first."""
        system, steps, trial = self.system, self._steps, x.copy()
        for iteration in range(_MOST_SECANT_STEPS):
            residual = self._residual(trial)
            if np.abs(residual).max() <= tolerance:
                x[:] = trial
                return Ending(Status.OPTIMAL, iteration)
            step = self._solve(-residual)
            step[: len(residual)] *= system.movable
            for (earlier, size), (later, _) in pairwise(steps):
                step += later * (earlier @ step / size)
            if steps:
                step /= 1 - steps[-1][0] @ step / steps[-1][1]
            steps.append((step, float(step @ step)))
            trial += step
            shrinking = steps[-1][1] <= max(size for _, size in steps[:2])
            if not (shrinking and system.voltages(trial)[1].min() > 0):
                break
        return Ending(Status.NUMERICAL_FAILURE, iteration + 1)
