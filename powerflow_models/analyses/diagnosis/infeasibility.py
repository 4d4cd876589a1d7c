"""Notice a solve that is failing, and follow it up with further ones."""

import math
import time
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

import nlpipm
from nlpipm import Iteration, Options, Result, Solver, Status
from powerflow_models.analyses.diagnosis.elastic import elastic_opf, penalised_opf, pulled_towards
from powerflow_models.model.carry_over import map_start, warm_start_of
from powerflow_models.model.formulation import Opf
from powerflow_models.model.nlp import OpfProblem
from powerflow_models.network.elements import Vector
from powerflow_models.network.relaxations import EXACT, Diagnosis, Relaxation
from powerflow_models.network.supply import plain_cause
from powerflow_models.results.slacks import NEGLIGIBLE, relaxations

_PATIENCE = 15
"""Iterations of restoration, in one stretch. A solvable case seldom needs any."""
_ROUGH, _FINE = 1e-4, 1e-6
"""The tolerances of the first elastic solve, and of those that refine it."""
_MOST_REFINEMENTS = 5
_SLIGHT = 0.02  # p.u., over all the limits together
_SECOND_CHANCE = 100  # iterations
_STOPPED = "Stopped by the callback."
_LOST = "The warm start meets every limit, but no optimum was found from it."
_NO_POINT = "no operating point was found that meets every limit"


class Findings(NamedTuple):
    opf: Opf
    results: tuple[Result, ...]
    """Every solve. The last is of `opf`, and is the one to report."""
    diagnosis: Diagnosis | None = None


def time_left(options: Options, began: float) -> float:
    """The user's time limit holds for all the solves together."""
    return max(options.time_limit - (time.perf_counter() - began), 0)


def watched_solve(solver: Solver, problem: OpfProblem, **given: Any) -> tuple[Result, bool]:
    """The result, and whether the solve was cut short because it kept losing feasibility. The
    elastic problem settles such a case far sooner."""
    options, restoring, has_returned, cut_short = solver.options, 0, False, False

    def watch(row: Iteration, x: Vector) -> bool:
        nonlocal restoring, has_returned, cut_short
        if options.callback is not None and options.callback(row, x):
            return True
        restoring += row.restoration
        has_returned |= restoring > 0 and not row.restoration
        cut_short = row.restoration and (has_returned or restoring >= _PATIENCE)
        return cut_short

    vars(watch)["wants_multipliers"] = options.callback is not None
    result = solver.solve(problem, callback=watch, **given)
    return result, cut_short and not result.success


def diagnose_failure(
    opf: Opf,
    options: Options,
    proof: str | None,
    failed: Result | None,
    began: float,
    *,
    search: bool,
    start: Vector | None = None,
) -> Findings:
    """Follow up either a `proof` of infeasibility or a `failed` solve, and its warm `start`."""
    solves = _DiagnosticSolves(opf, options, proof, began, [failed] if failed else [])
    if not search:  # only the start is wanted, to fill the tables
        return solves.infeasible(opf, solves.solve(opf.problem, max_iterations=0))
    if not proof and start is not None and (settled := solves.solve_if_feasible(start)):
        return solves.report(opf, settled)

    elastic = elastic_opf(opf)
    least = solves.least_violation(elastic.problem)
    if not least.success:
        return solves.undecided(failed, least) if failed else solves.infeasible(elastic, least)

    if proof:
        return solves.remedy(elastic, least)
    if solves.changes(elastic, least):
        if failed and failed.status is Status.STOPPED and _is_slight(elastic, least):
            # So near feasibility, the solve that was cut short may yet find a point.
            whole = solves.solve(opf.problem, max_iterations=_SECOND_CHANCE)
            if whole.success or whole.status is Status.STOPPED:
                return solves.report(opf, whole)
        return solves.remedy(elastic, least)

    resumed = solves.resume(elastic.problem, least)
    is_stuck = resumed.status is Status.NUMERICAL_FAILURE
    if resumed.status is Status.INFEASIBLE or (is_stuck and solves.changes(elastic, least, _FINE)):
        return solves.remedy(elastic, least, _FINE)
    return solves.report(opf, resumed)


