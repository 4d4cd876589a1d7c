"""The results of a power flow."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nlpipm import Status
from powerflow_models.case import Case
from powerflow_models.flow_solvers.bus_types import producers
from powerflow_models.flow_solvers.newton_raphson import Flow
from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Indices, Mask
from powerflow_models.network.relaxations import equipment, listed
from powerflow_models.network.supply import island_of
from powerflow_models.network.violations import SLIGHT, Limits, Violation
from powerflow_models.results.base import Results
from powerflow_models.results.equipment_tables import Columns
from powerflow_models.results.table import attributes


@dataclass(frozen=True)
class Island:
    buses: tuple[int, ...]
    """By their numbers."""
    reference: int | None
    """The bus that holds the angle, if anything supplies the island."""
    load: float
    generation: float
    """In MW, as is the load."""
    description: str

    def __str__(self) -> str:
        return self.description


class PowerFlowResults(Results):
    def __init__(
        self, case: Case, flow: Flow, seconds: float, q_limits: bool, distributed_slack: bool
    ) -> None:
        self._flow, self._network, self._state = flow, flow.system.network, flow.state
        self.case, self.iterations, self.seconds = case, flow.iterations, seconds
        self.model = "dc" if is_dc(self._network) else "ac"
        self.q_limits, self.distributed_slack = q_limits, distributed_slack
        self.response = "proportional" if self._network.governors is None else "governor"
        self.mismatch = float(flow.mismatch.max() * self._network.base_mva)
        """The largest imbalance of a bus, in MVA."""
        self.status, self.message = self._verdict()

    @cached_property
    def violations(self) -> tuple[Violation, ...]:  # type: ignore[override]
        """Each limit that is violated, the furthest first."""
        if not self._flow.status.success:
            return ()
        limits = Limits(self._network)
        violated = zip(*limits.violated(self._flow.readings()), strict=True)
        return tuple(limits.violation(self.case, *excess) for excess in violated)

    @cached_property
    def islands(self) -> tuple[Island, ...]:
        island = self._network.buses.island
        members = np.split(np.argsort(island, kind="stable"), np.bincount(island).cumsum()[:-1])
        return tuple(self._island(*each) for each in enumerate(members))

    def _island(self, island: int, members: Indices) -> Island:
        network, sharing = self._network, self._flow.system.balancing
        buses, units = network.buses, network.generators
        numbers, base = buses.number[members].tolist(), network.base_mva
        load = float(buses.load.real[members].sum() * base)
        generation = float(self._state.pg[buses.island[units.bus] == island].sum() * base)
        helpers = np.flatnonzero((sharing.share != 0) & self._serves(island))
        if not len(helpers):
            lead = "no supply"
        elif helpers[0] >= len(units):
            row = network.dc_lines.rows[helpers[0] - len(units)]
            lead = f"is balanced by {equipment(self.case, 'dcline', row)}"
        elif len(helpers) == 1 and not producers(network)[helpers[0]]:
            unit = equipment(self.case, "gen", units.rows[helpers[0]])
            lead = f"only {unit}, whose Pmax is not above 0"
        elif len(helpers) == 1:
            lead = f"is balanced by {equipment(self.case, 'gen', units.rows[helpers[0]])}"
        else:
            lead = f"is balanced by {len(helpers)} generators"
        reference = int(buses.number[sharing.references[island]]) if len(helpers) else None
        words = f"{island_of(numbers)} has {load:z.6g} MW of load and {lead}"
        return Island(tuple(numbers), reference, load, generation, words)

    def _serves(self, island: int) -> Mask:
        sharing = self._flow.system.balancing
        return self._network.buses.island[sharing.references[sharing.duty]] == island

    def _verdict(self) -> tuple[Status, str]:
        flow, buses = self._flow, self._network.buses
        if causes := self._unsupplied():
            return Status.INFEASIBLE, f"No generator in service balances {listed(causes, 3)}."
        if not flow.system.balancing.energised.any():
            return Status.INFEASIBLE, "No generator that can supply the network is in service."
        if not flow.status.success:
            shared = self.distributed_slack or len(self._network.generators) < 2
            return flow.status, (
                f"The power flow did not converge: {failure(flow)}. The network may be unable to "
                "carry this dispatch; an OPF looks for one that it can."
                + " If the slack bus has much to make up, distribute the slack."
                * (not shared)
            )
        message = "The power flow converged." + self._about_dc_lines()
        if buses.island.any():
            message += f" The network has {buses.island.max() + 1} islands."
        if count := len(self.violations):
            violated = "1 limit is" if count == 1 else f"{count:,} limits are"
            message += f" {violated} violated: {listed(self.violations, 3)}."
        return flow.status, message + self._advice

    @property
    def _advice(self) -> str:
        kinds = (each.kind for each in self.violations if self.distributed_slack)
        return Limits(self._network).advice(kinds)

    def _unsupplied(self) -> list[str]:
        """The islands that need active power, and have no source of it."""
        network, system = self._network, self._flow.system
        buses, units, sharing = network.buses, network.generators, system.balancing
        needy = buses.load != 0
        needy[system.sources.bus[len(units) :][system.sources.p[len(units) :] != 0]] = True
        short = set(buses.island[needy & ~sharing.energised].tolist())
        able = producers(network)
        if able.any():  # a file in which no unit has a Pmax means nothing by it
            strained = (sharing.share[: len(units)] != 0) & (self._state.pg > units.p_max + SLIGHT)
            zone = buses.island[units.bus]
            short |= set(zone[strained & ~np.isin(zone, zone[able])].tolist())
        return [
            f"{island_of(list(island.buses))}, which has {island.load:z.6g} MW of load"
            for island in (self.islands[index] for index in sorted(short))
        ]

    def _extra(self, table: str) -> Columns:
        system, units = self._flow.system, self._network.generators
        live = system.balancing.energised
        if table == "buses":
            return {"in_service": live, "island": self._network.buses.island + 1}
        if table == "generators":
            cut = np.sign(units.qg - system.sources.q[: len(units)]).astype(np.intp)
            side = np.where(system.regulated[units.bus], system.side[units.bus], cut)
            return {"at_q_limit": side}
        if table == "branches":
            return {"in_service": live[self._network.branches.from_bus]}
        return {"in_service": system.balancing.active[len(units) :].reshape(2, -1)[0]}

    def _headline(self) -> dict[str, Any]:
        names = "model q_limits distributed_slack response mismatch islands violations"
        return {"problem": "powerflow"} | attributes(self, names)


def failure(flow: Flow) -> str:
    """Why a power flow has no solution, in words."""
    network, system = flow.system.network, flow.system
    weakest = np.where(system.balancing.energised, flow.state.vm, np.inf).argmin()
    lowest = f"{flow.state.vm[weakest]:.3g} p.u. at bus {network.buses.number[weakest]}"
    if flow.collapsed:
        return f"the voltage has collapsed, to {lowest}"
    worst, held = flow.mismatch.argmax(), int(np.count_nonzero(system.side))
    words = (
        f"at best, bus {network.buses.number[worst]} was "
        f"{flow.mismatch[worst] * network.base_mva:.4g} MVA out of balance"
    )
    if not is_dc(network):
        words += f", with the lowest voltage {lowest}"
    return words + f" and {held} bus{'es' * (held > 1)} at a reactive limit" * bool(held)
