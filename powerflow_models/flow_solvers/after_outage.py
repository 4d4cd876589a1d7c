"""The power flow after each of many outages, from the state and the factors of the base case."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from powerflow_models.flow_solvers.bus_types import Slack, balancing, producers
from powerflow_models.flow_solvers.factors import Factors
from powerflow_models.flow_solvers.iteration import Broyden, Ending, newton
from powerflow_models.flow_solvers.newton_raphson import (
    MAX_ITERATIONS,
    TOLERANCE,
    Flow,
    newton_power_flow,
    settle,
)
from powerflow_models.flow_solvers.system import System
from powerflow_models.network.elements import Indices, Mask, Network, Vector, first_of_each
from powerflow_models.network.outages import Outage
from powerflow_models.network.topology import Topology
from powerflow_models.network.violations import SLIGHT

_MOST_CHANGED_ROWS = 120
"""Each adds to the cost of a step. Beyond this many, new factors are cheaper."""
_KEPT_BUSES = 10_000
"""Over all the flows that are kept, as a secure dispatch asks for many twice: about 10 MB."""


class OutageFlows:
    """The units share each imbalance, and every bus with a reactive range holds its voltage."""

    def __init__(self, network: Network, *, q_limits: bool = True) -> None:
        self.network, self._q_limits = network, q_limits
        self.base = newton_power_flow(network, q_limits=q_limits, slack=Slack.RESPONSE)
        self._known: dict[Outage, Flow] = {}

    def after(self, outage: Outage, pg: Vector | None = None, vm: Vector | None = None) -> Flow:
        """`pg` of each unit and `vm` of each bus replace the base case's set-points."""
        if pg is not None or vm is not None:
            return self._after(outage, pg, vm)
        flow = self._known.get(outage) or self._after(outage, None, None)
        if len(self._known) * len(self.network.buses) < _KEPT_BUSES:
            self._known[outage] = flow
        return flow

    def _after(self, outage: Outage, pg: Vector | None, vm: Vector | None) -> Flow:
        system = self._struck(*outage.positions(self.network))
        if pg is not None:
            p = np.concatenate([pg, system.sources.p[len(pg) :]])
            system = replace(system, sources=system.sources._replace(p=p))
        if vm is not None:
            system = replace(system, setpoint=vm)
        flow = self._solved(system, 0)
        if flow.status.success or not system.side.any():
            return flow
        # The limits of the base case may be the wrong ones, with no root to show it.
        return self._solved(system.holding_all(), flow.iterations)

    def _solved(self, system: System, spent: int) -> Flow:
        system.hold(x := self.base.x.copy())
        if system.governors:  # whose shares at no imbalance say little of those at a large one
            lost = self._intact.balancing.active & ~system.balancing.active
            island = self.network.buses.island[system.sources.bus[lost]]
            np.add.at(system.imbalances(x), island, system.sources.p[lost])
        return settle(system, x, TOLERANCE, _Reuse(self._factors), self._q_limits, spent)

    @cached_property
    def _intact(self) -> System:
        """A unit at a PQ bus holds the voltage that the base case gave it."""
        system, sources = self.base.system, self.base.system.sources
        fixed = sources.q_min == sources.q_max
        sources = sources._replace(q=np.where(fixed, sources.q_min, sources.q))
        setpoint, targets = self.base.state.vm.copy(), system.target[system.regulated]
        setpoint[targets] = system.setpoint[targets]
        return self._regulating(replace(system, sources=sources, setpoint=setpoint))

    @cached_property
    def _factors(self) -> Factors | None:
        try:
            return Factors(self._intact, self.base.x, reused=True)
        except RuntimeError:
            return None

    @cached_property
    def _able_to_hold(self) -> Mask:
        """The sources with a range, and any without one on which the base case relies."""
        sources, q = self.base.system.sources, self.base.state.q
        relied_on = self.base.system.held[sources.bus] & (np.abs(q - sources.q_min) > 100 * SLIGHT)
        relied_on[: len(self.network.generators)] |= self.network.generators.external
        return (sources.q_max > sources.q_min) | relied_on

    def _regulating(self, system: System) -> System:
        """In an island where nothing else can hold a voltage, the reference does."""
        sharing, island = system.balancing, self.network.buses.island
        regulated = np.zeros(len(island), bool)
        regulated[system.sources.bus[sharing.active & self._able_to_hold]] = True
        side = system.side * regulated
        holders = np.bincount(island[regulated & (side == 0)], minlength=island.max() + 1)
        last = sharing.references[: len(holders)][holders == 0]
        regulated[last], side[last] = sharing.energised[last], 0
        return replace(system, regulated=regulated, side=side)

    def _struck(self, branches: Indices, units: Indices) -> System:
        system, part = self._intact, self._topology.parts(branches)
        if len(branches):
            system = system.without(branches)
        if part is None and not len(units):
            return system
        part = self.network.buses.island if part is None else part
        present = system.balancing.active.copy()
        present[units] = False
        kept = self._kept(part, present)
        present &= kept[system.sources.bus]
        sharing = balancing(self.network, system.sources, present, Slack.RESPONSE)
        sharing = replace(sharing, energised=sharing.energised & kept)
        # A unit that is cut off from the bus that it regulates holds its own.
        target = np.where(part[system.target] == part, system.target, np.arange(len(part)))
        return self._regulating(replace(system, balancing=sharing, target=target))

    @cached_property
    def _topology(self) -> Topology:
        return Topology(self.network)

    def _kept(self, part: Indices, present: Mask) -> Mask:
        """The parts with an external grid, or else each island's part that supplies most load."""
        buses, units, lines = self.network.buses, self.network.generators, self.network.dc_lines
        at, ends = self._intact.sources.bus, 2 * len(lines)
        powerful = np.concatenate([producers(self.network), np.ones(ends, bool)])
        powerful |= self._intact.balancing.share != 0
        most = np.concatenate([units.p_max, *[np.maximum(lines.p_max, -lines.p_min)] * 2])
        load = np.bincount(part, buses.load.real.clip(0))
        most = np.where(present & powerful, most.clip(0), 0.0)
        supplied = np.minimum(load, np.bincount(part[at], most, len(load)))
        kept = np.zeros(len(load), bool)
        kept[part[units.bus[units.external & present[: len(units)]]]] = True
        fed = at[present & powerful]
        ranks = [-rank[part[fed]] for rank in (np.bincount(part), load, supplied, 1 * kept)]
        kept[part[first_of_each(fed[np.lexsort(ranks)], buses.island)]] = True
        return kept[part]


class _Reuse:
    """Solves one outage's systems on the nearest factors, and by Newton's method if it must."""

    def __init__(self, factors: Factors | None) -> None:
        self._factors = factors
        self._secant: Broyden | None = None

    def __call__(self, system: System, x: Vector, tolerance: float) -> Ending:
        if not self._secant or self._secant.system is not system:
            self._secant = self._prepared(system, x)
        quick = self._secant and self._secant.converge(x, tolerance)
        if quick and quick.status.success:
            return quick
        self._secant = None
        status, iterations = newton(system, x, tolerance, MAX_ITERATIONS)
        return Ending(status, iterations + (quick.iterations if quick else 0))

    def _prepared(self, system: System, x: Vector) -> Broyden | None:
        if not self._factors:
            return None
        try:
            changed = self._factors.changed_rows(system)
            if np.count_nonzero(changed) > _MOST_CHANGED_ROWS:
                self._factors, changed[:] = Factors(system, x), False
            return Broyden(system, system.residual, self._factors.corrected(system, changed))
        except (RuntimeError, np.linalg.LinAlgError):  # singular
            return None
