"""The power flow of a network, with MATPOWER's rules for bus types and for sharing."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from nlpipm import Status
from nlpipm.arrays import scatter_add
from powerflow_models.flow_solvers.bus_types import Slack, Sources, balancing
from powerflow_models.flow_solvers.circuit import circuit_of
from powerflow_models.flow_solvers.factors import factorise
from powerflow_models.flow_solvers.iteration import newton
from powerflow_models.flow_solvers.reactive_limits import Converge, within_limits
from powerflow_models.flow_solvers.system import System
from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Mask, Network, State, Vector
from powerflow_models.network.least_current import FIRM, LeastCurrent
from powerflow_models.network.violations import UNMET

TOLERANCE = 1e-8
MAX_ITERATIONS = 30

COLLAPSED = 0.5
"""No network runs below this voltage, in p.u., on whichever side of the nose it lies."""
_SUSPECT = 0.85
"""Below this voltage, one more factorisation tells whether it is the lower of two solutions."""


@dataclass(frozen=True, eq=False)
class Flow:
    """A power flow as it ended. Its arrays follow the positions of the network."""

    system: System
    x: Vector
    status: Status
    iterations: int
    collapsed: bool = False
    """The equations hold, but at voltages where no network runs."""

    @cached_property
    def state(self) -> State:
        return self.system.state(self.x)

    @property
    def mismatch(self) -> Vector:
        """At each bus, the size of the part of its balance that nothing is free to make up."""
        return np.hypot(*self.system.voltages(self.system.residual(self.x)))

    def readings(self) -> dict[str, Vector]:
        """Each quantity that has limits, with NaN for what is out of service or without supply."""
        system, state, branches = self.system, self.state, self.system.network.branches
        live, active = system.balancing.energised, system.balancing.active
        closed = system.circuit.closed & live[branches.from_bus]
        running, linked = active[: len(state.pg)], active[len(state.pg) :][: len(state.dc_pf)]
        found: dict[str, tuple[Vector, Mask | np.bool_]] = {
            "flow": (system.circuit.carried(*system.voltages(self.x)), closed),
            "angle": (state.va[branches.from_bus] - state.va[branches.to_bus], closed),
            "vm": (state.vm, live),
            **{name: (getattr(state, name), running) for name in ("pg", "qg")},
            **{name: (getattr(state, name), linked) for name in ("dc_pf", "dc_qf", "dc_qt")},
        }
        if system.network.governors is not None:
            islands, beyond = system.network.buses.island.max() + 1, np.full((2, len(live)), np.nan)
            if system.governors:
                beyond = system.governors.excesses(system.imbalances(self.x))
            found |= {name: (beyond[at, :islands], np.True_) for at, name in enumerate(UNMET)}
        return {name: np.where(used, values, np.nan) for name, (values, used) in found.items()}


def newton_power_flow(
    network: Network,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
    *,
    q_limits: bool = False,
    slack: Slack = Slack.REFERENCES,
) -> Flow:
    """From the start with the smaller mismatch, and from the other if that leads nowhere."""
    system, spent = _system(network, Sources.of(network, q_limits), slack), 0
    attempts: list[Flow] = []
    for x in sorted(_starts(system), key=lambda x: np.linalg.norm(system.residual(x))):
        converge = partial(newton, max_iterations=max_iterations)
        attempts.append(flow := settle(system, x, tolerance, converge, q_limits, spent))
        spent = flow.iterations
        if flow.status is not Status.NUMERICAL_FAILURE:
            return flow
    best = min(attempts, key=lambda flow: flow.mismatch.max())
    return Flow(best.system, best.x, best.status, spent, best.collapsed)


def settle(
    system: System, x: Vector, tolerance: float, converge: Converge, q_limits: bool, spent: int = 0
) -> Flow:
    """Solve from `x`, and refuse a root at which the voltage has collapsed."""
    if q_limits and not is_dc(system.network):
        system, (status, iterations) = within_limits(system, x, tolerance, converge)
    else:
        status, iterations = converge(system, x, tolerance)
    if status.success and _has_collapsed(system, x):
        return Flow(system, x, Status.NUMERICAL_FAILURE, spent + iterations, collapsed=True)
    return Flow(system, x, status, spent + iterations)


def _system(network: Network, sources: Sources, slack: Slack) -> System:
    buses, units, circuit = network.buses, network.generators, circuit_of(network)
    sharing = balancing(network, sources, np.ones(len(sources.bus), bool), slack)
    regulated, count = buses.regulated.copy(), len(units)
    regulated[sharing.held_angles] = True
    regulated[sources.bus[count:][(sharing.active & (sources.setpoint > 0))[count:]]] = True
    regulated &= sharing.energised
    target, remote = np.arange(len(buses)), units.regulated_bus != units.bus
    target[units.bus[remote]] = units.regulated_bus[remote]
    aim = np.concatenate([units.regulated_bus, sources.bus[count:]])
    given = sharing.active & (sources.setpoint > 0) & regulated[sources.bus]
    given &= aim == target[sources.bus]
    setpoint = np.where(buses.vm > 0, buses.vm, 1.0)
    setpoint[aim[given]] = sources.setpoint[given]
    roles = regulated, target, setpoint, np.zeros(len(buses), np.intp)
    return System(network, circuit, circuit.pattern(), sources, sharing, *roles)


def _starts(system: System) -> list[Vector]:
    """The case's own voltages, and those that its ratios, shifts and dispatch suggest."""
    network, sharing = system.network, system.balancing
    buses, count = network.buses, len(network.buses)
    starts = [(buses.va, np.where(buses.vm > 0, buses.vm, 1.0))]
    if not is_dc(network):
        references = np.zeros(count, bool)
        references[sharing.references] = True
        log_tap = np.log(network.branches.tap)
        firm = np.where(system.controlled | references, FIRM, 0.0)
        least = LeastCurrent(network.branches, count)
        log_vm = least.solve(log_tap.real, firm, np.log(system.setpoint))
        va = least.solve(log_tap.imag, np.where(references, FIRM, 0.0), buses.va, _fed(system))
        starts.append((np.where(references, buses.va, va), np.exp(log_vm)))
    return [_point(system, va, vm) for va, vm in starts]


