"""One damped Newton step on a square system, in which the equalities alone fix x.

A barrier would only pull the iterates away from a root that lies near a bound, as trace quantities
do. So each variable is stopped short of its own bound, and the others go on.
"""

import numpy as np

from nlpipm.arrays import Vector, dot
from nlpipm.engines.newton_system import Proposal
from nlpipm.evaluation.centring import without_barrier
from nlpipm.evaluation.hessians import Hessian, zero_hessian
from nlpipm.evaluation.iterate import Direction, Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.kernels import vector_kernels as kernels
from nlpipm.kkt.condensed import CondensedMatrix
from nlpipm.kkt.shifts import Shifts
from nlpipm.kkt.system import KktSystem
from nlpipm.safeguards.line_search import Step

NEAREST = 0.25
"""The least share of its distance to a bound that a variable keeps, while far from the root."""
SHORTEST = 0.01
"""A step that must be shorter shows that Newton's method is of no use here."""
HOLDING = 1e20
"""The weight z/s that holds a variable."""
LEAST_SQUARES = Shifts(primal=1e-6, dual=1e-8, is_relative=False)
"""These make the step one of damped least squares."""


def is_square(problem: ScaledProblem) -> bool:
    return not problem.inequalities and problem.equalities == problem.movable.sum() > 0


class RootStepper:
    def __init__(self, problem: ScaledProblem, matrix: CondensedMatrix, start: Iterate) -> None:
        self._problem, self._matrix = problem, matrix
        self._hessian: Hessian = zero_hessian(problem, start)

    def admit(self, point: Iterate) -> Iterate:
        return point

    def step(self, point: Iterate) -> Step | None:
        """Newton's, or else one of least squares that holds the variables which bounds stop."""
        step, newton = self._try(point, point, Shifts())
        if step:
            return step
        problem, z = self._problem, point.z
        if newton is not None:
            is_stopped = problem.bound_sign * newton.x[problem.bounded] > point.s
            z = np.where(is_stopped, HOLDING * point.s, z)
        held = problem.iterate(point.values, point.derivatives, point.s, point.lam, z)
        return self._try(point, held, LEAST_SQUARES)[0]

    def _try(
        self, point: Iterate, held: Iterate, shifts: Shifts
    ) -> tuple[Step | None, Direction | None]:
        kkt = KktSystem(self._problem, self._matrix, held, self._hessian)
        if kkt.factorise(shifts).singular:
            return None, None
        newton = kkt.solve(self._problem.zeros[2], point.dual_residual, point.g)
        step = self._search(point, kkt, newton)
        return step and step._replace(shift=shifts.primal), newton

    def _search(self, point: Iterate, kkt: KktSystem, newton: Direction) -> Step | None:
        """A step must shorten the residual, or the Newton step that it leaves on the same factors.

        The second is Deuflhard's natural monotonicity test, which no scaling of the rows affects.
        It says nothing of a step that the bounds have bent far from Newton's.
        """
        problem, x, length = self._problem, point.x, 1.0
        kept = max(min(NEAREST, point.violation), 1e-8)
        box = [(1 - kept) * bound + kept * x for bound in (problem.lower, problem.upper)]
        weights = 1 / np.maximum(np.abs(x), 1.0)
        whole = _squares(weights * newton.x)
        while length >= SHORTEST:
            values = problem.values(kernels.clipped(aim := x + length * newton.x, *box))
            share = (1 - 0.01 * length) ** 2
            if values is not None and (
                _squares(values.g) <= share * _squares(point.g)
                or (
                    _squares(weights * (values.x - aim)) <= 0.1 * length**2 * whole
                    and _squares(weights * kkt.solve(problem.zeros[2], None, values.g).x)
                    <= share * whole
                )
            ):
                lam = point.lam + newton.lam if point.steepest else problem.zeros[1]
                reached = without_barrier(problem, values, problem.derivatives(values.x), lam)
                if np.isfinite(reached.dual_error):
                    return Step(reached, length, 1.0, Proposal(newton, 0.0), length < 1)
            length *= 0.5
        return None


def _squares(values: Vector) -> float:
    return dot(values, values)