@dataclass
class _DiagnosticSolves:
    opf: Opf
    options: Options
    proof: str | None
    began: float
    results: list[Result]
    is_stopped: bool = False

    def solve(self, problem: OpfProblem, **changes: Any) -> Result:
        """The user's limits, and a callback's wish to stop, hold for all the solves together."""
        changes |= {"callback": self._relay, "time_limit": time_left(self.options, self.began)}
        changes["max_iterations"] = min(changes.get("max_iterations", math.inf), self._allowed())
        result = nlpipm.solve(problem, **vars(self.options) | changes)
        if self.is_stopped and result.status is Status.ITERATION_LIMIT:
            result = replace(result, status=Status.STOPPED, message=_STOPPED)
        self.results.append(result)
        return result

    def _allowed(self) -> int:
        """The iterations that the next solve may take. The default limit is for each alone."""
        limit = self.options.max_iterations
        if self.is_stopped:
            return 0
        if self.options.has_default_limit:
            return limit
        return max(limit - sum(result.iterations for result in self.results), 0)

    def _relay(self, row: Iteration, x: Vector) -> bool:
        self.is_stopped = bool(self.options.callback and self.options.callback(row, x))
        return self.is_stopped

    def least_violation(self, elastic: OpfProblem) -> Result:
        """The proximal term can keep a limit violated, so recentre it and solve again."""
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
        problem.x0 = map_start(warm_start_of(elastic, feasible), problem).x
        near = self.solve(penalised)
        warm = map_start(warm_start_of(penalised, near), problem) if near.success else None
        return self.solve(problem, warm_start=warm, initial_barrier=1e-2, initial_slack=1e-2)

    def solve_if_feasible(self, start: Vector) -> Result | None:
        """Small slacks keep the iterates near a point that refutes a verdict of infeasibility."""
        violation = _violation(self.opf.problem, start)
        if not violation <= NEGLIGIBLE:  # a remedy leaves out changes up to this size
            return None
        problem = copy(self.opf.problem)
        problem.x0 = start
        result = self.solve(problem, initial_barrier=1e-2, initial_slack=1e-4)
        if not result.success and violation > _FINE:
            return None
        if result.status is Status.INFEASIBLE:
            self.results[-1] = replace(result, status=Status.NUMERICAL_FAILURE, message=_LOST)
        return self.results[-1]

    def undecided(self, failed: Result, least: Result) -> Findings:
        """The elastic problem has no answer either, so the real one has the last word."""
        was_cut_short = failed.status is Status.STOPPED
        is_over = least.status in (Status.STOPPED, Status.TIME_LIMIT)
        if is_over or (was_cut_short and not self._allowed()):
            self.results[0] = failed = replace(failed, status=least.status, message=least.message)
        elif was_cut_short:  # in vain, so it now runs its course
            failed = self.solve(self.opf.problem)
        if failed.status is Status.INFEASIBLE:
            # No proof, as custom pieces or soft limits could bring power, yet the likely cause.
            cause = plain_cause(self.opf.problem.model.network) or _NO_POINT
            return self.report(self.opf, failed, Diagnosis(cause=cause, proven=False))
        return self.report(self.opf, failed)

    def changes(
        self, elastic: Opf, at: Result, negligible: float = NEGLIGIBLE
    ) -> tuple[Relaxation, ...]:
        """What the elastic solution violates, apart from what the user's soft limits allow."""
        found = relaxations(elastic.problem.model, at.x, with_margin=True, negligible=negligible)
        soft = self.opf.problem.model.slacks
        dead = () if self.opf.switched_off else elastic.switched_off
        return dead + tuple(change for change in found if change.kind not in soft)

    def remedy(self, elastic: Opf, least: Result, negligible: float = NEGLIGIBLE) -> Findings:
        changes = self.changes(elastic, least, negligible)
        if any(change.kind in EXACT for change in changes):  # their margin must come from limits
            roomy = elastic_opf(self.opf, with_room=True)
            if (again := self.least_violation(roomy.problem)).success:
                return self.infeasible(roomy, again, self.changes(roomy, again, negligible))
        return self.infeasible(elastic, least, changes)

    def infeasible(self, opf: Opf, at: Result, changes: tuple[Relaxation, ...] = ()) -> Findings:
        cause, proven = self.proof or _NO_POINT, bool(self.proof)
        return self.report(opf, at, Diagnosis(cause=cause, proven=proven, relaxations=changes))

    def report(self, opf: Opf, at: Result, diagnosis: Diagnosis | None = None) -> Findings:
        others = (result for result in self.results if result is not at)
        return Findings(opf, (*others, at), diagnosis)


def _violation(problem: OpfProblem, x: Vector) -> float:
    g, h = np.split(problem.values(x)[1], [problem.structure.equalities])
    return float(np.concatenate([abs(g), h, problem.lower - x, x - problem.upper]).max())


def _is_slight(elastic: Opf, at: Result) -> bool:
    slacks = elastic.problem.model.slacks.values()
    return not elastic.switched_off and sum(at.x[s.variables].sum() for s in slacks) < _SLIGHT
