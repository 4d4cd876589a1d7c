"""Mehrotra's predictor-corrector (eqs. 14 to 20)."""

from typing import NamedTuple

from nlpipm._k import K
from nlpipm.engines.newton import NewtonSystem, Proposal
from nlpipm.iterate import Direction
from nlpipm.result import Correction


class Prediction(NamedTuple):
    direction: Direction
    steps: tuple[float, float]
    barrier: float
    aim: float


def predict(system: NewtonSystem) -> Prediction:
    """The affine-scaling direction, and the barrier parameter that its progress suggests."""
    aim = system.guard(0.0) * K("aim", 1)
    direction = system.newton(aim)
    steps = system.step_lengths(direction)
    if not len(system.products):
        return Prediction(direction, steps, 0.0, 0.0)
    reached = float(system.products_after(direction, *steps).sum()) / len(system.products)
    centring = min(min(reached / system.mean_product, 1.0) ** 2, system.options.initial_centring)
    return Prediction(direction, steps, system.guard(centring * reached), aim)


def second_order_corrector(system: NewtonSystem, prediction: Prediction) -> Direction:
    """Centres, and offsets the second-order terms that the predictor left out."""
    predictor, (primal, dual), barrier, aim = prediction
    barrier -= aim
    cross = system.products * predictor.s * predictor.z
    cw = K("curv", 1) * primal ** K("curvp", 1)
    if min(primal, dual) >= K("short", 0):
        corrector = system.corrector(barrier - cross, predictor, cw)
        corrected = predictor.plus(corrector)
        steps = system.step_lengths(corrected)
        if min(steps) >= 0.9 * min(primal, dual) and (not len(cross) or system.products_after(corrected, *steps).mean() <= K("grow", 2) * max(system.mean_product, barrier + aim)):
            return corrector
    # The full terms belong to a step that cannot be taken, and then only mislead.
    return system.corrector(barrier - primal * dual * cross, predictor, K("curv", 1) * primal ** K("curvq", 2))


def propose(system: NewtonSystem) -> Proposal:
    prediction = predict(system)
    direction = prediction.direction.plus(second_order_corrector(system, prediction))
    correction = Correction(*system.step_lengths(direction))
    return Proposal(direction, prediction.barrier, prediction.steps, (correction,))
