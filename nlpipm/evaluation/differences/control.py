"""Tell a problem's finite differences what the iterates need of them, and no more."""

from collections.abc import Sequence

import numpy as np

from nlpipm.arrays import Indices, Mask, Vector, largest
from nlpipm.evaluation.differences.jacobians import Differences
from nlpipm.evaluation.iterate import Iterate

NEARLY_SOLVED = 1e-6
"""The KKT error below which the bias of forward differences matters. Sooner costs evaluations."""
EXPENSIVE = 100
"""From this many evaluations a Jacobian, saving some is worth the last digits of the slopes."""
RESTING = 1e-2
"""The slack below which a variable that its bound holds firmly may keep its old slopes."""


class DifferenceControl:
    """It is false for a problem whose derivatives are all given."""

    def __init__(self, differences: Sequence[Differences] = ()) -> None:
        self._differences = differences
        self.is_expensive = any(each.cost >= EXPENSIVE for each in differences)
        self._was_fresh: Mask | bool = True
        self._is_fresh: Mask | bool = True
        self.wake()

    def __bool__(self) -> bool:
        return bool(self._differences)

    @property
    def steps(self) -> Vector:
        """Those that the noise in the slopes comes through, in the user's units."""
        rough = [each for each in self._differences if each.is_rough]
        return np.min([each.steps for each in rough or self._differences], axis=0)

    @property
    def comparable(self) -> Mask | bool:
        """The variables whose slopes were measured at both of the last two iterates."""
        return self._was_fresh & self._is_fresh

    def resize(self, sizes: Vector) -> None:
        for each in self._differences:
            each.steer(sizes)

    def wake(self) -> None:
        """Measure every slope again, from the next point on."""
        self._previous: Iterate | None = None
        self._drift: Vector | float = 0.0
        self._is_sharp = False
        for each in self._differences:
            each.resting = None

    def review(self, point: Iterate, bounded: Indices, movable: Vector) -> bool:
        """Whether the slopes at a new iterate must be taken again, more closely."""
        if not self._differences:
            return False
        if point.error < NEARLY_SOLVED * max(1.0, largest(point.derivatives.gradient)):
            if not self._is_sharp:
                self.wake()
            self._is_sharp = True
            if sum(each.sharpen() for each in self._differences):
                return True
        if self.is_expensive:
            self._was_fresh, self._is_fresh = self._is_fresh, np.equal(self._drift, 0.0)
            self._rest(point, bounded, movable)
        return False

    def _rest(self, point: Iterate, bounded: Indices, movable: Vector) -> None:
        """The slopes of a variable on its bound only set that bound's multiplier. They can wait
        until they may have drifted, as far as the others have, by a good part of it."""
        previous, self._previous = self._previous, point
        moved = 0.1 * NEARLY_SOLVED if self._is_sharp else np.inf
        if previous is not None and len(previous.z) == len(point.z):
            before = previous.derivatives.lagrangian_gradient(point.lam, point.z)
            moved = largest((point.dual_residual - before) * self.comparable * movable)
        first = len(point.z) - len(bounded)
        hold = np.zeros(len(point.x))
        np.add.at(hold, bounded, point.z[first:] * (point.s[first:] < RESTING))
        resting = self._drift + moved < (
            np.minimum(hold, NEARLY_SOLVED) if self._is_sharp else hold
        )
        self._drift = np.where(resting, self._drift + moved, 0.0)
        for each in self._differences:
            each.resting = resting
