"""The further solves that follow a failed one."""

import time
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import nlpipm
from nlpipm import Iteration, Options, Result, Status
from powerflow_models.diagnosis.elastic import elastic_opf, penalised_opf, pulled_towards
from powerflow_models.diagnosis.findings import EXACT, Diagnosis, Relaxation
from powerflow_models.diagnosis.slacks import NEGLIGIBLE, relaxations
from powerflow_models.formulation import Opf
from powerflow_models.network import Vector
from powerflow_models.problem import OpfProblem
from powerflow_models.seed import planted, seed_of

_ROUGH, _FINE = 1e-4, 1e-6
"""The tolerances of the first elastic solve, and of those that refine it."""
_MOST_REFINEMENTS = 5
_STOPPED = "Stopped by the callback."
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
    inquiry = _Inquiry(opf, options, proof, began, [failed] if failed else [])
    if not search:  # only the start is wanted, to fill the tables
        return inquiry.infeasible(opf, inquiry.solve(opf.problem, max_iterations=0))

    elastic = elastic_opf(opf)
    least = inquiry.least_violation(elastic.problem)
    if not least.success:
        return inquiry.undecided(failed, least) if failed else inquiry.infeasible(elastic, least)

    changes = _changes(elastic, least)
    if any(change.kind in EXACT for change in changes):  # their margin must come from the limits
        roomy = elastic_opf(opf, with_room=True)
        if (again := inquiry.least_violation(roomy.problem)).success:
            return inquiry.infeasible(roomy, again, _changes(roomy, again))
    if changes or proof:
        return inquiry.infeasible(elastic, least, changes)

    resumed = inquiry.resume(elastic.problem, least)
    if resumed.status is not Status.INFEASIBLE:
        return inquiry.report(opf, resumed)
    return inquiry.infeasible(elastic, least, _changes(elastic, least, negligible=_FINE))


@dataclass
class _Inquiry:
    opf: Opf
    options: Options
    proof: str | None
    began: float
    results: list[Result]
    is_stopped: bool = False

    def solve(self, problem: OpfProblem, **changes: Any) -> Result:
        """The user's limits, and a callback's wish to stop, hold for all the solves together."""
        options, elapsed = self.options, time.perf_counter() - self.began
        changes |= {"callback": self._relay, "time_limit": max(options.time_limit - elapsed, 0)}
        if self.is_stopped:
            changes["max_iterations"] = 0
        elif options.max_iterations != Options.max_iterations:
            spent = sum(result.iterations for result in self.results)
            changes.setdefault("max_iterations", max(options.max_iterations - spent, 0))
        result = nlpipm.solve(problem, **vars(options) | changes)
        if self.is_stopped and result.status is Status.ITERATION_LIMIT:
            result = replace(result, status=Status.STOPPED, message=_STOPPED)
        self.results.append(result)
        return result

    def _relay(self, row: Iteration, x: Vector) -> bool:
        self.is_stopped = bool(self.options.callback and self.options.callback(row, x))
        return self.is_stopped

    def least_violation(self, elastic: OpfProblem) -> Result:
        """The pull could itself hold a limit passed, so its centre follows until that is over."""
        last = self.solve(pulled_towards(elastic.x0, elastic), stop="kkt", tolerance=_ROUGH)
        for _ in range(_MOST_REFINEMENTS):
            if not last.success:
                break
            before = elastic.values(last.x)[0]
            problem = pulled_towards(last.x, elastic)
            last = self.solve(problem, stop="kkt", tolerance=_FINE, warm_start=last)
            if not NEGLIGIBLE < elastic.values(last.x)[0] < 0.9 * before:
                break
        return last

    def resume(self, elastic: OpfProblem, feasible: Result) -> Result:
        """Solve a case that is feasible after all, if only just. Prices in place of its branch
        limits give the iterates room; the verdict still comes from the real problem."""
        problem, penalised = copy(self.opf.problem), penalised_opf(self.opf)
        problem.x0 = planted(seed_of(elastic, feasible), problem).x
        near = self.solve(penalised)
        warm = planted(seed_of(penalised, near), problem) if near.success else None
        return self.solve(problem, warm_start=warm, initial_barrier=1e-2, initial_slack=1e-2)

    def undecided(self, failed: Result, least: Result) -> Findings:
        """The elastic problem has no answer either, so the real one has the last word."""
        if least.status in (Status.STOPPED, Status.TIME_LIMIT):
            self.results[0] = failed = replace(failed, status=least.status, message=least.message)
        elif failed.status is Status.STOPPED:  # cut short in vain, so it now runs its course
            failed = self.solve(self.opf.problem)
        if failed.status is Status.INFEASIBLE:
            return self.infeasible(self.opf, failed)
        return self.report(self.opf, failed)

    def infeasible(self, opf: Opf, at: Result, changes: tuple[Relaxation, ...] = ()) -> Findings:
        cause, proven = self.proof or _NO_POINT, bool(self.proof)
        return self.report(opf, at, Diagnosis(cause=cause, proven=proven, relaxations=changes))

    def report(self, opf: Opf, at: Result, diagnosis: Diagnosis | None = None) -> Findings:
        others = (result for result in self.results if result is not at)
        return Findings(opf, (*others, at), diagnosis)


def _changes(elastic: Opf, at: Result, negligible: float = NEGLIGIBLE) -> tuple[Relaxation, ...]:
    found = relaxations(elastic.problem.model, at.x, with_margin=True, negligible=negligible)
    return elastic.switched_off + found
