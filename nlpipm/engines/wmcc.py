"""Weighted multiple centrality corrections (eqs. 27 to 29), after Mehrotra's corrector."""

from nlpipm.engines import pc
from nlpipm.engines.centrality import LONG_ENOUGH, centrality_corrector
from nlpipm.engines.newton_system import NewtonSystem, Proposal
from nlpipm.evaluation.iterate import Direction
from nlpipm.kernels import vector_kernels as kernels
from nlpipm.result import Correction

LEAST_GAIN = 1.05
"""The growth in the two step lengths that earns another corrector."""


def _add_weighted(
    system: NewtonSystem, direction: Direction, corrector: Direction, least_weight: float
) -> tuple[Direction, Correction]:
    primal_weight = kernels.best_weight(direction.s, corrector.s, least_weight)
    dual_weight = kernels.best_weight(direction.z, corrector.z, least_weight)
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
