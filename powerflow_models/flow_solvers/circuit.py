"""The power that the buses send into the network, in the AC and in the DC model."""

from typing import Self

import numpy as np

from nlpipm.arrays import scatter_add
from powerflow_models.network.dc import DcBranches
from powerflow_models.network.elements import Complex, Indices, Mask, Network, Vector
from powerflow_models.network.equations import BranchEnds, Flows, Injections, polar


class Circuit:
    """The variables come in pairs, a bus: its angle and its voltage."""

    def __init__(self, network: Network, ends: BranchEnds, closed: Mask) -> None:
        self._network, self.ends, self.closed = network, ends, closed
        self._injections = Injections(ends, network.buses.shunt, network.buses.varying_load)
        self._last: tuple[bytes, Flows] | None = None

    def without(self, branches: Indices) -> Self:
        """The pattern of the derivatives stays as it is."""
        own, mutual = self.ends.own.copy(), self.ends.mutual.copy()
        own.reshape(2, -1)[:, branches] = mutual.reshape(2, -1)[:, branches] = 0
        closed = self.closed.copy()
        closed[branches] = False
        return type(self)(self._network, BranchEnds(self.ends.bus, own, mutual), closed)

    def pattern(self) -> tuple[Indices, Indices]:
        """The row (P and Q in turn) and the variable of each of the `derivatives`."""
        pairs = np.arange(2 * len(self._network.buses))
        bus, variable = self._injections.jacobian_pattern(pairs[0::2], pairs[1::2])
        return np.column_stack([2 * bus, 2 * bus + 1]).ravel(), variable.repeat(2)

    def power(self, va: Vector, vm: Vector) -> Complex:
        return self._injections.power(self._at(va, vm))

    def derivatives(self, va: Vector, vm: Vector) -> Vector:
        return self._injections.jacobian(self._at(va, vm)).view(np.float64)

    def carried(self, va: Vector, vm: Vector) -> Vector:
        """What the rating of each branch limits, at the end where it is larger."""
        flows, limit = self._at(va, vm), self._network.flow_limit
        size = np.abs(flows.power.real if limit == "active" else flows.power)
        return (size * flows.inverses[0] if limit == "current" else size).reshape(2, -1).max(axis=0)

    def end_powers(self, va: Vector, vm: Vector, chosen: Indices) -> tuple[Complex, Complex]:
        """Into some branches at their from ends and then their to ends, and its `Flows.slopes`."""
        flows = self.ends.select(chosen).flows(vm, polar(vm, va))
        return flows.power, flows.slopes()

    def _at(self, va: Vector, vm: Vector) -> Flows:
        """The last answer is kept: a root is looked at again by whatever comes next."""
        va, vm = va.copy(), vm.copy()
        point = va.tobytes() + vm.tobytes()
        if not self._last or point != self._last[0]:
            self._last = point, self.ends.flows(vm, polar(vm, va))
        return self._last[1]


class DcCircuit(Circuit):
    def power(self, va: Vector, vm: Vector) -> Complex:
        flows = self._flows(va)
        sent = scatter_add(self.ends.bus, np.concatenate([flows, -flows]), len(va))
        return self._network.buses.shunt + sent

    def derivatives(self, va: Vector, vm: Vector) -> Vector:
        each = np.tile(self._branches.susceptance * self.closed, 2)
        own = scatter_add(self.ends.bus, each, len(va))
        return np.concatenate([own, 0j * own, -each, 0j * each]).view(np.float64)

    def carried(self, va: Vector, vm: Vector) -> Vector:
        return np.abs(self._flows(va))

    def end_powers(self, va: Vector, vm: Vector, chosen: Indices) -> tuple[Complex, Complex]:
        sent, slope = self._branches.flows(va)[chosen], self._branches.susceptance[chosen]
        return np.concatenate([sent, -sent]) + 0j, np.outer([1 + 0j, -1, 0, 0], np.tile(slope, 2))

    @property
    def _branches(self) -> DcBranches:
        assert isinstance(self._network.branches, DcBranches)
        return self._network.branches

    def _flows(self, va: Vector) -> Vector:
        return self._branches.flows(va) * self.closed


def circuit_of(network: Network) -> Circuit:
    kind = DcCircuit if isinstance(network.branches, DcBranches) else Circuit
    return kind(network, BranchEnds.of(network.branches), np.ones(len(network.branches), bool))
