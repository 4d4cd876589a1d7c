"""Put each control on one of its steps, and solve again for everything else."""

import time
from copy import copy

import numpy as np

import nlpipm
from nlpipm import Options, Result, Status
from powerflow_models.analyses.diagnosis.inquiry import Findings
from powerflow_models.model.formulation import Opf
from powerflow_models.network.controls import per_unit
from powerflow_models.network.elements import Vector
from powerflow_models.network.relaxations import Diagnosis

_MOST_FAILURES = 12
"""More tries find steps for more of the cases that have little room, and take longer to give up."""
_PATIENCE = 60
"""Iterations for one try. From a start this near, one that needs more seldom has a solution."""


def rounded(found: Findings, options: Options, began: float) -> Findings:
    """All are rounded at once if that leaves a solution. Otherwise those nearest to a step go
    first, so that the rest can make up for them. This is a heuristic, not a search of all steps."""
    opf, last, results = found.opf, found.results[-1], list(found.results)
    steps, continuous = _steps(opf), last.objective
    count, failures = len(steps), 0
    while steps:
        choices = {at: _nearest(settings, last.x[at]) for at, settings in steps.items()}
        order = sorted(choices, key=lambda at: _doubt(choices[at], last.x[at]))[: count or 1]
        # With a count of 0, even the surest has failed on its nearest step: try its other one.
        trial = _pinned(opf, {at: choices[at][0 if count else -1] for at in order})
        results.append(result := _solve(trial, last, options, began))
        if result.success:
            opf, last, count = trial, result, max(len(order), (len(steps) - len(order)) // 2)
            steps = {at: steps[at] for at in steps.keys() - order}
        elif result.status in (Status.STOPPED, Status.TIME_LIMIT):
            return Findings(trial, tuple(results))
        elif count and (failures := failures + 1) < _MOST_FAILURES:
            count = len(order) // 2
        else:
            cause = (
                "no operating point was found with every control on a step; between the steps "
                f"there is one, with the objective {continuous:.8g}"
            )
            return Findings(trial, tuple(results), Diagnosis(cause=cause, proven=False))
    return Findings(opf, tuple(results))


def _steps(opf: Opf) -> dict[int, Vector]:
    """The values that each variable with steps can take."""
    model = opf.problem.model
    return {
        variable: device.steps() * per_unit(kind, model.network.base_mva)
        for kind, devices in model.devices.items()
        for variable, device in zip(model.variables[kind].indices.tolist(), devices, strict=True)
        if device.steps
    }


def _nearest(settings: Vector, value: float) -> Vector:
    """The two nearest, in order."""
    return settings[np.argsort(np.abs(settings - value))[:2]]


def _doubt(nearest: Vector, value: float) -> float:
    """The share of a step by which rounding moves a value."""
    return abs(nearest[0] - value) / (np.ptp(nearest) or np.inf)


def _pinned(opf: Opf, values: dict[int, float]) -> Opf:
    problem = copy(opf.problem)
    problem.lower, problem.upper = problem.lower.copy(), problem.upper.copy()
    problem.lower[list(values)] = problem.upper[list(values)] = list(values.values())
    return opf._replace(problem=problem)


def _solve(opf: Opf, start: Result, options: Options, began: float) -> Result:
    limits = {
        "time_limit": max(options.time_limit - (time.perf_counter() - began), 0),
        "max_iterations": min(options.max_iterations, _PATIENCE),
    }
    return nlpipm.solve(opf.problem, warm_start=start, **vars(options) | limits)
