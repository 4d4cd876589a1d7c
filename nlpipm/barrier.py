"""Guard the barrier parameter.

While the iterates make progress, an engine chooses it freely above a floor. When they do not, it
is held until that barrier problem is roughly solved, which is the classical convergent scheme.
"""

import math

from nlpipm._k import K
from nlpipm.arrays import largest
from nlpipm.iterate import Iterate

FLOOR_PER_RESIDUAL = K("floor", 1e-5)
"""A barrier far below the other residuals pins the iterates to the wrong bounds."""
PATIENCE = K("patience", 3)


class BarrierGuard:
    def __init__(self) -> None:
        self.held: float | None = None
        self._least_error = math.inf
        self._setbacks = 0

    def allowed_range(self, point: Iterate, smallest: float) -> tuple[float, float]:
        """Call once an iteration. `smallest` is low enough to pass the stopping test."""
        if not len(point.s):
            return 0.0, 0.0
        residual = max(point.dual_error, point.primal_error)
        error = max(residual, point.mean_product)
        progressed = error < K("prog", 0.9) * self._least_error
        if progressed:
            self._least_error, self._setbacks = error, 0
        else:
            self._setbacks += 1

        if self.held is None:
            if self._setbacks > PATIENCE:
                self.held = max(0.8 * point.mean_product, smallest, min(K("hfloor", 1e-3) * residual, K("hcap", 1e-1)))
        elif self._solves_held_problem(point, self.held):
            self.held = None if progressed else max(min(0.2 * self.held, self.held**1.5), smallest)
        if self.held is not None:
            return self.held, self.held
        floor = min(FLOOR_PER_RESIDUAL * point.dual_error + K("pfloor", 0) * point.primal_error, K("fcap", 1) * point.mean_product)
        return max(floor, smallest), math.inf

    @staticmethod
    def _solves_held_problem(point: Iterate, barrier: float) -> bool:
        size = max(1.0, (abs(point.lam).sum() + point.z.sum()) / (len(point.g) + len(point.s)) / 100)
        centring = largest(point.products - barrier)
        return max(point.primal_error, max(point.dual_error, centring) / size) <= K("keps", 10) * barrier
