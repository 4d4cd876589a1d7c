"""How much generation or load each bus can take before a limit is violated."""

import math
import threading
import time
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nlpipm import Status
from powerflow_models.analyses.contingencies import chosen_outages
from powerflow_models.analyses.power_flow import solve_power_flow
from powerflow_models.case import Branch, Bus, BusType, Case, Gen, snapshot
from powerflow_models.flow_solvers.continuation import Continuation, Growth
from powerflow_models.flow_solvers.factors import factorise
from powerflow_models.io import CaseSource, load_case
from powerflow_models.io.atomic import remembering_inputs
from powerflow_models.network.conventions import emergency_ratings
from powerflow_models.network.elements import Network, Vector, first_of_each
from powerflow_models.network.outages import Outage
from powerflow_models.network.per_unit import build_network
from powerflow_models.network.violations import SLIGHT, Limits
from powerflow_models.output.formats import Solution
from powerflow_models.pools.contract import Progress
from powerflow_models.pools.spread import check_resources, spread
from powerflow_models.results.planning import HostingResults
from powerflow_models.results.table import Table

_WORSE = 0.01
"""Of a rating or a range: how far a limit that is violated from the start may be exceeded more."""
_ONE_AT_A_TIME = threading.Lock()  # the threads of a Dask worker share a job and its factors


class HostingCapacity(HostingResults, Solution):
    """What `find_hosting_capacity` returns."""

    def __repr__(self) -> str:
        return f"<HostingCapacity of {self.case.name}: {self.message}>"


