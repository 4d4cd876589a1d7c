"""Solve many outages of one network, in this process or spread over a pool."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from powerflow_models.flow_solvers.after_outage import OutageFlows
from powerflow_models.flow_solvers.newton_raphson import Flow
from powerflow_models.network.elements import Network, Vector
from powerflow_models.network.outages import Outage
from powerflow_models.network.relaxations import listed
from powerflow_models.network.supply import plain_cause
from powerflow_models.network.violations import Limits
from powerflow_models.pools.contract import ATTEMPTS
from powerflow_models.pools.spread import spread
from powerflow_models.results.outages import Finding
from powerflow_models.results.power_flow import failure

Setpoints = tuple[Vector | None, Vector | None]
"""The Pg of each unit and the voltage of each bus after an outage, if they are not the base's."""
Task = Sequence[tuple[int, Outage, Setpoints]]

_ONE_AT_A_TIME = threading.Lock()  # the threads of a Dask worker share a job and its factors


@dataclass(frozen=True, eq=False)
class Sweep:
    """What every outage shares. It is sent to each worker once."""

    network: Network
    rating: Vector
    q_limits: bool

    @cached_property
    def flows(self) -> OutageFlows:
        return OutageFlows(self.network, q_limits=self.q_limits)

    @cached_property
    def limits(self) -> Limits:
        return Limits(self.network, self.rating)

    def findings(
        self, outages: Sequence[Outage], setpoints: Mapping[int, Setpoints], **sharing: Any
    ) -> list[Finding]:
        """In the order of the outages, and the same however the work is shared."""
        each = [(at, o, setpoints.get(at, (None, None))) for at, o in enumerate(outages)]
        found = spread(self, each, _crashed, **sharing)
        return [found[at] for at in range(len(each))]

    def run(self, task: Task) -> dict[int, Finding]:
        with _ONE_AT_A_TIME:
            return {
                at: self.finding(self.flows.after(outage, *moved)) for at, outage, moved in task
            }

    def finding(self, flow: Flow) -> Finding:
        network, base = self.network, self.flows.base
        dark = base.system.balancing.energised & ~flow.system.balancing.energised
        found = Finding("diverged", iterations=flow.iterations)
        if dark.any():
            load = float(network.buses.load.real[dark].sum() * network.base_mva)
            output = float(base.state.pg[dark[network.generators.bus]].sum() * network.base_mva)
            numbers = network.buses.number[dark].tolist()
            reason = (
                f"it cuts off bus{'es' * (len(numbers) > 1)} {listed(numbers, 8, ', ')}, with "
                f"{load:z.6g} MW of load and {round(output, 4):z.6g} MW of generation"
            )
            found = found._replace(
                status="islanded", reason=reason, lost_load=load, lost_generation=output
            )
        if found.lost_load or self._lacks_capacity(flow):
            found = found._replace(survivable=False)
        if not flow.system.balancing.energised.any():
            return found
        if not flow.status.success:
            reason = f"the power flow does not converge: {failure(flow)}"
            return found._replace(reason="; ".join(filter(None, (found.reason, reason))))
        readings = flow.readings()
        excesses = self.limits.violated(readings)
        return found._replace(
            status="islanded" if found.reason else "violated" if len(excesses.which) else "secure",
            solved=True,
            excesses=excesses,
            max_loading=float(
                np.fmax.reduce(readings["flow"] / network.branches.rating, initial=0)
            ),
            vm_min=float(np.fmin.reduce(readings["vm"])),
            vm_max=float(np.fmax.reduce(readings["vm"])),
        )

    def _lacks_capacity(self, flow: Flow) -> bool:
        units = self.network.generators
        running = flow.system.balancing.active[: len(units)]
        if running.all():
            return False
        left = replace(units, p_max=np.where(running, units.p_max, 0.0))
        return plain_cause(replace(self.network, generators=left)) is not None


def _crashed(task: Task) -> dict[int, Finding]:
    reason = f"{ATTEMPTS} workers in turn died near this outage, perhaps for lack of memory"
    return {at: Finding("crashed", reason) for at, *_ in task}
