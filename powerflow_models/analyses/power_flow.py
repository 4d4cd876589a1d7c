"""The power flow of a case as it is dispatched."""

import math
import time
from numbers import Integral, Real
from typing import Any

from powerflow_models.case import Bus, BusType, Case, Gen, snapshot
from powerflow_models.flow_solvers.bus_types import Slack
from powerflow_models.flow_solvers.newton_raphson import (
    MAX_ITERATIONS,
    TOLERANCE,
    Flow,
    newton_power_flow,
)
from powerflow_models.io import CaseSource, load_case
from powerflow_models.io.atomic import remembering_inputs
from powerflow_models.io.unit_tables import with_weights
from powerflow_models.network.conventions import (
    name_placeholders,
    responding,
    uncrossed,
    with_flow_q_limits,
)
from powerflow_models.network.dc import modelled
from powerflow_models.network.elements import Network
from powerflow_models.network.per_unit import build_network
from powerflow_models.network.validation import convention, place_of, warn
from powerflow_models.output.formats import Solution
from powerflow_models.results.power_flow import PowerFlowResults


class PowerFlowSolution(PowerFlowResults, Solution):
    """The status is `optimal` where the iteration converged, whatever limits are violated."""

    def __repr__(self) -> str:
        return (
            f"<PowerFlowSolution of {self.case.name}: {self.status}, {self.iterations} iterations>"
        )


@remembering_inputs
def solve_power_flow(
    case: CaseSource,
    *,
    model: str = "ac",
    q_limits: bool | None = None,
    distributed_slack: bool = False,
    response: str = "proportional",
    weights: Any = None,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    dc_lines: bool = True,
) -> PowerFlowSolution:
    """Solve the "ac" or "dc" power flow, and list the limits that it violates.

    q_limits: let a voltage go where holding it would take a unit beyond its reactive range.
    distributed_slack: share the imbalance among the units, in proportion to Pmax - Pmin.
    response: "governor" shares it by participation factors, and stops each unit at its limits.
        It turns on `distributed_slack`, and by default `q_limits`.
    weights: a table of `generator` and `weight`, by which to distribute the slack instead.
    tolerance: the largest mismatch, in p.u.
    max_iterations: of each Newton solve; every change of the units at a limit begins another.
    """
    if not isinstance(tolerance, Real) or not 0 < tolerance < math.inf:
        raise ValueError(f"tolerance must be a number above 0, not {tolerance!r}")
    if not isinstance(max_iterations, Integral) or max_iterations < 0:
        raise ValueError(f"max_iterations must be a whole number from 0, not {max_iterations!r}")
    case = with_weights(load_case(case), weights)
    began = time.perf_counter()
    is_governed = response == "governor"
    q_limits = is_governed and model == "ac" if q_limits is None else q_limits
    distributed_slack = distributed_slack or is_governed or weights is not None
    q_limits = q_limits or (model == "ac" and convention(case, "flow_q_rule") == "limited")
    distributed_slack = distributed_slack or convention(case, "flow_slack") == "distributed"
    unused = [("bus", Bus.VMIN, Bus.VMAX)] + [("gen", Gen.QMIN, Gen.QMAX)] * (not q_limits)
    unused += [("gen", Gen.PMIN, Gen.PMAX)] * (not distributed_slack)
    network = flow_network(uncrossed(case, unused), model, dc_lines, response)
    if q_limits and model == "dc":
        warn(place_of(case), "the DC model has no reactive power, so its limits are ignored")
    q_limits, distributed = bool(q_limits) and model == "ac", bool(distributed_slack)
    slack = Slack.DISTRIBUTED if distributed else Slack.REFERENCES
    flow = newton_power_flow(network, tolerance, max_iterations, q_limits=q_limits, slack=slack)
    if distributed:
        name_placeholders(case, network)
    else:
        _name_assumed_slack(case, flow)
    seconds = time.perf_counter() - began
    return PowerFlowSolution(snapshot(case), flow, seconds, q_limits, distributed)


def flow_network(case: Case, model: str, dc_lines: bool, response: str = "proportional") -> Network:
    network = build_network(with_flow_q_limits(case), dc_lines=dc_lines, costs=False)
    return responding(modelled(network, model), case, response)


def _name_assumed_slack(case: Case, flow: Flow) -> None:
    """Where there are several islands, the results name what balances each."""
    buses, sharing = flow.system.network.buses, flow.system.balancing
    slack = sharing.references[0]
    declared = case.bus[buses.rows[slack], Bus.TYPE] == BusType.REFERENCE
    if sharing.energised[slack] and not declared and not buses.island.any():
        remark = (
            f"no bus of type 3 has a unit in service, so bus {buses.number[slack]} is the slack"
        )
        warn(place_of(case), remark)
