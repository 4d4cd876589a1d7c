"""Leave a little room in equalities that pin a variable to its bound.

Such a problem has no interior. Meeting the equality exactly would drive the slack to zero and the
multipliers to infinity, where round-off swamps every test.
"""

import numpy as np

from nlpipm.arrays import Mask, Vector, largest
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem

RUNAWAY = 10.0
"""The sign of it: scaled multipliers beyond this, on an equality and a limit of one variable."""
SHARE = 0.01
"""Of the tolerance, by which such a row may then miss."""


class Leeway:
    def __init__(self, problem: ScaledProblem, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance
        self._aim: Vector | float = 0.0

    def residual(self, point: Iterate) -> Vector:
        """What a Newton step should remove from g. A row keeps its leeway once it has needed it."""
        if largest(point.lam) > RUNAWAY and largest(point.z) > RUNAWAY:
            scale = np.minimum(self._problem.row_scale[: len(point.g)], 1.0)
            room = np.copysign(SHARE * self._tolerance * scale, point.lam)
            self._aim = np.where(_pinning_rows(point), room, self._aim)
        return point.g - self._aim


def _pinning_rows(point: Iterate) -> Mask:
    _, jg, jh = point.derivatives
    pressed, rows = np.zeros(len(point.x), bool), np.zeros(len(point.g), bool)
    pressed[jh.columns[(point.z > RUNAWAY)[jh.rows]]] = True
    rows[jg.rows[pressed[jg.columns]]] = True
    return rows & (np.abs(point.lam) > RUNAWAY)
