"""Judge a trial point by its infeasibility and its barrier objective (Waechter and Biegler)."""

from typing import NamedTuple

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.evaluation.iterate import Values
from nlpipm.kernels import vector_kernels

MARGIN = 1e-5
"""The fraction by which a step must reduce the infeasibility. At zero the iterates can cycle."""
ARMIJO = 1e-8
"""The fraction of the predicted fall in the barrier objective that a step must achieve."""
ROUND_OFF = 10 * float(np.finfo(float).eps)
"""A rise this small is no rise, or the last steps would all be refused."""


class Merit(NamedTuple):
    infeasibility: float
    objective: float
    log_slacks: float

    @classmethod
    def of(cls, values: Values, s: Vector, aim: Vector | None = None) -> "Merit":
        g = values.g if aim is None else values.g - aim
        infeasibility, log_slacks = vector_kernels.merit(g, values.h, s)
        return cls(infeasibility, values.f, log_slacks)

    def barrier_objective(self, barrier: float) -> float:
        return self.objective - barrier * self.log_slacks


class Filter:
    def __init__(self, first: Merit, ceiling: float) -> None:
        self._most_infeasible = ceiling * max(1.0, first.infeasibility)
        self._nearly_feasible = 1e-4 * max(1.0, first.infeasibility)
        self._entries: list[Merit] = []
        self._barrier = 0.0

    def set_barrier(self, barrier: float) -> None:
        if barrier != self._barrier:
            self._barrier, self._entries = barrier, []

    def accepts(self, current: Merit, trial: Merit, slope: float, length: float) -> bool:
        """`slope` is that of the barrier objective along the whole direction."""
        has_soared = -self._gain(current, trial) > 1e5 * max(1.0, abs(current.objective))
        if has_soared or not trial.infeasibility <= self._most_infeasible:
            return False
        is_descent = current.infeasibility <= self._nearly_feasible and self._is_descent(
            current, slope, length
        )
        if is_descent:
            improves = self._gain(current, trial) >= -ARMIJO * length * slope
        else:
            improves = self._improves_on(current, trial)
        if not (improves and all(self._improves_on(entry, trial) for entry in self._entries)):
            return False
        if not is_descent:
            self._entries.append(current)
        return True

    def clear(self) -> None:
        self._entries = []

    def shortest_step(self, current: Merit, slope: float) -> float:
        """Below this length, no step could pass."""
        bound = MARGIN
        if slope < 0 and current.infeasibility <= self._nearly_feasible:
            bound = min(bound, current.infeasibility / -slope)
        return max(0.05 * bound, 1e-12)

    @staticmethod
    def _is_descent(current: Merit, slope: float, length: float) -> bool:
        return slope < 0 and length * min(-slope, 1e100) ** 2.3 > current.infeasibility**1.1

    def _gain(self, old: Merit, new: Merit) -> float:
        before = old.barrier_objective(self._barrier)
        return before - new.barrier_objective(self._barrier) + ROUND_OFF * abs(before)

    def _improves_on(self, old: Merit, new: Merit) -> bool:
        return (
            new.infeasibility < (1 - MARGIN) * old.infeasibility
            or self._gain(old, new) >= ARMIJO * old.infeasibility
        )
