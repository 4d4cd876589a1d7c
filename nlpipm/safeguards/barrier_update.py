"""The update of the barrier parameter.

In adaptive mode an engine chooses it, above a floor. When the iterates stop making progress, it is
held in monotone mode until that barrier problem is roughly solved: the classical convergent scheme.
"""

import math

from nlpipm.arrays import largest
from nlpipm.evaluation.iterate import Iterate

PATIENCE = 5
"""Iterations without progress before the switch to monotone mode."""
MOST_HOLDS, LATE = 2, 1e-3
"""Stay in monotone mode after `MOST_HOLDS` switches to it with the barrier parameter below `LATE`
times its first value, since each relapse undoes many steps."""
BOLDEST, WARIEST = 1e-7, 1e-2
"""The range of the floor, as a multiple of the dual residual."""
SHORT_STEP = 0.35
"""After a shorter step the gap may not fall faster than the infeasibility."""


class BarrierUpdate:
    def __init__(self, start: Iterate, stays_monotone: bool) -> None:
        self._stays_monotone = stays_monotone
        self._held = start.mean_product if stays_monotone else None
        self._least_error = self._least_gap = math.inf
        self._setbacks = self.relapses = 0
        self._caution = BOLDEST
        self._first_gap = start.mean_product
        self.remaining = 1.0
        """The share of the first infeasibility that would remain if the constraints were linear."""
        self._was_short = False

    def note_step(self, length: float, troubled: bool) -> None:
        """Trouble is a step that needed a shift or had to be cut back."""
        self.remaining *= 1 - length
        self._was_short = length < SHORT_STEP
        self._caution = min(max((30 if troubled else 0.5) * self._caution, BOLDEST), WARIEST)

    def allowed_range(self, point: Iterate, smallest: float) -> tuple[float, float]:
        """Call once an iteration. `smallest` is low enough to pass the stopping test."""
        if not len(point.s):
            return 0.0, 0.0
        progressed = self._track_progress(point)
        if self._held is None:
            if self._setbacks > PATIENCE:
                self._held = max(0.8 * point.mean_product, smallest)
                self.relapses += self._held < LATE * self._first_gap
                self._stays_monotone |= self.relapses >= MOST_HOLDS
        elif _solves_barrier_problem(point, self._held):
            lower = max(min(0.2 * self._held, self._held**1.5), smallest)
            self._held = None if progressed and not self._stays_monotone else lower
        if self._held is not None:
            return self._held, self._held
        return max(self._floor(point), smallest), math.inf

    def _floor(self, point: Iterate) -> float:
        """A gap that runs ahead of the residuals pins the iterates to the wrong bounds. On an
        easy problem a floor only slows them, so each term waits for its own warning sign."""
        in_step = 3 * self.remaining * self._first_gap if self._was_short else 0.0
        return min(max(self._caution * point.dual_error, in_step), point.mean_product)

    def _track_progress(self, point: Iterate) -> bool:
        """Progress is a record low in the whole error, or in the gap alone."""
        error, gap = point.error, point.mean_product
        progressed = error < 0.9 * self._least_error or gap < 0.9 * self._least_gap
        if progressed:
            self._least_error = min(self._least_error, error)
            self._least_gap = min(self._least_gap, gap)
        self._setbacks = 0 if progressed else self._setbacks + 1
        return progressed


def _solves_barrier_problem(point: Iterate, barrier: float) -> bool:
    mean_multiplier = (abs(point.lam).sum() + point.z.sum()) / (len(point.g) + len(point.s))
    dual_error = point.dual_error / max(1.0, mean_multiplier / 100)
    return max(point.primal_error, dual_error, largest(point.products - barrier)) <= 10 * barrier
