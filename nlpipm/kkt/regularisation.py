"""Shift the KKT matrix until its directions lead to a minimum and can be trusted."""

from collections.abc import Callable
from enum import Enum, auto
from typing import TypeVar

from nlpipm.arrays import dot, probe
from nlpipm.evaluation.hessians import Hessian
from nlpipm.kkt.shifts import Shifts
from nlpipm.kkt.system import KktSystem

T = TypeVar("T")

REJECT_ABOVE = 1e-2
"""Factors that leave a larger relative residual after refinement count as singular."""
FIRST_SHIFT = 1e-4
"""A smaller one takes more factorisations to grow; a larger one may damp the step needlessly."""
SMALLEST_SHIFT = 1e-20
LARGEST_SHIFT = 1e20
"""Outside these two, a shift is lost in round-off or leaves no step."""
DUAL_SHIFT, LARGEST_DUAL_SHIFT = 1e-8, 1e-6
"""More steadies the multipliers of dependent rows, but leaves more of their residual."""
NO_SHIFTS, FIRM = Shifts(), Shifts(inequality=1e-11)
"""The second is for iterates that have stalled at a small gap: the usual shift of the inequalities
can hold back active rows that are nearly dependent."""


class _Fault(Enum):
    NOT_CONVEX = auto()
    SINGULAR = auto()


def _diagnose(system: KktSystem, shifts: Shifts) -> _Fault | None:
    singular, surplus = system.factorise(shifts)
    if singular:
        return _Fault.SINGULAR
    if surplus is None:
        return None if _curves_upward(system) else _Fault.NOT_CONVEX
    if surplus < 0:
        return _Fault.SINGULAR
    return _Fault.NOT_CONVEX if surplus > 0 else None


def _curves_upward(system: KktSystem) -> bool:
    """Stands in for the inertia: the curvature along the step that keeps the constraints."""
    point = system.point
    # The probe keeps the test alive at a stationary point, where the step itself is zero.
    tangent = system.solve(-point.products, point.dual_residual + 1e-12 * probe(len(point.x)))
    return not system.curvature(tangent) < 1e-14 * dot(tangent.x, tangent.x)


class Regulariser:
    """Remembers the last shift, since the next point usually needs a similar one."""

    def __init__(self) -> None:
        self.last_primal = self._last_dual = 0.0
        self._decay = 3.0
        self._dependent_rows = 0

    def solve(
        self,
        system: KktSystem,
        use: Callable[[], T],
        least: Shifts = NO_SHIFTS,
        stand_in: Callable[[], Hessian] | None = None,
    ) -> T | None:
        """Factorise with shifts that grow from `least`, until `use` can run on sound factors.

        Before any shift, a Hessian that is not convex gives way to a `stand_in` that is.
        """
        dual = DUAL_SHIFT * min(1.0, max(system.point.mean_product, 1e-8)) ** 0.25
        shifts = least
        if self._dependent_rows >= 3:
            shifts = least._replace(dual=max(dual, self._last_dual / 3))
        while shifts.primal <= LARGEST_SHIFT:
            fault = _diagnose(system, shifts)
            if fault is _Fault.NOT_CONVEX and stand_in:
                whole, system.hessian, stand_in = system.hessian, stand_in(), None
                if _diagnose(system, shifts):
                    system.hessian = whole
                else:
                    fault = None
            if fault is None:
                outcome = use()
                if system.error <= REJECT_ABOVE:
                    self._remember(shifts)
                    return outcome
                fault = _Fault.SINGULAR
            if fault is _Fault.SINGULAR and not shifts.dual and len(system.point.g):
                shifts = shifts._replace(dual=dual)
            elif fault is _Fault.SINGULAR and 0 < shifts.dual < LARGEST_DUAL_SHIFT:
                # Round-off swamps a dual shift unless the product of the two is large enough.
                primal = max(shifts.primal, 0.1 * shifts.dual)
                shifts = shifts._replace(primal=primal, dual=10 * shifts.dual)
            else:
                shifts = shifts._replace(primal=self._raised(shifts.primal))
        return None

    def _remember(self, shifts: Shifts) -> None:
        eased = 0 < shifts.primal < self.last_primal
        self._decay = min(2 * self._decay, 100.0) if eased else 3.0
        self.last_primal = shifts.primal or self.last_primal
        self._last_dual = shifts.dual
        # The count wraps, so that rows which have become independent are noticed.
        self._dependent_rows = (self._dependent_rows + 1) % 10 if shifts.dual else 0

    def _raised(self, shift: float) -> float:
        if not self.last_primal:
            return 100 * shift or FIRST_SHIFT
        if not shift:
            return max(SMALLEST_SHIFT, self.last_primal / self._decay)
        return shift * (100 if shift > 1e5 * self.last_primal else 4)
