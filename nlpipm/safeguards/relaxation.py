"""Relax, within the tolerance, the constraints whose multipliers run away.

An equality may pin a variable to its bound, or lose its slope at the solution. Meeting it exactly
would drive the multipliers to infinity, where round-off swamps every test.
"""

import numpy as np

from nlpipm.arrays import Mask, Vector
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.kernels import vector_kernels as kernels
from nlpipm.kernels.coordinates import Coordinates

LARGE, HUGE, RUNAWAY = 10.0, 1e3, 1e5
"""An equality is relaxed when its scaled multiplier is `HUGE`, or when it and that of a limit on
one of its variables are both `LARGE`."""
SHARE, MOST = 0.01, 0.7
"""The share of the tolerance by which it may then miss, and by which a row that presses on a limit
may once its multiplier has run away."""
BUDGET = 4.0
"""What all the misses may be worth, in tolerances. The stopping test would refuse more."""


class Relaxation:
    def __init__(self, problem: ScaledProblem, tolerance: float, users_limit: float) -> None:
        self._problem, self._tolerance, self._users_limit = problem, tolerance, users_limit
        self.g_aim: Vector | None = None

    def residuals(self, point: Iterate) -> tuple[Vector, Vector]:
        """What a Newton step should remove from g and from h + s."""
        count, own, slack = len(point.g), self._problem.inequalities, point.slack_residual
        if kernels.largest(point.lam) > LARGE:
            self._relax_equalities(point)
        if self.g_aim is not None:
            self.g_aim = self._affordable(self.g_aim, point)
        if own and kernels.largest(point.z[:own]) > RUNAWAY:
            slack, wanted = slack.copy(), slack[:own] * (point.z[:own] > RUNAWAY)
            slack[:own] -= np.clip(wanted, 0.0, MOST * self._room()[count:])
        return point.g if self.g_aim is None else point.g - self.g_aim, slack

    def _relax_equalities(self, point: Iterate) -> None:
        """A row is only let off a miss that it has, on the side that eases its multiplier. The
        other side may be out of reach, as for a product of two variables that are not negative.
        The row stays relaxed once its multiplier has calmed down."""
        size, old = np.abs(point.lam), 0.0 if self.g_aim is None else self.g_aim
        is_pinning = (size > LARGE) & (kernels.largest(point.z) > LARGE and _pinning_rows(point))
        if (is_relaxed := is_pinning | (size > HUGE)).any():
            room = np.where(is_pinning & (size > RUNAWAY), MOST, SHARE) * self._room()[: len(size)]
            aim = np.maximum(np.minimum(room, np.abs(point.g)), np.abs(old))
            aim = np.copysign(aim, point.lam) * (point.g * point.lam > 0)
            self.g_aim = np.where(is_relaxed, aim, old)

    def _affordable(self, aim: Vector, point: Iterate) -> Vector:
        """Many rows that each miss by a little would together move f by more than the tolerance."""
        unit = max(abs(point.f), min(self._problem.objective_scale, 1.0))
        worth = np.minimum(np.abs(point.lam), 1.0)
        if kernels.dot(worth, np.abs(aim)) <= BUDGET * self._tolerance * unit:
            return aim
        most = 0.5 * BUDGET * self._tolerance * unit / np.count_nonzero(aim) / worth
        return np.clip(aim, -most, most)

    def _room(self) -> Vector:
        room = self._tolerance / np.maximum(self._problem.row_unit, 1.0)
        return np.minimum(room, self._users_limit * self._problem.row_scale)


def _pinning_rows(point: Iterate) -> Mask:
    """The equalities with a variable on which a limit presses."""
    _, jg, (rows, columns, values) = point.derivatives
    is_pressing = (point.z > LARGE).astype(np.float64)
    pressed = kernels.row_maxima(Coordinates(columns, rows, values), is_pressing, len(point.x))
    return kernels.row_maxima(jg, pressed, len(point.g)) > 0
