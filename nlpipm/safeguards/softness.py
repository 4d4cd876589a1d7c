"""Soften the inequalities while round-off spoils the solves, and firm them up if the steps crawl.

Beside the weight of an active row, round-off can swamp the curvature of a direction that is nearly
flat, as in a degenerate LP. But softness lets a multiplier change by only the row's residual over
the softness in one step, and active rows that are nearly dependent need larger changes.
"""

from nlpipm.evaluation.iterate import Iterate
from nlpipm.kkt.system import REFINE_ABOVE, SOFTNESS
from nlpipm.safeguards.line_search import Step

SLOW_STEPS = 3
"""This many in a row are a crawl. Fewer would give up good conditioning without need."""
FIRMEST = 1e-14
"""Below this, round-off from the condensed rows would swamp the Hessian altogether."""
SOFTEST = 1e-4
"""Above this, even rows that are far from dependent would converge slowly."""
FEASIBLE = 1e-6
"""Only a point this feasible is softened for, since soft rows shed their residuals slowly."""


class Softness:
    def __init__(self) -> None:
        self.value = SOFTNESS
        self._slow_steps, self._has_crawled = 0, False

    def note_solves(self, point: Iterate, error: float) -> None:
        """`error` is the worst that refinement left."""
        if error > REFINE_ABOVE and point.primal_error < FEASIBLE and not self._has_crawled:
            self.value = min(100 * self.value, SOFTEST)

    def note_step(self, point: Iterate, step: Step) -> None:
        is_newton = step.primal_length == 1 and not step.shift and point.primal_error < SOFTNESS
        is_slow = is_newton and 0.5 * point.dual_error < step.point.dual_error < point.dual_error
        self._slow_steps = self._slow_steps + 1 if is_slow else 0
        if self._slow_steps == SLOW_STEPS:
            self.value, self._slow_steps = max(0.01 * self.value, FIRMEST), 0
            self._has_crawled = True
