"""Branch flows and their derivatives in complex notation, as functions of arrays.

The power into a branch at one end, from its own bus i towards the other bus j, is

    S = conj(y_ii) |V_i|^2 + T,    T = conj(y_ij) V_i conj(V_j),

and every derivative is a multiple of T or of the first term. Arrays over ends hold all the from
ends, then all the to ends.
"""

from typing import NamedTuple, Self

import numpy as np

from powerflow_models.network.elements import Branches, Complex, Indices, VaryingLoad, Vector


class Flows(NamedTuple):
    """The state of each end at one set of voltages."""

    power: Complex
    mutual: Complex
    """T"""
    inverse_vm: Vector
    """1 / |V_i|"""
    inverse_other_vm: Vector
    """1 / |V_j|"""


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
        if (loops := branches.from_bus == branches.to_bus).any():
            # With both ends at one bus, T depends on |V_i| alone, like the first term.
            loops = np.tile(loops, 2)
            own, mutual = own + mutual * loops, mutual * ~loops
        return cls(np.concatenate([branches.from_bus, branches.to_bus]), own, mutual)

    def select(self, branches: Indices) -> Self:
        ends = np.concatenate([branches, branches + self.branches])
        return type(self)(self.bus[ends], self.own[ends], self.mutual[ends])

    def flows(self, vm: Vector, voltage: Complex) -> Flows:
        mutual = voltage[self.bus]
        mutual *= voltage.conj()[self.other_bus]
        mutual *= self.mutual
        own_vm, inverse = vm[self.bus], 1.0 / vm
        power = self.own * (own_vm * own_vm)
        power += mutual
        return Flows(power, mutual, inverse[self.bus], inverse[self.other_bus])

    def hessian_pattern(self, va: Indices, vm: Indices) -> tuple[Indices, Indices]:
        """The rows and columns of `hessian`, given the variables of each bus."""
        buses = self.bus.reshape(2, -1)
        local = np.concatenate([va[buses], vm[buses]])  # angle from, angle to, vm from, vm to
        return (
            np.concatenate([local[_HESSIAN_ROWS].ravel(), vm]),
            np.concatenate([local[_HESSIAN_COLUMNS].ravel(), vm]),
        )

    def hessian(
        self,
        flows: Flows,
        angle_angle: Vector,
        angle_vm: Vector,
        angle_other_vm: Vector,
        vm_other_vm: Vector,
        by_bus: Vector,
    ) -> Vector:
        """Lay out the second derivatives of a sum of functions, one for each end.

        "Angle" is the angle of bus i less that of bus j. Each mixed derivative comes multiplied
        by its magnitudes, which is how it falls out of the complex form. `by_bus` holds the plain
        second derivatives by each bus's magnitude.
        """
        count = self.branches
        f, t = slice(count), slice(count, None)
        inverse = flows.inverse_vm.reshape(2, count)
        values = np.empty(8 * count + len(by_bus))
        entries = values[: 8 * count].reshape(8, count)
        entries[:2] = angle_angle[f] + angle_angle[t]
        np.subtract(angle_vm[f], angle_other_vm[t], out=entries[2])
        np.subtract(angle_other_vm[f], angle_vm[t], out=entries[3])
        entries[2:4] *= inverse
        np.negative(entries[1:4], out=entries[4:7])
        entries[7] = (vm_other_vm[f] + vm_other_vm[t]) * inverse[0] * inverse[1]
        values[8 * count :] = by_bus
        return values


_HESSIAN_ROWS = np.array([0, 1, 0, 0, 0, 1, 1, 2])
_HESSIAN_COLUMNS = np.array([0, 1, 2, 3, 1, 2, 3, 3])


def polar(vm: Vector, va: Vector) -> Complex:
    voltage = np.empty(len(vm), np.complex128)
    voltage.real, voltage.imag = vm * np.cos(va), vm * np.sin(va)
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

    def power(self, vm: Vector, flows: Flows) -> Complex:
        total = self.own * (vm * vm)
        if self._varying:
            total += self._varying.current * (vm - 1) - self._varying.admittance
        np.add.at(total, self.ends.bus, flows.mutual)
        return total

    def jacobian_pattern(self, va: Indices, vm: Indices) -> tuple[Indices, Indices]:
        """The bus and the variable of each entry of `jacobian`."""
        buses, ends = np.arange(len(va)), self.ends
        return (
            np.concatenate([buses, buses, ends.bus, ends.bus]),
            np.concatenate([va, vm, va[ends.other_bus], vm[ends.other_bus]]),
        )

    def jacobian(self, vm: Vector, flows: Flows) -> Complex:
        mutual = sum_by_bus(self.ends.bus, flows.mutual, len(vm))
        by_own_vm = self.own * (2 * vm) + mutual * (1.0 / vm)
        if self._varying:
            by_own_vm += self._varying.current
        return np.concatenate(
            [1j * mutual, by_own_vm, -1j * flows.mutual, flows.mutual * flows.inverse_other_vm]
        )
