"""Two ways to a root of a system: Newton's, and Broyden's on factors that are already at hand."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from nlpipm import Status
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


def factorise(system: System, x: Vector) -> SuperLU:
    """Raises RuntimeError if the Jacobian is singular."""
    return splu(
        system.jacobian(x),
        "MMD_AT_PLUS_A",
        0.01,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )


@np.errstate(all="ignore")
def newton(system: System, x: Vector, tolerance: float, max_iterations: int) -> Ending:
    """Move `x` to a root. Every step lowers the mismatch and keeps the voltages positive."""
    residual = system.residual(x)
    for iteration in range(max_iterations + 1):
        if np.abs(residual).max() <= tolerance:
            return Ending(Status.OPTIMAL, iteration)
        if iteration == max_iterations:
            break
        try:
            step = -factorise(system, x).solve(residual) * system.movable
        except RuntimeError:
            return Ending(Status.NUMERICAL_FAILURE, iteration)
        fall = -(system.voltages(step)[1] / system.voltages(x)[1]).min()
        length, size = _LARGEST_FALL / max(fall, _LARGEST_FALL), np.linalg.norm(residual)
        while length >= _SHORTEST_STEP:
            residual = system.residual(x + length * step)
            if np.linalg.norm(residual) <= (1 - _SUFFICIENT_DECREASE * length) * size:
                break
            length /= 2
        else:
            return Ending(Status.NUMERICAL_FAILURE, iteration)
        x += length * step
    return Ending(Status.ITERATION_LIMIT, max_iterations)


@np.errstate(all="ignore")
def broyden(
    system: System, x: Vector, tolerance: float, solve: Callable[[Vector], Vector]
) -> Ending:
    """`solve` stands in for the Jacobian's inverse. `x` moves only if the steps keep shrinking."""
    trial = x.copy()
    steps: list[tuple[Vector, float]] = []
    for iteration in range(_MOST_SECANT_STEPS):
        residual = system.residual(trial)
        if np.abs(residual).max() <= tolerance:
            x[:] = trial
            return Ending(Status.OPTIMAL, iteration)
        step = solve(-residual)
        step *= system.movable
        for (earlier, size), (later, _) in pairwise(steps):
            step += later * (earlier @ step / size)
        if steps:
            step /= 1 - steps[-1][0] @ step / steps[-1][1]
        steps.append((step, step @ step))
        trial += step
        if (
            not steps[-1][1] <= max(steps[0][1], steps[:2][-1][1])
            or not system.voltages(trial)[1].min() > 0
        ):
            break
    return Ending(Status.NUMERICAL_FAILURE, len(steps))
