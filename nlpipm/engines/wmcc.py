"""Weighted multiple centrality corrections (eqs. 27 to 29), after Mehrotra's corrector."""

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.engines import pc
from nlpipm.engines.centrality import LONG_ENOUGH, centrality_corrector
from nlpipm.engines.newton_system import NewtonSystem, Proposal
from nlpipm.evaluation.iterate import Direction
from nlpipm.result import Correction

LEAST_GAIN = 1.05
"""The growth in the two step lengths that earns another corrector."""
_GRID = np.linspace(0.0, 1.0, 9)


def _best_weight(change: Vector, correction: Vector, weights: Vector) -> float:
    """The weight that allows the longest step; the first such, as `weights` descend."""
    if not len(change):
        return 1.0
    corrected = change + correction
    worst = corrected.argmin()
    if corrected[worst] >= -1.0:
        return 1.0
    if corrected[worst] >= change[worst]:
        return 1.0  # any less of the corrector would leave this entry lower still
    # Each entry lies between its two ends, so the worst one rules out nearly all the others.
    ceiling = min(change[worst], -1.0)
    can_block = (np.minimum(change, corrected, out=corrected) <= ceiling).nonzero()[0]
    tried = weights[:, None] * correction[can_block] + change[can_block]
    return float(weights[np.minimum.reduce(tried, axis=1, initial=-1.0).argmax()])


def _add_weighted(
    system: NewtonSystem, direction: Direction, corrector: Direction, least_weight: float
) -> tuple[Direction, Correction]:
    weights = 1.0 - (1.0 - least_weight) * _GRID
    primal_weight = _best_weight(direction.s, corrector.s, weights)
    dual_weight = _best_weight(direction.z, corrector.z, weights)
    corrected = direction.plus(corrector, primal_weight, dual_weight)
    return corrected, Correction(*system.step_lengths(corrected), primal_weight, dual_weight)


def propose(system: NewtonSystem) -> Proposal:
    prediction = pc.predict(system)
    primal, dual = prediction.steps
    corrector = pc.second_order_corrector(system, prediction)
    direction, last = _add_weighted(system, prediction.direction, corrector, primal * dual)
    corrections = [last]
    for _ in range(system.options.max_correctors):
        primal, dual = last.primal_step, last.dual_step
        if min(primal, dual) >= LONG_ENOUGH:
            break
        hoped = min(1.5 * primal + 0.3, 1.0), min(1.5 * dual + 0.3, 1.0)
        corrector = centrality_corrector(system, direction, prediction.barrier, *hoped)
        corrected, last = _add_weighted(system, direction, corrector, primal * dual)
        if not last.primal_step + last.dual_step > primal + dual:
            break
        direction = corrected
        corrections.append(last)
        if last.primal_step + last.dual_step < LEAST_GAIN * (primal + dual):
            break
    return Proposal(direction, prediction.barrier, prediction.steps, tuple(corrections))
