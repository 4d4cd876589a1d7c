"""Solve an OPF: build it, run the engine, and look for the reason if that finds no solution."""

import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nlpipm import Options, Result, Solver, Start, Status
from powerflow_models.analyses.derivatives import Derivatives
from powerflow_models.analyses.diagnosis.infeasibility import (
    Findings,
    diagnose_failure,
    time_left,
    watched_solve,
)
from powerflow_models.analyses.rounding import rounded
from powerflow_models.analyses.saved_start import load_start
from powerflow_models.io import CaseSource, load_case
from powerflow_models.io.atomic import keeping_originals, remembering_inputs
from powerflow_models.io.unit_tables import read_rates
from powerflow_models.model.builder import Piece
from powerflow_models.model.formulation import Formulation, Opf, build_opf
from powerflow_models.model.pieces.angle_limits import is_wound
from powerflow_models.network.elements import Vector
from powerflow_models.network.supply import plain_cause
from powerflow_models.output.formats import Solution
from powerflow_models.results.opf import OpfResults

TOLERANCE = 1e-6


class OpfSolution(OpfResults, Solution):
    """What `solve_opf` returns."""

    def derivative(self, of: str, by: str, weights: ArrayLike | None = None) -> Vector:
        """How a column of the results moves with one of the case, while the same limits bind.

        of: such as "generators.pg" or "buses.lmp". The array has a row for each of its rows.
        by: such as "buses.pd" or "branches.rate_a". The array has a column for each of its rows.
        weights: one for each of `of`. This gives the derivative of their weighted sum, which takes
            only one solve. A matrix gives several sums.

        All is in the tables' own units. A derivative that does not exist is NaN, with a warning.
        """
        if not self.success:
            raise ValueError(f"there are no derivatives, as the status is {self.status}")
        return self._derivatives(of, by, weights)

    def marginal_emissions(self, rates: Any) -> Vector:
        """The t/h that one more MW of load at each bus adds, with the dispatch optimal again.

        rates: in t/MWh, as a table of `generator` and `rate`, or one for each row of `generators`.
        """
        if np.ndim(rates) != 1 or isinstance(next(iter(rates), 0), Mapping):
            with keeping_originals() as files:
                rates = read_rates(rates, len(self.case.gen))
            self._inputs += tuple(files)
        return self.derivative("generators.pg", "buses.pd", rates)

    @cached_property
    def _derivatives(self) -> Derivatives:
        return Derivatives(self)

    def __getstate__(self) -> dict[str, Any]:
        """Factors cannot be copied or sent."""
        return {name: value for name, value in vars(self).items() if name != "_derivatives"}


