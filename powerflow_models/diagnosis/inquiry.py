"""The further solves that follow a failed one."""

import time
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import nlpipm
from nlpipm import Options, Result, Status
from powerflow_models.diagnosis.elastic import elastic_opf
from powerflow_models.diagnosis.findings import Diagnosis, Relaxation
from powerflow_models.diagnosis.slacks import relaxations
from powerflow_models.formulation import Opf
from powerflow_models.problem import OpfProblem

# The usual barrier would first push thousands of slacks away from the zero they end at.
_ELASTIC: dict[str, Any] = {"stop": "kkt", "tolerance": 1e-7, "initial_barrier": 1e-2}
_NO_POINT = "no operating point was found that meets every limit"


class Findings(NamedTuple):
    opf: Opf
    results: tuple[Result, ...]
    """Every solve. The last is of `opf`, and is the one to report."""
    diagnosis: Diagnosis | None = None


def inquire(
    opf: Opf,
    options: Options,
    proof: str | None,
    failed: Result | None,
    began: float,
    *,
    search: bool,
) -> Findings:
    """Follow up either a `proof` of infeasibility or a `failed` solve."""
    results = [failed] if failed else []

    def solve(problem: OpfProblem, **changes: Any) -> Result:
        # Limits that the user set hold for all the solves together.
        left: dict[str, Any] = {
            "time_limit": max(options.time_limit - (time.perf_counter() - began), 0)
        }
        if options.max_iterations != Options.max_iterations:
            spent = sum(result.iterations for result in results)
            left["max_iterations"] = max(options.max_iterations - spent, 0)
        results.append(nlpipm.solve(problem, **vars(options) | left | changes))
        return results[-1]

    def infeasible(at: Opf, changes: tuple[Relaxation, ...] = ()) -> Findings:
        found = Diagnosis(cause=proof or _NO_POINT, proven=bool(proof), relaxations=changes)
        return Findings(at, tuple(results), found)

    if not search:
        solve(opf.problem, max_iterations=0)  # only for the start, to fill the tables
        return infeasible(opf)

    elastic = elastic_opf(opf)
    least = solve(elastic.problem, **_ELASTIC)
    if not least.success:
        if failed is None:
            return infeasible(elastic)
        if least.status in (Status.STOPPED, Status.TIME_LIMIT):
            results[:] = least, replace(failed, status=least.status, message=least.message)
        elif failed.status is Status.STOPPED:  # cut short in vain, so it now runs its course
            solve(opf.problem)
        else:
            results.reverse()
        if results[-1].status is Status.INFEASIBLE:
            return infeasible(opf)
        return Findings(opf, tuple(results))

    model = elastic.problem.model
    changes = elastic.switched_off + relaxations(model, least.x, with_margin=True)
    if any(change.kind == "load" for change in changes):
        # Shedding more can do harm, so the margin of these amounts must come from the limits.
        roomy = elastic_opf(opf, with_room=True)
        if (again := solve(roomy.problem, **_ELASTIC)).success:
            found = relaxations(roomy.problem.model, again.x, with_margin=True)
            return infeasible(roomy, roomy.switched_off + found)
        results[-2:] = again, least
    if changes or proof:
        return infeasible(elastic, changes)

    # The case is feasible after all, or very nearly, so the real solve resumes from there.
    resumed = solve(
        _starting_at(opf.problem, elastic.problem, least), initial_barrier=1e-2, initial_slack=1e-2
    )
    if resumed.status is not Status.INFEASIBLE:
        return Findings(opf, tuple(results))
    results[-2:] = resumed, least
    slight = relaxations(model, least.x, with_margin=True, negligible=_ELASTIC["tolerance"])
    return infeasible(elastic, slight)


def _starting_at(problem: OpfProblem, elastic: OpfProblem, point: Result) -> OpfProblem:
    moved = copy(problem)
    moved.x0 = problem.x0.copy()
    for name, block in problem.model.variables.items():
        if name in elastic.model.variables:
            moved.x0[block.indices] = point.x[elastic.model.variables[name].indices]
    return moved
