"""Under the governor rule, find which units sit at a limit after each explicit outage."""

import math
from collections.abc import Callable

from nlpipm import Result, Start
from powerflow_models.model.security.problem import SecureProblem
from powerflow_models.model.security.quantities import PENALTY
from powerflow_models.network.violations import SLIGHT

_FIRST_PRICE, _DEARER, _LAST_PRICE = 0.1, 10, 100 * PENALTY
"""Of breaking the rule, as multiples of the dearest price. While it is low, one solve can take a
unit far across its limit. It rises until the rule holds."""
_MOST_SOLVES = 20
_FAR = 1.0
"""In p.u., of all the gaps that should be shut. With less, a higher price is always tried."""
_LEAST_GAIN, _LEAST_RELIEF = 1e-5, 0.02
"""The shares of the cost, and of a violation, that are worth another solve."""


def solve_choosing_limits(
    problem: SecureProblem,
    run: Callable[[SecureProblem, Result | Start | None], Result],
    warm_start: Result | Start | None,
    expected: float = 0.0,
) -> Result:
    """The best solution that keeps to the rule, or else the last one.

    If a violation is `expected`, the rule must outweigh its penalty from the start.
    """
    if not (pairs := problem.complementarity):
        return run(problem, warm_start)
    pairs.choose(problem.x0)
    error, was_reset = math.inf, False
    price, best, last = PENALTY if expected > SLIGHT else _FIRST_PRICE, None, None
    for _ in range(_MOST_SOLVES):
        pairs.price, solved_with = price * problem.price, pairs.is_open
        if not (result := run(problem, last or warm_start)).success:
            break
        before, error, violation = error, pairs.error(result.x), problem.violations(result)[0]
        if price > PENALTY and error > max(before / 2, _LEAST_RELIEF * violation, _FAR):
            break  # the rule is out of reach, and a higher price would only bend the dispatch
        last = result
        has_changed = pairs.revise(result, _LEAST_GAIN * problem.price, price >= PENALTY)
        if error > _LEAST_RELIEF * violation:
            if price == _LAST_PRICE:
                break
            price = min(max(_DEARER * price, PENALTY * (violation > SLIGHT)), _LAST_PRICE)
            continue
        relief = _LEAST_RELIEF * violation * PENALTY * problem.price
        enough = max(_LEAST_GAIN * abs(result.objective), relief)
        is_gaining = not best or result.objective < best.objective - enough
        best = min(result, best or result, key=lambda each: each.objective)
        is_minor = problem.violations(result)[1] > (1 - _LEAST_RELIEF) * violation > SLIGHT
        if is_minor or (was_reset and not is_gaining):
            break
        # Multipliers are not unique where gap and room are both zero, so the choice can go round
        # in circles. Before giving up, let all such units move.
        if was_reset := not (has_changed and is_gaining):
            pairs.choose(result.x)
            if (pairs.is_open == solved_with).all():
                break
    return best or last or result
