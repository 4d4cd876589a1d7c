"""Guard the barrier parameter.

While the iterates make progress, an engine chooses it freely above a floor. When they do not, it
is held until that barrier problem is roughly solved, which is the classical convergent scheme.
"""

import math

from nlpipm._k import K
from nlpipm.arrays import largest
from nlpipm.iterate import Iterate

PATIENCE = K("patience", 5)
"""Iterations without progress before the barrier parameter is held."""
BOLDEST, WARIEST = K("floor", 1e-7), K("wary", 1e-2)
"""The range of the floor, as a multiple of the dual residual."""


class BarrierGuard:
    def __init__(self, held: float | None = None) -> None:
        """A guard that starts out holding never lets go."""
        self._held, self._may_release = held, held is None
        self._least_error = self._least_gap = math.inf
        self._setbacks = 0
        self._owed = math.nan
        self._seen = []
        self._short = 0
        self._caution = BOLDEST

    def note_step(self, length: float, troubled: bool) -> None:
        """Where the problem is not convex or far from linear, a barrier far below the dual
        residual pins the iterates to the wrong bounds; elsewhere a floor only slows them."""
        self._owed *= 1 - length
        self._short = self._short + 1 if length < K("oshort", 0.35) else 0
        factor = K("cup", 30) if troubled else K("cdown", 0.5)
        self._caution = min(max(factor * self._caution, BOLDEST), WARIEST)

    def allowed_range(self, point: Iterate, smallest: float) -> tuple[float, float]:
        """Call once an iteration. `smallest` is low enough to pass the stopping test."""
        if not len(point.s):
            return 0.0, 0.0
        if math.isnan(self._owed):
            self._owed = point.mean_product
        progressed = self._track_progress(point)
        if self._held is None:
            if self._setbacks > PATIENCE:
                lifted = K("lift", 0) * min(self._caution * point.dual_error, 0.1)
                self._held = max(0.8 * point.mean_product, lifted, smallest)
        elif progressed and self._may_release and K("early", 0):
            self._held = None
        elif _solves_barrier_problem(point, self._held):
            lower = max(min(0.2 * self._held, self._held**1.5), smallest)
            self._held = None if progressed and self._may_release else lower
        if self._held is not None:
            return self._held, self._held
        floor = min(self._caution * point.dual_error, K("fcap", 1) * point.mean_product)
        if self._short >= K("on", 1):
            floor = max(floor, min(K("owed", 3) * self._owed, K("ocap", 2) * point.mean_product))
        return max(floor, smallest), math.inf

    def _track_progress(self, point: Iterate) -> bool:
        """Progress is a record low in the whole error, or in the gap alone."""
        progressed = point.error < 0.9 * self._least_error or point.mean_product < 0.9 * self._least_gap
        if progressed:
            self._least_error = min(self._least_error, point.error)
            self._least_gap = min(self._least_gap, point.mean_product)
        if K("ffilter", 0):
            if all(point.f < f - 1e-9 * abs(f) or point.primal_error < 0.5 * e for f, e in self._seen):
                progressed = True
            self._seen.append((point.f, max(point.primal_error, 1e-9)))
        self._setbacks = 0 if progressed else self._setbacks + 1
        return progressed


def _solves_barrier_problem(point: Iterate, barrier: float) -> bool:
    mean_multiplier = (abs(point.lam).sum() + point.z.sum()) / (len(point.g) + len(point.s))
    dual_error = point.dual_error / max(1.0, mean_multiplier / 100)
    return max(point.primal_error, dual_error, largest(point.products - barrier)) <= K("keps", 10) * barrier
