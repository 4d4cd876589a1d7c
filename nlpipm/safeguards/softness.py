"""Firm up the inequalities once their softness is all that slows the iterates.

Softness lets a multiplier change by only the row's residual over the softness in one step. Active
rows that are nearly dependent need larger changes, and full steps then crawl.
"""

from nlpipm.evaluation.iterate import Iterate
from nlpipm.kkt.system import SOFTNESS
from nlpipm.safeguards.line_search import Step

SLOW_STEPS = 3
"""This many in a row are a crawl. Fewer would give up good conditioning without need."""
FIRMEST = 1e-14
"""Below this, round-off from the condensed rows would swamp the Hessian altogether."""


class Softness:
    def __init__(self) -> None:
        self.value = SOFTNESS
        self._slow_steps = 0

    def note_step(self, point: Iterate, step: Step) -> None:
        is_newton = step.primal_length == 1 and not step.shift and point.primal_error < SOFTNESS
        is_slow = is_newton and 0.5 * point.dual_error < step.point.dual_error < point.dual_error
        self._slow_steps = self._slow_steps + 1 if is_slow else 0
        if self._slow_steps == SLOW_STEPS:
            self.value, self._slow_steps = max(0.01 * self.value, FIRMEST), 0
