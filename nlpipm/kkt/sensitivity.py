"""How a solution moves with the right-hand sides of its constraints."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nlpipm.arrays import Vector
from nlpipm.evaluation.coercion import as_vector, require_finite
from nlpipm.evaluation.hessians import Hessian
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.kkt.condensed import CondensedMatrix
from nlpipm.kkt.regularisation import Regulariser
from nlpipm.kkt.system import KktSystem

_HARMLESS_SHIFT = 1e-8
"""A larger shift would show in the derivatives; refusing any would refuse sound solutions."""


class Sensitivity(NamedTuple):
    """Derivatives of the solution along a change in the right-hand sides."""

    x: Vector
    lam: Vector
    pi: Vector
    objective: float


class SolvedSystem:
    """The KKT system at a solution. The loop's last factors belong to the point before it, so
    they are renewed once, on the same analysis."""

    def __init__(self, problem: ScaledProblem, matrix: CondensedMatrix, point: Iterate) -> None:
        self._problem, self._matrix, self._point = problem, matrix, point
        self._kkt: KktSystem | None = None

    def sensitivity(
        self, equalities: ArrayLike | None, inequalities: ArrayLike | None
    ) -> Sensitivity:
        problem, point = self._problem, self._point
        count, scale = problem.inequalities, problem.objective_scale
        g_scale, h_scale = np.split(problem.row_scale, [problem.equalities])
        g = _change("equalities", equalities, problem.equalities) * g_scale
        h = np.zeros(len(point.s))
        screen = problem.screen
        given = _change("inequalities", inequalities, screen.rows if screen else count)
        h[:count] = (given[screen.kept] if screen else given) * h_scale
        moved = self._factorised().solve(np.zeros(len(h)), None, -g, -h)
        pi = (moved.z * point.z)[:count] * h_scale / scale
        return Sensitivity(
            x=moved.x * problem.x_scale,
            lam=moved.lam * g_scale / scale,
            pi=screen.spread(pi) if screen else pi,
            objective=-float(point.lam @ g + point.z @ h) / scale,
        )

    def _factorised(self) -> KktSystem:
        if self._kkt is None:
            problem, point = self._problem, self._point
            if problem.source.structure.hessian is None:
                raise ValueError("a sensitivity needs the problem's hessian, not an approximation")
            kkt = KktSystem(problem, self._matrix, point, Hessian(problem.hessian(point)))
            is_sound = Regulariser().solve(kkt, lambda: True)
            if not is_sound or kkt.shifts.primal > _HARMLESS_SHIFT:
                raise ValueError("the solution is not a strict minimum, so it has no sensitivity")
            self._kkt = kkt
        return self._kkt


def _change(name: str, given: ArrayLike | None, size: int) -> Vector:
    change = np.zeros(size) if given is None else as_vector(name, given, size)
    require_finite(name, change)
    return change
