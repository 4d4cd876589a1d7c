"""Branch flows and their derivatives in complex notation, as functions of arrays.

The power into a branch at one end, from its own bus i towards the other bus j, is

    S = conj(y_ii) |V_i|^2 + T,    T = conj(y_ij) V_i conj(V_j),

and every derivative is a multiple of T or of the first term. Arrays over ends hold all the from
ends, then all the to ends.
"""

from typing import Self

import numpy as np

from powerflow_models.network.elements import Branches, Complex, Indices, VaryingLoad, Vector

_FEW_BUSES = 250
"""From this many, a tangent of the half angle saves more than its further calls to NumPy cost."""


class Flows:
    """The state of each end at one set of voltages. Most points need only a part of it, so each
    part is worked out when it is first read."""

    _power: Complex | None = None
    _inverses: tuple[Vector, Vector] | None = None
    by_bus: tuple[Complex, Complex] | None = None
    """Kept for `Injections`."""

    def __init__(self, ends: "BranchEnds", vm: Vector, mutual: Complex) -> None:
        """`mutual` is T."""
        self.ends, self.vm, self.mutual = ends, vm, mutual

    @property
    def power(self) -> Complex:
        if self._power is None:
            vm = self.vm[self.ends.bus]
            vm *= vm
            self._power = self.ends.own * vm
            self._power += self.mutual
        return self._power

    @property
    def inverses(self) -> tuple[Vector, Vector]:
        """1 / |V_i| and 1 / |V_j|"""
        if self._inverses is None:
            own, count = np.reciprocal(self.vm[self.ends.bus]), self.ends.branches
            self._inverses = own, np.concatenate([own[count:], own[:count]])
        return self._inverses

    def slopes(self) -> Complex:
        """Of S, in four rows: by the angles of buses i and j, and by their magnitudes."""
        turn, (own, other) = 1j * self.mutual, self.inverses
        return np.array([turn, -turn, (2 * self.power - self.mutual) * own, self.mutual * other])


class BranchEnds:
    def __init__(self, bus: Indices, own: Complex, mutual: Complex) -> None:
        """`own` and `mutual` are conj(y_ii) and conj(y_ij)."""
        self.bus, self.own, self.mutual = bus, own, mutual
        self.branches = count = len(bus) // 2
        self.other_bus = np.concatenate([bus[count:], bus[:count]])

    @classmethod
    def of(cls, branches: Branches) -> Self:
        series, tap = branches.series.conj(), branches.tap
        own = series - 0.5j * branches.charging
        own = np.concatenate([own / (tap.real**2 + tap.imag**2), own])
        mutual = np.concatenate([-series / tap, -series / tap.conj()])
        if np.count_nonzero(loops := branches.from_bus == branches.to_bus):
            # With both ends at one bus, T depends on |V_i| alone, like the first term.
            loops = np.tile(loops, 2)
            own, mutual = own + mutual * loops, mutual * ~loops
        return cls(np.concatenate([branches.from_bus, branches.to_bus]), own, mutual)

    def select(self, branches: Indices) -> Self:
        ends = np.concatenate([branches, branches + self.branches])
        return type(self)(self.bus[ends], self.own[ends], self.mutual[ends])

    def flows(self, vm: Vector, voltage: Complex) -> Flows:
        mutual = voltage.take(self.bus)
        mutual *= voltage.conj().take(self.other_bus)
        mutual *= self.mutual
        return Flows(self, vm, mutual)

    def hessian_pattern(self, va: Indices, vm: Indices) -> tuple[Indices, Indices]:
        """The rows and columns of a Hessian, given the variables of each bus.

        Each branch has eight entries, in eight blocks, and then each bus has one for its magnitude.
        """
        buses = self.bus.reshape(2, -1)
        local = np.concatenate([va[buses], vm[buses]])  # angle from, angle to, vm from, vm to
        return (
            np.concatenate([local[_HESSIAN_ROWS].ravel(), vm]),
            np.concatenate([local[_HESSIAN_COLUMNS].ravel(), vm]),
        )


_HESSIAN_ROWS = np.array([0, 1, 0, 0, 0, 1, 1, 2])
_HESSIAN_COLUMNS = np.array([0, 1, 2, 3, 1, 2, 3, 3])


def polar(vm: Vector, va: Vector) -> Complex:
    if len(vm) < _FEW_BUSES:
        return vm * np.exp(1j * va)
    tangent = np.tan(0.5 * va)
    scale = vm / (0.5 + 0.5 * tangent * tangent)
    voltage = np.empty(len(vm), np.complex128)
    np.subtract(scale, vm, out=voltage.real)
    np.multiply(scale, tangent, out=voltage.imag)
    return voltage


def sum_by_bus(bus: Indices, values: Complex, buses: int) -> Complex:
    total = np.zeros(buses, np.complex128)
    np.add.at(total, bus, values)
    return total


class Injections:
    """The power that each bus sends into its branches and its shunt, and the change in its load."""

    def __init__(
        self, ends: BranchEnds, shunt: Complex, varying: VaryingLoad | None = None
    ) -> None:
        self.ends, self._varying = ends, varying
        self.own = shunt.conj() + sum_by_bus(ends.bus, ends.own, len(shunt))
        """The factor of |V_i|^2."""
        if varying:
            self.own += varying.admittance

    def power(self, flows: Flows) -> Complex:
        total = self._parts(flows)[1]
        if self._varying:
            return total + self._varying.current * (flows.vm - 1) - self._varying.admittance
        return total

    def _parts(self, flows: Flows) -> tuple[Complex, Complex]:
        """The term in |V_i|^2, and its sum with every T. The Jacobian takes them up again."""
        if flows.by_bus is None:
            own = self.own * np.square(flows.vm)
            np.add.at(total := own.copy(), self.ends.bus, flows.mutual)
            flows.by_bus = own, total
        return flows.by_bus

    def jacobian_pattern(self, va: Indices, vm: Indices) -> tuple[Indices, Indices]:
        """The bus and the variable of each entry of `jacobian`."""
        buses, ends = np.arange(len(va)), self.ends
        return (
            np.concatenate([buses, buses, ends.bus, ends.bus]),
            np.concatenate([va, vm, va[ends.other_bus], vm[ends.other_bus]]),
        )

    def jacobian(self, flows: Flows) -> Complex:
        own, total = self._parts(flows)
        buses, ends = len(own), len(flows.mutual)
        entries = np.empty(2 * (buses + ends), np.complex128)
        np.multiply(total - own, 1j, out=entries[:buses])
        by_vm = np.multiply(total + own, np.reciprocal(flows.vm), out=entries[buses : 2 * buses])
        if self._varying:
            by_vm += self._varying.current
        np.multiply(flows.mutual, -1j, out=entries[2 * buses : 2 * buses + ends])
        np.multiply(flows.mutual, flows.inverses[1], out=entries[2 * buses + ends :])
        return entries
