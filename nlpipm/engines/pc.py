"""Mehrotra's predictor-corrector (eqs. 14 to 20)."""

from typing import NamedTuple

from nlpipm.engines.newton_system import NewtonSystem, Proposal
from nlpipm.evaluation.iterate import Direction
from nlpipm.result import Correction


class Prediction(NamedTuple):
    direction: Direction
    steps: tuple[float, float]
    barrier: float


def predict(system: NewtonSystem) -> Prediction:
    """The boldest direction allowed, and the barrier parameter that its progress suggests."""
    direction = system.newton(system.guard(0.0))
    steps = system.step_lengths(direction)
    if not len(system.products):
        return Prediction(direction, steps, 0.0)
    reached = system.mean_product_after(direction, *steps)
    centring = min(min(reached / system.mean_product, 1.0) ** 2, system.options.initial_centring)
    return Prediction(direction, steps, system.guard(centring * reached))


def second_order_corrector(system: NewtonSystem, prediction: Prediction) -> Direction:
    """Centres, and offsets the second-order terms that the predictor left out."""
    predictor, (primal, dual), barrier = prediction
    centring = barrier - system.guard(0.0)
    cross = system.products * predictor.s * predictor.z
    corrector = system.corrector(centring - cross, predictor, primal)
    corrected = predictor.plus(corrector)
    steps = system.step_lengths(corrected)
    widens_gap = system.mean_product_after(corrected, *steps) > 2 * max(
        system.mean_product, barrier
    )
    if min(steps) >= 0.9 * min(primal, dual) and not widens_gap:
        return corrector
    # The whole terms belong to a step that cannot be taken, and then only mislead.
    return system.corrector(centring - primal * dual * cross, predictor, primal**2)


def propose(system: NewtonSystem) -> Proposal:
    prediction = predict(system)
    direction = prediction.direction.plus(second_order_corrector(system, prediction))
    correction = Correction(*system.step_lengths(direction))
    return Proposal(direction, prediction.barrier, prediction.steps, (correction,))