@remembering_inputs
def find_hosting_capacity(
    case: CaseSource,
    buses: Iterable[int] | None = None,
    *,
    load: bool = False,
    outages: Any = None,
    only: Any = None,
    emergency: float | None = None,
    dc_lines: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> HostingCapacity:
    """Find the most MW that each bus can inject, alone, before a voltage or a flow is out of range.

    buses: their numbers; by default all that are in service.
    load: draw the power, in place of injecting it.
    outages: the capacity must also hold after each of these. By default there are none.
    only: rules that pick among them or, without them, among all single outages.

    The other arguments, and the forms of `outages`, are as in `analyse_contingencies`.
    """
    check_resources(workers, scheduler)
    is_intact = outages is None and only is None
    if is_intact and emergency is not None:
        raise ValueError("emergency ratings hold after an outage, so they need outages")
    case, began = load_case(case), time.perf_counter()
    base = solve_power_flow(case, dc_lines=dc_lines)
    case, network = base.case, base._network
    emergency_ratings(case, network, emergency)
    chosen = () if is_intact else tuple(chosen_outages(outages, only, case, network))
    supplied = network.buses.number[base._flow.system.balancing.energised]
    numbers = supplied.tolist() if buses is None else _checked(buses, supplied)
    found = HostingCapacity(case, base._flow, 0.0, False, False)
    found.load = bool(load)
    if found.success:
        study = _Study(case, found.load, chosen, emergency, dc_lines)
        ends = spread(study, numbers, _crashed, workers, scheduler, progress)
        _describe(found, numbers, [ends[number] for number in numbers], bool(chosen))
    else:
        found.message = f"No bus was studied, as the base case has no solution. {base.message}"
    found.seconds = time.perf_counter() - began
    return found


def _checked(buses: Iterable[int], supplied: Any) -> list[int]:
    given = np.ravel(buses if np.isscalar(buses) else list(buses))
    if not len(given) or given.dtype.kind not in "iuf":
        raise ValueError(f"buses must be one or more bus numbers, not {buses!r}")
    for number in given[~np.isin(given, supplied)]:
        raise ValueError(f"bus {number} is not in the case, or is out of service")
    return list(dict.fromkeys(given.astype(int).tolist()))


class _End(NamedTuple):
    """What ends the capacity of one bus. The fields are the columns of `capacities`."""

    capacity: float
    kind: str
    limit: str
    outage: str = ""
    intact_capacity: float = math.nan
    cut_off_by: int = 0


class _State:
    """The network before any outage or after one, with the factors that all its buses share."""

    def __init__(
        self, case: Case, dc_lines: bool, emergency: tuple[float | None, ...] = ()
    ) -> None:
        with warnings.catch_warnings(action="ignore"):  # the base case has given them
            self._solution = solution = solve_power_flow(case, dc_lines=dc_lines)
        self._flow, network = solution._flow, solution._network
        live = np.flatnonzero(self._flow.system.balancing.energised)
        self.positions = dict(zip(network.buses.number[live].tolist(), live.tolist(), strict=True))
        if not solution.success:
            return
        self._inverse = factorise(self._flow.system, self._flow.x, reused=not emergency)
        rating = emergency_ratings(case, network, *emergency) if emergency else None
        self._limits = limits = Limits(network, rating)
        watched = [limits.kinds.index(kind) for kind in ("flow", "vm_min", "vm_max")]
        self._entries = at = np.concatenate([np.flatnonzero(limits.kind == k) for k in watched])
        self._bound = np.minimum(limits.sign[at] * limits.bound[at], 1e30)
        excess = self._excess(self._flow.x)
        growth = np.where(excess > SLIGHT, _WORSE * limits.range[at], SLIGHT)
        self._bound += np.where(excess > -SLIGHT, excess + growth, 0.0)
        self._violated = excess > SLIGHT

    def end(self, number: int, load: bool, ceiling: float) -> _End:
        """The search stops once the capacity is known to be above the `ceiling`, in MW."""
        if not self._solution.success:
            return _End(0.0, "collapse", "the power flow has no solution, even without it")
        flow, base = self._flow, self._solution.case.base_mva
        demand = np.zeros(len(flow.system.network.buses), complex)
        demand[self.positions[number]] = 1.0 if load else -1.0
        tracer = Continuation(Growth(demand), self._excess)
        curve = tracer.trace(flow.system, flow.x, self._inverse, ceiling / base)
        if math.isnan(curve.end):
            return _End(math.nan, "failed", "the power flow could not be followed to an end")
        if math.isinf(curve.end):
            return _End(math.inf, "none", "none, as the reference takes it all")
        if curve.limit is None:
            return _End(float(curve.end * base), "collapse", "voltage collapse")
        limits, entry = self._limits, self._entries[curve.limit]
        kind = limits.kinds[limits.kind[entry]]
        words = "the " * (kind == "flow") + limits.named(self._solution.case, entry)[1]
        words += ", which is already violated" * bool(self._violated[curve.limit])
        return _End(float(curve.end * base), kind, words)

    def _excess(self, x: Vector) -> Vector:
        va, vm = self._flow.system.voltages(x)
        return np.concatenate([self._flow.system.circuit.carried(va, vm), -vm, vm]) - self._bound


@dataclass(frozen=True, eq=False)
class _Study:
    """What every bus shares. It is sent to each worker once."""

    case: Case
    load: bool
    outages: tuple[Outage, ...]
    emergency: float | None
    dc_lines: bool

    @cached_property
    def _intact(self) -> _State:
        return _State(self.case, self.dc_lines)

    def run(self, numbers: Sequence[int]) -> dict[int, _End]:
        with _ONE_AT_A_TIME:
            ends = {number: self._intact.end(number, self.load, math.inf) for number in numbers}
        ends = {at: end._replace(intact_capacity=end.capacity) for at, end in ends.items()}
        for outage in self.outages:
            case = _after(self.case, self._intact._solution._network, outage)
            state = _State(case, self.dc_lines, (self.emergency,))
            for number, least in ends.items():
                if number not in state.positions:
                    ends[number] = least._replace(cut_off_by=least.cut_off_by + 1)
                elif least.capacity > 0:
                    end = state.end(number, self.load, least.capacity)
                    if not end.capacity >= least.capacity:
                        ends[number] = _End(*end[:3], outage.described(case), *least[4:])
        return ends


def _after(given: Case, network: Network, outage: Outage) -> Case:
    """Of an island that splits, only the largest part with a unit keeps its supply."""
    case = snapshot(given)
    case.branch[list(outage.branches), Branch.STATUS] = 0
    case.gen[list(outage.generators), Gen.STATUS] = 0
    with warnings.catch_warnings(action="ignore"):
        struck = build_network(case, costs=False)
    island, part = network.buses.island, struck.buses.island
    if part.max() > island.max():
        size = np.bincount(part)[part] * np.isin(part, part[struck.generators.bus])
        kept = part[first_of_each(np.argsort(-size, kind="stable"), island)]
        case.bus[network.buses.rows[~np.isin(part, kept)], Bus.TYPE] = BusType.ISOLATED
    return case


def _crashed(numbers: Sequence[int]) -> dict[int, _End]:
    reason = "several workers in turn died near this bus, perhaps for lack of memory"
    return dict.fromkeys(numbers, _End(math.nan, "failed", reason))


def _describe(found: HostingCapacity, numbers: list[int], ends: list[_End], outages: bool) -> None:
    table = found.capacities = Table(bus=np.array(numbers))
    for name in _End._fields[: None if outages else 3]:
        column = [getattr(end, name) for end in ends]
        table[name] = np.array(column, object if isinstance(column[0], str) else None)
    at = int(table.capacity.argmin())  # a NaN comes first
    found.objective, end = ends[at].capacity, ends[at]
    if math.isnan(end.capacity):
        found.status = Status.NUMERICAL_FAILURE
        found.message = f"Bus {numbers[at]} has no result: {end.limit}."
        return
    lead = f"The weakest of {len(numbers):,} buses is" if len(numbers) > 1 else "This is"
    found.message = (
        f"{lead} bus {numbers[at]}, which can {'draw' if found.load else 'inject'} "
        f"{end.capacity:,.6g} MW. Its limit is {end.limit}"
        f"{f', without {end.outage}' * bool(end.outage)}."
    )
