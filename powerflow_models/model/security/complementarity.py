"""Gaps that may open only while some variables are at their bounds, as when a unit stops.

Either a gap or the room to those bounds must be zero. One of the two has a price, and the choice is
revised between solves. A price on their product needs no choice, but takes hundreds of iterations.
"""

import numpy as np

from nlpipm import Pattern, Result
from nlpipm.arrays import scatter_add
from powerflow_models.model.security.quantities import SLACK_UNIT
from powerflow_models.network.elements import Indices, Vector

ZERO = 3e-5
"""In p.u., a gap or a room that counts as none. It is well within what an analysis overlooks."""


class Complementarity:
    """A linear cost. Each entry of the arguments pairs a gap with one variable and its bound."""

    def __init__(self, gaps: Indices, variables: Indices, bounds: Vector, signs: Vector) -> None:
        self.gaps, self._owner = np.unique(gaps, return_inverse=True)
        self._variables, self._bounds, self._signs = variables, bounds, signs
        self.price, self.is_open = 0.0, np.zeros(len(self.gaps), bool)
        both = np.concatenate([self.gaps, variables])
        self.jacobian_pattern = Pattern(np.zeros(len(both), np.intp), both)
        self.hessian_pattern = Pattern(both[:0], both[:0])

    def sides(self, x: Vector) -> tuple[Vector, Vector]:
        """Each gap and its room, in p.u."""
        room = self._signs * (self._bounds - x[self._variables])
        return x[self.gaps] * SLACK_UNIT, scatter_add(self._owner, room, len(self.gaps))

    def error(self, x: Vector) -> float:
        """How far the pairs are from each having a zero, in p.u."""
        return float((np.minimum(*self.sides(x)) - ZERO).clip(0).sum())

    def choose(self, x: Vector) -> None:
        gap, room = self.sides(x)
        self.is_open = gap > np.maximum(room, ZERO)

    def revise(self, result: Result, least_gain: float, is_forced: bool) -> bool:
        """Where both are zero, free the priced one if that gains. Say whether anything changed.

        Where neither is, the price may just be too low. Only if it `is_forced` is the larger freed.
        """
        before, (gap, room) = self.is_open, self.sides(result.x)
        at = self._variables
        pressed = np.where(self._signs > 0, result.z_upper[at], result.z_lower[at])
        holding = result.z_lower[self.gaps] / SLACK_UNIT
        holding[before] = np.inf
        np.minimum.at(holding, self._owner, np.where(before[self._owner], pressed, np.inf))
        turns = self.price - holding > least_gain
        larger = np.where(is_forced | (np.minimum(gap, room) <= ZERO), gap > room, before)
        self.is_open = np.where(np.maximum(gap, room) > ZERO, larger, before ^ turns)
        return bool((self.is_open != before).any())

    def values(self, x: Vector) -> Vector:
        gap, room = self.sides(x)
        return self.price * np.where(self.is_open, room, gap).sum(keepdims=True)

    def jacobian(self, x: Vector) -> Vector:
        by_variable = -self._signs * self.is_open[self._owner]
        return self.price * np.concatenate([SLACK_UNIT * ~self.is_open, by_variable])

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        return np.empty(0)
