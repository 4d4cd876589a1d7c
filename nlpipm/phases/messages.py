"""Say in words, and in the user's units, how a solve ended."""

from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.iteration.stopping_tests import KktTest
from nlpipm.options import Options
from nlpipm.result import Status

_MESSAGES = {
    Status.OPTIMAL: "Found a local optimum.",
    Status.ACCEPTABLE: (
        "Found a local optimum to an accuracy of about {accuracy:.0e}, limited by {obstacle}."
    ),
    Status.INFEASIBLE: (
        "Locally infeasible: the violation, at most {violation:.3g} a constraint, cannot be "
        "reduced from here. Check the constraints and bounds; if they are not convex, try "
        "another x0."
    ),
    Status.UNBOUNDED: (
        "The objective falls without limit as x grows. Check its sign, and look for a missing "
        "bound or constraint."
    ),
    Status.ITERATION_LIMIT: (
        "Reached the iteration limit; the best point has a violation of {violation:.3g}. "
        "Try a larger max_iterations or a better x0, and run check_derivatives."
    ),
    Status.TIME_LIMIT: (
        "Reached the time limit; the best point has a violation of {violation:.3g}. "
        "Try a larger time_limit, with this result as the warm_start."
    ),
    Status.STOPPED: "Stopped by the callback.",
    Status.NUMERICAL_FAILURE: (
        "Found no acceptable step; the best point has a violation of {violation:.3g}. "
        "Run check_derivatives, state x_scale, or try a looser tolerance or another x0."
    ),
}


def message(status: Status, problem: ScaledProblem, point: Iterate) -> str:
    text = _MESSAGES[status]
    if status is Status.ACCEPTABLE:
        obstacle = "finite differences" if problem.differences else "round-off"
        accuracy = KktTest(problem, Options(), 1.0).error(point)
        return text.format(accuracy=accuracy, obstacle=obstacle)
    return text if status.success else text.format(violation=problem.users_violation(point))
