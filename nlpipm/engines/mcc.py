"""Multiple centrality corrections (eqs. 21 to 26), after Mehrotra's corrector."""

from nlpipm.engines import pc
from nlpipm.engines.centrality import LONG_ENOUGH, centrality_corrector
from nlpipm.engines.newton_system import NewtonSystem, Proposal
from nlpipm.result import Correction


def propose(system: NewtonSystem) -> Proposal:
    first = pc.propose(system)
    direction, corrections = first.direction, list(first.corrections)
    primal, dual = corrections[0].primal_step, corrections[0].dual_step
    limit = system.options.max_correctors
    for _ in range(limit):
        if min(primal, dual) >= LONG_ENOUGH:
            break
        reach = min(max((1 - min(primal, dual)) / limit, 0.1), 0.2)
        hoped = min(primal + reach, 1.0), min(dual + reach, 1.0)
        corrected = direction.plus(centrality_corrector(system, direction, first.barrier, *hoped))
        steps = system.step_lengths(corrected)
        if not sum(steps) > primal + dual:
            break
        gain = system.options.min_step_gain * reach
        gained_enough = steps[0] >= min(primal + gain, 1.0) and steps[1] >= min(dual + gain, 1.0)
        direction, (primal, dual) = corrected, steps
        corrections.append(Correction(primal, dual))
        if not gained_enough:
            break
    return Proposal(direction, first.barrier, first.predictor_steps, tuple(corrections))
