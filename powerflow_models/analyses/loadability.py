"""How far the load and the generation can grow together before the voltage collapses."""

import time
from dataclasses import replace

import numpy as np

from nlpipm import Status
from powerflow_models.analyses.power_flow import solve_power_flow
from powerflow_models.case import Bus, Case, Gen, snapshot
from powerflow_models.flow_solvers.circuit import circuit_of
from powerflow_models.flow_solvers.continuation import (
    Continuation,
    Curve,
    Growth,
    trace_within_limits,
)
from powerflow_models.flow_solvers.factors import factorise
from powerflow_models.flow_solvers.newton_raphson import Flow
from powerflow_models.flow_solvers.system import System
from powerflow_models.io import CaseSource, load_case
from powerflow_models.io.atomic import remembering_inputs
from powerflow_models.network.elements import Mask, Network
from powerflow_models.network.equations import sum_by_bus
from powerflow_models.network.per_unit import build_network
from powerflow_models.network.relaxations import listed
from powerflow_models.output.formats import Solution
from powerflow_models.results.planning import LoadabilityResults
from powerflow_models.results.table import Table

_FIRST_FACTORS = (1.0, 0.9, 0.7, 0.5, 0.25, 0.1)
"""The curve begins at the first of these at which the power flow has a solution."""
_BUSES_ON_THE_CURVE = 5


class Loadability(LoadabilityResults, Solution):
    """What `find_loadability` returns."""

    def __repr__(self) -> str:
        return f"<Loadability of {self.case.name}: {self.status}, factor {self.objective:.6g}>"


@remembering_inputs
def find_loadability(
    case: CaseSource, *, area: int | None = None, q_limits: bool = False, dc_lines: bool = True
) -> Loadability:
    """Find the largest factor on every load and every Pg at which the power flow has a solution.

    area: scale only the loads and the units of the buses with this `area`.
    q_limits: let a voltage go where holding it would take a unit beyond its reactive range.
    """
    case, began, q_limits = load_case(case), time.perf_counter(), bool(q_limits)
    network = build_network(case, dc_lines=dc_lines, costs=False)
    areas = case.bus[network.buses.rows, Bus.AREA]
    if area is not None and area not in areas.tolist():
        known = listed([f"{each:g}" for each in np.unique(areas)], 20, ", ")
        raise ValueError(f"no bus in service is in area {area!r}; the areas are {known}")
    chosen = (areas == area) | (area is None)
    for first in _FIRST_FACTORS:
        scaled = _scaled(case, network, chosen, first)
        base = solve_power_flow(scaled, q_limits=q_limits, dc_lines=dc_lines)
        if base.success or base.status is Status.INFEASIBLE:
            break
    if not base.success:
        found = Loadability(scaled, base._flow, time.perf_counter() - began, q_limits, False)
        found.message = f"There is no solution to start from, at {first:g} times. {base.message}"
        return found

    buses, units, start = network.buses, network.generators, base._flow
    loads = replace(buses, load=buses.load * chosen)
    demand = loads.load - sum_by_bus(units.bus, units.pg * chosen[units.bus] + 0j, len(buses))

    def grown(system: System, t: float) -> System:
        """The network keeps its branches, and takes the loads and the dispatch at first + t."""
        factor = np.where(chosen, first + t, 1.0)
        pg = units.pg * factor[units.bus]
        at_t = replace(
            network,
            buses=replace(buses, load=buses.load * factor),
            generators=replace(units, pg=pg),
        )
        sources = system.sources._replace(p=np.concatenate([pg, system.sources.p[len(pg) :]]))
        return replace(system, network=at_t, circuit=circuit_of(at_t), sources=sources)

    if q_limits and demand[start.system.voltages(start.system.movable)[0]].any():
        curve, iterations = trace_within_limits(start, grown)
    else:
        tracer = Continuation(Growth(demand, loads.varying_load))
        curve = tracer.trace(start.system, start.x, factorise(start.system, start.x))
        iterations = tracer.iterations
    system, y, _ = curve.points[-1]
    factor, flow = first + y[-1], Flow(grown(system, y[-1]), y[:-1], Status.OPTIMAL, iterations)
    found = Loadability(_scaled(case, network, chosen, factor), flow, 0.0, q_limits, False)
    found.area = None if area is None else int(area)
    if np.isfinite(curve.end):
        _describe(found, curve, first, float(loads.load.real.sum() * network.base_mva))
    else:
        found.status = Status.UNBOUNDED if np.isinf(curve.end) else Status.ITERATION_LIMIT
        found.message = f"No collapse was found, up to a factor of {factor:.6g}."
        found.message += " The scaling moves no flow." * bool(np.isinf(curve.end))
    found.seconds = time.perf_counter() - began
    return found


def _scaled(case: Case, network: Network, chosen: Mask, factor: float) -> Case:
    scaled, units = snapshot(case), network.generators
    scaled.bus, scaled.gen = np.asarray(scaled.bus, float), np.asarray(scaled.gen, float)
    scaled.bus[network.buses.rows[chosen], Bus.PD : Bus.QD + 1] *= factor
    scaled.gen[units.rows[chosen[units.bus]], Gen.PG] *= factor
    return scaled


def _describe(found: Loadability, curve: Curve, first: float, load: float) -> None:
    """`load` is the MW that are scaled, and `first` the factor at which the curve begins."""
    system = curve.points[-1].system
    factor = first + np.array([point.y[-1] for point in curve.points])
    vm = np.array([system.voltages(point.y)[1] for point in curve.points])
    fall, numbers = vm[-2:][0] - vm[-1], system.network.buses.number
    weak = np.flatnonzero(system.voltages(system.movable)[1])
    weak = weak[np.argsort(-fall[weak], kind="stable")]
    share = fall[weak] / (np.abs(fall).max() or 1.0)
    found.objective, found.margin = float(factor[-1]), float(factor[-1] - 1) * load
    found.weakest_buses = Table(
        bus=numbers[weak], participation=share, vm_start=vm[0, weak], vm=vm[-1, weak]
    )
    voltages = {f"vm_{numbers[bus]}": vm[:, bus] for bus in weak[:_BUSES_ON_THE_CURVE]}
    found.curve = Table(factor=factor, load=factor * load, **voltages)
    whose = "" if found.area is None else f" of area {found.area}"
    found.status = Status.OPTIMAL
    found.message = (
        f"The power flow has a solution up to {factor[-1]:.6g} times the load and generation"
        f"{whose}, a margin of {found.margin:,.6g} MW."
    )
    if len(weak):
        found.message += f" The weakest bus is {numbers[weak[0]]}, at {vm[-1, weak[0]]:.3f} p.u."
