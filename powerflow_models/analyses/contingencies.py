"""The power flow after each outage, at the case's own dispatch."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from powerflow_models.analyses.outage_sweep import Sweep
from powerflow_models.analyses.power_flow import PowerFlowSolution, flow_network, solve_power_flow
from powerflow_models.case import Branch, Bus, BusType, Case, DcLine, Gen, snapshot
from powerflow_models.flow_solvers.newton_raphson import Flow
from powerflow_models.io import CaseSource, load_case
from powerflow_models.io.atomic import remembering_inputs
from powerflow_models.io.outage_file import read_outages
from powerflow_models.io.unit_tables import with_weights
from powerflow_models.network.conventions import (
    emergency_ratings,
    name_placeholders,
    with_nominal_ratings,
)
from powerflow_models.network.elements import Indices, Network
from powerflow_models.network.outages import NoOutageError, Outage, every_outage, selected
from powerflow_models.network.relaxations import listed
from powerflow_models.network.validation import place_of, warn
from powerflow_models.network.violations import SLIGHT, UNMET
from powerflow_models.output.formats import Solution
from powerflow_models.output.schedule_files import ScheduleContingencies, ScheduleSolution
from powerflow_models.pools.contract import Progress
from powerflow_models.pools.spread import check_resources
from powerflow_models.results.contingencies import ContingencyResults
from powerflow_models.results.outages import OutageResults


class ContingencyAnalysis(ContingencyResults, Solution):
    """The status is `optimal` where every outage has a result, whatever that is."""

    _sweep: Sweep

    def after(self, index: int) -> PowerFlowSolution:
        """The whole state after the outage in this row of `outages`, from 0.

        Its `case` has what is lost or cut off switched off, and is dispatched at that state.
        """
        outage = self._results.outages[index]
        flow = self._sweep.flows.after(outage)
        case = _case_at(self.case, outage, flow)
        if not flow.status.success:
            return PowerFlowSolution(case, flow, 0.0, self.q_limits, distributed_slack=True)
        options: dict[str, Any] = {"dc_lines": bool(len(self._network.dc_lines))}
        if any((flow.readings().get(kind, np.zeros(1)) > SLIGHT).any() for kind in UNMET):
            options |= {"response": "governor", "q_limits": False}
        return solve_power_flow(case, model=self.model, **options)

    def __repr__(self) -> str:
        return f"<ContingencyAnalysis of {self.case.name}: {self.message}>"


@remembering_inputs
def analyse_contingencies(
    case: CaseSource,
    outages: Any = None,
    *,
    only: Any = None,
    response: str = "proportional",
    weights: Any = None,
    emergency: float | None = None,
    model: str = "ac",
    q_limits: bool = True,
    dc_lines: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> ContingencyAnalysis:
    """Solve the "ac" or "dc" power flow after each outage, and rank the limits that are violated.

    outages: a file, DataFrame or list of dicts with `branch` and `generator`, rows of the case
        from 1. By default, each branch and each generator in service.
    only: rules that an outage must all meet, such as "lines,connected,kv>=220".
    response: "proportional" shares an imbalance by Pmax - Pmin, whatever the limits. "governor"
        shares it by participation factors, and stops each unit at its limits.
    weights: a table of `generator` and `weight`, which says who responds and how much.
    emergency: what a branch may carry after an outage, as a multiple of rateA; by default rateC.
    q_limits: if False, voltages are held, and reactive power beyond a limit is a violation.
    workers: how many processes; by default one a core, if the work is long enough.
    scheduler: the address of a Dask scheduler, to use its workers instead.
    progress: called with the number of outages that are done, and their total.
    """
    check_resources(workers, scheduler)
    case = with_weights(with_nominal_ratings(load_case(case)), weights)
    began = time.perf_counter()
    network = flow_network(case, model, dc_lines, response)
    case, q_limits = snapshot(case), bool(q_limits) and model == "ac"
    sweep = Sweep(network, emergency_ratings(case, network, emergency), q_limits)
    chosen, base = chosen_outages(outages, only, case, network), sweep.flows.base
    analysis = ContingencyAnalysis(case, base, 0.0, q_limits, distributed_slack=True)
    chosen = chosen if analysis.success else []
    found = sweep.findings(chosen, {}, workers=workers, scheduler=scheduler, progress=progress)
    results = OutageResults(case, chosen, found, sweep.limits, sweep.limits.values(base.readings()))
    analysis._sweep = sweep
    analysis._conclude(results, emergency, time.perf_counter() - began)
    return analysis


@remembering_inputs
def analyse_schedule_contingencies(
    schedule: ScheduleSolution, outages: Any = None, **options: Any
) -> ScheduleContingencies:
    """Analyse each period at its own dispatch, with the options of `analyse_contingencies`.

    Storage keeps its scheduled power. `progress` counts periods.
    """
    if not isinstance(schedule, ScheduleSolution):
        raise TypeError(f"expected what solve_schedule returns, not {type(schedule).__name__}")
    if not schedule.success:
        raise ValueError(f"the schedule has no dispatch to study: {schedule.headline}")
    first, periods = schedule.periods[0].to_case(), schedule.periods
    outages = None if outages is None else read_outages(outages, first)
    weighted = with_weights(first, options.pop("weights", None))
    report, empty = options.pop("progress", None) or (lambda *_: None), []
    only = options.pop("only", None)
    has_lines = bool(schedule.equipment["dc_lines"].in_service.any())
    options.setdefault("model", schedule.model)
    options.setdefault("dc_lines", has_lines)

    def analyses() -> Iterator[ContingencyAnalysis]:
        for done, period in enumerate(periods):
            report(done, len(periods))
            case = period.to_case()
            if weighted is not first:
                case.fields["slack_weights"] = weighted.fields["slack_weights"]
            try:
                yield analyse_contingencies(case, outages, only=only, **options)
            except NoOutageError as error:  # all that the rules choose is off in this period
                empty.append(error)
                yield analyse_contingencies(case, [], **options)
        report(len(periods), len(periods))

    found = ScheduleContingencies(schedule, analyses())
    if len(empty) == len(periods):
        raise empty[0]
    return found


def chosen_outages(source: Any, only: Any, case: Case, network: Network) -> list[Outage]:
    """Those of a file or a table, or without one every single outage, that meet the rules."""
    name_placeholders(case, network)
    if source is None:
        return selected(every_outage(network), only, case, network)
    outages = selected(read_outages(source, case), only, case, network)
    idle = [each.described(case) for each in outages if not any(map(len, each.positions(network)))]
    if idle:
        remark = "already out of service, so its loss changes nothing"
        warn(place_of(case), f"{remark}: {listed(idle, 3)}")
    return outages


def _case_at(given: Case, outage: Outage, flow: Flow) -> Case:
    """A copy whose plain power flow is this one."""
    case, system, state = given.copy(), flow.system, flow.state
    network, live = system.network, system.balancing.energised
    case.branch[list(outage.branches), Branch.STATUS] = 0
    case.gen[list(outage.generators), Gen.STATUS] = 0
    for name in ("remote_control", "flow_q_rule", "flow_slack"):
        case.fields.pop(name, None)
    if not live.any():
        return case

    def fill(table: str, rows: Indices, columns: dict[int, Any]) -> None:
        setattr(case, table, values := np.asarray(getattr(case, table), np.float64))
        for column, value in columns.items():
            values[rows, column] = value

    kinds = np.where(system.held, BusType.PV, BusType.PQ)
    kinds[system.balancing.held_angles] = BusType.REFERENCE
    fill("bus", network.buses.rows, {Bus.TYPE: np.where(live, kinds, BusType.ISOLATED)})
    base, units, lines, vm = network.base_mva, network.generators, network.dc_lines, state.vm
    fill("bus", network.buses.rows, {Bus.VM: vm, Bus.VA: np.degrees(state.va)})
    fill(
        "gen", units.rows, {Gen.PG: state.pg * base, Gen.QG: state.qg * base, Gen.VG: vm[units.bus]}
    )
    if len(lines):
        fill("dcline", lines.rows, {DcLine.PF: state.dc_pf * base})
        fill("dcline", lines.rows, {DcLine.VF: vm[lines.from_bus], DcLine.VT: vm[lines.to_bus]})
    return case
