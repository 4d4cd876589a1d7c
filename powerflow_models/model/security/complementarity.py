"""Gaps that may open only while a variable is at a bound, as a unit's does when it stops.

Each product of a gap and the room to its bound is a cost. So the solver itself chooses what stops.
"""

import numpy as np

from nlpipm import Pattern
from powerflow_models.network.elements import Indices, Vector


class Complementarity:
    """The term `price` * sum(gap * sign * (bound - variable))."""

    def __init__(self, gaps: Indices, variables: Indices, bounds: Vector, signs: Vector) -> None:
        self._gaps, self._variables, self._bounds, self._signs = gaps, variables, bounds, signs
        self.price = 1.0
        both = np.concatenate([gaps, variables])
        self.jacobian_pattern = Pattern(np.zeros(len(both), np.intp), both)
        self.hessian_pattern = Pattern(gaps, variables)

    def room(self, x: Vector) -> Vector:
        return self._signs * (self._bounds - x[self._variables])

    def total_room(self, x: Vector) -> Vector:
        """For each variable, the room of all that it is the gap of; infinite if it is no gap."""
        total = np.full(len(x), np.inf)
        total[self._gaps] = np.bincount(self._gaps, self.room(x))[self._gaps]
        return total

    def errors(self, x: Vector, unit: float) -> Vector:
        """How far each pair is from having a zero, in p.u., if a gap of 1 is `unit` of those."""
        return np.minimum(x[self._gaps] * unit, self.room(x))

    def values(self, x: Vector) -> Vector:
        return np.array([self.price * x[self._gaps] @ self.room(x)])

    def jacobian(self, x: Vector) -> Vector:
        return self.price * np.concatenate([self.room(x), -self._signs * x[self._gaps]])

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        return -weights[0] * self.price * self._signs