@remembering_inputs
def solve_opf(
    case: CaseSource,
    *,
    method: str = "wmcc",
    backend: str | None = None,
    tolerance: float = TOLERANCE,
    stop: str = "kkt",
    model: str = "ac",
    start: str = "smooth",
    objective: str = "cost",
    flow_limit: str | None = None,
    dc_lines: bool = True,
    soft_limits: bool | Mapping[str, float] = False,
    pieces: Sequence[Piece] = (),
    bids: Any = None,
    taps: bool | tuple[float, float] = False,
    shifters: bool | float = False,
    shunts: bool = False,
    round_to_steps: bool = False,
    tap_step: float = Formulation.tap_step,
    shift_step: float = Formulation.shift_step,
    hold_dispatch: bool = False,
    hold_voltages: bool = False,
    diagnose: bool = True,
    warm_start: OpfSolution | str | os.PathLike[str] | None = None,
    **options: Any,
) -> OpfSolution:
    """Solve the optimal power flow of a case, or of anything that `load_case` takes.

    model: "ac", or "dc" for MATPOWER's linear model of active power alone.
    start: "smooth", "powerflow" (the paper's) or "case" (the values in the tables).
    objective: "cost" in $/h, or "losses" in MW.
    flow_limit: what rateA limits: "apparent" power, "active" power or "current". The default is
        the first, unless the case says otherwise, as one from pandapower does.
    soft_limits: True, or prices by kind, to violate limits and shed load rather than fail.
    pieces: functions that add variables, constraints and costs to the `Model`.
    bids: a table of `generator`, `schedule`, `up_price` and `down_price`. The objective is then
        the cost of the moves from that schedule.
    taps, shifters: free the ratios within (low, high), and the shifts within so many degrees.
        True frees those for which the case has ranges, as `shunts` does its switched shunts.
    round_to_steps: put those on their steps and solve again. `tap_step` and `shift_step` serve
        where the case gives none.
    hold_dispatch, hold_voltages: keep Pg, except at the references, and Vg as the case has them.
    diagnose: whether to look, with further solves, for the changes that an infeasible case needs.
    warm_start: a solution of a similar case to start from, or a file that one was saved to.

    The other options are those of `nlpipm.Options`. Bad data raises `CaseError`.
    """
    case = load_case(case)
    began = time.perf_counter()
    formulation = Formulation(
        model=model,
        start=start,
        objective=objective,
        flow_limit=flow_limit,
        dc_lines=dc_lines,
        soft_limits=soft_limits,
        pieces=pieces,
        bids=bids,
        taps=taps,
        shifters=shifters,
        shunts=shunts,
        round_to_steps=round_to_steps,
        tap_step=tap_step,
        shift_step=shift_step,
        hold_dispatch=hold_dispatch,
        hold_voltages=hold_voltages,
    )
    options |= {"method": method, "backend": backend, "tolerance": tolerance, "stop": stop}
    with Solver(**options) as solver:
        opf, first = build_opf(case, formulation), None
        if warm_start is not None:
            first = load_start(warm_start, opf)
        return solve_built(opf, solver, warm_start=first, diagnose=diagnose, began=began)


def solve_built(
    opf: Opf,
    solver: Solver,
    *,
    warm_start: Result | Start | None = None,
    diagnose: bool = True,
    began: float | None = None,
) -> OpfSolution:
    """`began` is the `time.perf_counter()` that `seconds` and the time limit count from."""
    began = time.perf_counter() if began is None else began
    found = _find(opf, solver, warm_start, diagnose, began)
    model, last = found.opf.problem.model, found.results[-1]
    if found.opf.presolved and last.success and is_wound(model.network, last.x[model.va]):
        whole = build_opf(opf.case, opf.formulation, presolve=False)
        again = _find(whole, solver, None, diagnose, began)
        found = again._replace(results=found.results + again.results)
    if opf.formulation.round_to_steps and found.results[-1].success and not found.diagnosis:
        found = rounded(found, solver.options, began)
    results = found.results
    if tie_break := found.opf.problem.model.tie_break:
        objective = results[-1].objective - float(tie_break.values(results[-1].x)[0])
        results = (*results[:-1], replace(results[-1], objective=objective))
    return OpfSolution(found.opf, results, time.perf_counter() - began, found.diagnosis)


def _find(
    opf: Opf, solver: Solver, warm_start: Result | Start | None, diagnose: bool, began: float
) -> Findings:
    proof, result = _proof(opf), None
    if not proof:
        given: Any = {"warm_start": warm_start, "time_limit": time_left(solver.options, began)}
        if diagnose:
            result, cut_short = watched_solve(solver, opf.problem, **given)
        else:
            result, cut_short = solver.solve(opf.problem, **given), False
        if not diagnose or not (cut_short or _may_be_infeasible(result, solver.options)):
            return Findings(opf, (result,))
    start = None if warm_start is None else warm_start.x
    return diagnose_failure(opf, solver.options, proof, result, began, search=diagnose, start=start)


def _proof(opf: Opf) -> str | None:
    """Soft limits and custom pieces can bring power that the sums know nothing of."""
    prices = opf.formulation.prices
    if opf.formulation.pieces or "load" in prices or "generation" in prices:
        return None
    return plain_cause(opf.problem.model.network)


def _may_be_infeasible(result: Result, options: Options) -> bool:
    if result.status is Status.ITERATION_LIMIT:
        return options.has_default_limit
    return result.status in (Status.INFEASIBLE, Status.NUMERICAL_FAILURE)
