"""Put each control on one of its steps, and solve again for everything else.

The nearest steps are tried first. Where they leave no solution, a price pulls each control towards
its step instead. One that does not get there is given the step on its other side, and a higher
price, until all arrive. This is a heuristic: other steps may cost less.
"""

from copy import copy

import numpy as np

import nlpipm
from nlpipm import Options, Result, Status
from nlpipm.arrays import largest
from powerflow_models.analyses.diagnosis.infeasibility import Findings, time_left
from powerflow_models.model.builder import Rows
from powerflow_models.model.formulation import Opf
from powerflow_models.model.nlp import OpfProblem
from powerflow_models.network.controls import per_unit
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.network.relaxations import Diagnosis

_MOST_PULLS = 30
"""More find steps for more of the cases that have little room, and take longer to give up."""
_PATIENCE = 30
"""Iterations for a solve on fixed steps. From so near, one that needs more has seldom an answer."""
_PRICE_GROWTH = 3.0
"""More makes a control displace its neighbours sooner, but spoils the scaling sooner too."""
_ARRIVED = 1e-5  # per unit


def rounded(found: Findings, options: Options, began: float) -> Findings:
    opf, last = found.opf, found.results[-1]
    variables, steps = _steps(opf)
    if not steps:
        return found
    results, continuous = list(found.results), last.objective

    def solve(problem: OpfProblem, most: int = Options.max_iterations) -> Result:
        left, most = time_left(options, began), min(options.max_iterations, most)
        limited = vars(options) | {"time_limit": left, "max_iterations": most}
        results.append(nlpipm.solve(problem, warm_start=last, **limited))
        return results[-1]

    targets = np.array([_nearest(*each) for each in zip(steps, last.x[variables], strict=True)])
    prices = np.full(len(steps), largest(opf.problem.derivatives(last.x)[0]) or 1.0)
    astray = np.empty(0, np.intp)
    for _ in range(_MOST_PULLS):
        if not len(astray):
            pinned = opf._replace(problem=_bounded(opf.problem, variables, targets, targets))
            on_steps = solve(pinned.problem, _PATIENCE)
            if on_steps.success or on_steps.status in (Status.STOPPED, Status.TIME_LIMIT):
                return Findings(pinned, tuple(results))
        last = solve(_pulled(opf.problem, variables, targets, last.x, prices))
        if not last.success:
            break
        values = last.x[variables]
        astray = np.flatnonzero(np.abs(values - targets) > _ARRIVED)
        for at in astray:
            beyond = steps[at][(steps[at] - targets[at]) * (values[at] - targets[at]) > 0]
            targets[at] = _nearest(beyond, values[at]) if len(beyond) else targets[at]
        prices[astray] *= _PRICE_GROWTH
    cause = (
        "no operating point was found with every control on a step; between the steps there is "
        f"one, with the objective {continuous:.8g}"
    )
    is_over = last.status in (Status.STOPPED, Status.TIME_LIMIT)
    diagnosis = None if is_over else Diagnosis(cause=cause, proven=False)
    return Findings(opf, tuple(results), diagnosis)


def _steps(opf: Opf) -> tuple[Indices, list[Vector]]:
    """The variables that have steps, and the values that each can take."""
    model = opf.problem.model
    steps = {
        variable: device.steps() * per_unit(kind, model.network.base_mva)
        for kind, devices in model.devices.items()
        for variable, device in zip(model.indices(kind).tolist(), devices, strict=True)
        if device.steps
    }
    return np.array(list(steps), np.intp), list(steps.values())


def _nearest(settings: Vector, value: float) -> float:
    return settings[np.abs(settings - value).argmin()]


def _bounded(problem: OpfProblem, variables: Indices, lower: Vector, upper: Vector) -> OpfProblem:
    problem = copy(problem)
    problem.lower, problem.upper = problem.lower.copy(), problem.upper.copy()
    problem.lower[variables], problem.upper[variables] = lower, upper
    return problem


def _pulled(
    problem: OpfProblem, variables: Indices, targets: Vector, x: Vector, prices: Vector
) -> OpfProblem:
    """Each variable stays on its present side of its target, so that its distance is linear."""
    above = x[variables] >= targets
    model, cost = copy(problem.model), problem.model.cost
    model.cost = Rows(cost.constant.copy(), list(cost.linear), cost.terms)
    slopes = np.where(above, prices, -prices)
    model.cost.add_linear(0, variables, slopes)
    model.cost.constant -= slopes @ targets
    lower = np.where(above, targets, np.minimum(problem.lower[variables], targets))
    upper = np.where(above, np.maximum(problem.upper[variables], targets), targets)
    return _bounded(OpfProblem(model), variables, lower, upper)