def _fed(system: System) -> Vector:
    """The active power into each bus, once the loads have absorbed each island's imbalance."""
    buses, sources = system.network.buses, system.sources
    load, island = buses.load.real, buses.island
    fed = scatter_add(sources.bus, sources.p * system.balancing.active, len(buses)) - load
    weight = np.abs(load) + TOLERANCE
    return fed - weight * (np.bincount(island, fed) / np.bincount(island, weight))[island]


def _point(system: System, va: Vector, vm: Vector) -> Vector:
    """With the imbalances that fit these voltages best."""
    sharing, count = system.balancing, len(system.balancing.references)
    x = np.concatenate([np.column_stack([va, vm]).ravel(), np.zeros(count)])
    system.hold(x)
    lack = system.shortfall(x).real[system.sources.bus]
    sizes = scatter_add(sharing.duty, sharing.share**2, count)
    x[-count:] = scatter_add(sharing.duty, sharing.share * lack, count) / np.where(sizes, sizes, 1)
    return x


def _has_collapsed(system: System, x: Vector) -> bool:
    """Beyond the nose, more reactive power lowers the voltage where it is weakest."""
    vm = np.where(system.voltages(system.free & system.movable)[1], system.voltages(x)[1], np.inf)
    if not COLLAPSED <= vm.min() < _SUSPECT:
        return bool(vm.min() < COLLAPSED)
    injected = np.zeros(len(x))
    injected[weakest := 2 * vm.argmin() + 1] = 1.0
    try:
        return bool(factorise(system, x).solve(injected)[weakest] < 0)
    except RuntimeError:
        return True
