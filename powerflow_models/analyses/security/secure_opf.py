"""The way in: read the outages, solve the plain OPF, search, and put the answer together."""

import math
import time
from numbers import Real
from typing import Any, NoReturn

from nlpipm import Options, Solver
from powerflow_models.analyses.contingencies import chosen_outages
from powerflow_models.analyses.opf import TOLERANCE, OpfSolution, solve_built
from powerflow_models.analyses.outage_sweep import Sweep
from powerflow_models.analyses.security.dispatcher import Dispatcher, Verdict
from powerflow_models.analyses.security.search import Search
from powerflow_models.io import CaseSource, load_case
from powerflow_models.io.atomic import remembering_inputs
from powerflow_models.io.unit_tables import with_weights
from powerflow_models.model.formulation import Formulation, build_opf
from powerflow_models.network.conventions import emergency_ratings, responding, with_nominal_ratings
from powerflow_models.pools.contract import Progress
from powerflow_models.pools.spread import check_resources
from powerflow_models.results.outages import OutageResults
from powerflow_models.results.secure import SecureResults, Security


class SecureSolution(SecureResults, OpfSolution):
    """What `solve_secure_opf` returns.

    If no dispatch survives every outage, the status is `infeasible`, and all else describes the
    one that violates the limits least.
    """

    def derivative(self, of: str, by: str, weights: Any = None) -> NoReturn:
        raise ValueError("a secure dispatch has no derivatives; only a plain OPF has")


@remembering_inputs
def solve_secure_opf(
    case: CaseSource,
    outages: Any = None,
    *,
    only: Any = None,
    response: str = "proportional",
    weights: Any = None,
    emergency: float | None = None,
    redispatch: float | None = None,
    model: str = "ac",
    objective: str = "cost",
    bids: Any = None,
    dc_lines: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> SecureSolution:
    """Find the cheapest dispatch that keeps every limit after each outage.

    redispatch: the share of Pmax - Pmin by which each unit may move after an outage, when its
        voltage set-point is free too. Without it, or at 0, the dispatch is preventive.

    `outages`, `only`, `response`, `weights`, `emergency`, `workers`, `scheduler` and `progress` are
    as in `analyse_contingencies`, and the others as in `solve_opf`. `time_limit` is for the whole
    search.
    """
    redispatch = 0.0 if redispatch is None else redispatch
    if not isinstance(redispatch, Real) or not 0 <= redispatch < math.inf:
        raise ValueError(f"redispatch must be a share from 0, such as 0.05, not {redispatch!r}")
    check_resources(workers, scheduler)
    case = with_weights(with_nominal_ratings(load_case(case)), weights)
    began = time.perf_counter()
    asked = Options(tolerance=options.get("tolerance", TOLERANCE), stop=options.get("stop", "kkt"))
    # A looser answer would violate its limits by more than the analysis allows.
    tolerance = min(asked.tolerance, TOLERANCE)
    with Solver(**options | {"tolerance": tolerance, "stop": "kkt"}) as solver:
        formulation = Formulation(model=model, objective=objective, bids=bids, dc_lines=dc_lines)
        opf = build_opf(case, formulation, presolve=False)
        network = responding(opf.problem.model.network, opf.case, response)
        rating = emergency_ratings(opf.case, network, emergency)
        rule = Sweep(network, rating, q_limits=response == "governor" and model == "ac")
        chosen = chosen_outages(outages, only, opf.case, network)
        plain = solve_built(opf, solver, began=began)

        sharing = {"workers": workers, "scheduler": scheduler, "progress": progress}
        dispatcher = Dispatcher(
            opf, plain.result, solver, chosen, rule, redispatch, began, **sharing
        )
        search = Search(dispatcher)
        first, best = search.run() if plain.success else (Verdict(dispatcher.plain, []),) * 2

    dispatch, limits = best.dispatch, dispatcher.quantities.limits
    if plain.success:
        others = [*plain._results, *dispatcher.results]
        results = (*(each for each in others if each.history is not dispatch.result.history),)
        solution = SecureSolution(opf, (*results, dispatch.result), 0.0)
        before = limits.values(dispatch.sweep.flows.base.readings())
    else:
        solution = SecureSolution(plain._opf, plain._results, 0.0, plain.diagnosis)
        chosen, before = [], limits.bound * math.nan
    solution.emergency, solution.redispatch = emergency, float(redispatch)
    solution.response = response
    solution.plain_objective, solution.analyses = plain.objective, dispatcher.analyses
    solution.violation = best.violation * network.base_mva
    solution.plain_violation = first.violation * network.base_mva
    found = OutageResults(opf.case, chosen, best.findings, limits, before)
    solution.seconds = time.perf_counter() - began
    solution._conclude(
        Security(
            found,
            dispatcher.quantities,
            dispatch.priced,
            dispatch.moves,
            dispatch.is_exact,
            dispatcher.failure,
        )
    )
    return solution
