"""Power balance: rows 2i and 2i + 1 are the active and reactive shortfall at bus i."""

import numpy as np

from nlpipm import Pattern
from powerflow_models.model.builder import Model
from powerflow_models.network.elements import Vector
from powerflow_models.network.equations import Injections


def power_balance(model: Model) -> None:
    # Read as floats, a complex array interleaves its real and imaginary parts.
    load = np.ascontiguousarray(model.network.buses.load).view(np.float64)
    model.add_equalities("balance", load).add_term(_NetworkDraw(model))
    model.inject_active(model.network.generators.bus, model.pg)
    model.inject_reactive(model.network.generators.bus, model.qg)


class _NetworkDraw:
    """The power that the branches and shunts draw from each bus."""

    def __init__(self, model: Model) -> None:
        self._state = model.branches
        own = model.network.buses
        self._injections = Injections(model.branches.ends, own.shunt, own.varying_load)
        buses, variables = self._injections.jacobian_pattern(model.va, model.vm)
        rows = (2 * buses).repeat(2)
        rows[1::2] += 1
        self.jacobian_pattern = Pattern(rows, variables.repeat(2))
        self.hessian_pattern = model.branches.hessian_pattern

    def values(self, x: Vector) -> Vector:
        return self._injections.power(self._state.flows(x)).view(np.float64)

    def jacobian(self, x: Vector) -> Vector:
        return self._injections.jacobian(self._state.flows(x)).view(np.float64)

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        ends, flows = self._state.ends, self._state.flows(x)
        weight = np.ascontiguousarray(weights).view(np.complex128).conj()
        mutual = weight.take(ends.bus)
        mutual *= flows.mutual
        # The angle turns the two ends of a branch in opposite ways.
        both = mutual[: ends.branches].conj()
        both += mutual[ends.branches :]
        values, inverse = np.empty(len(self.hessian_pattern.rows)), flows.inverses[0].reshape(2, -1)
        entries = values[: 8 * ends.branches].reshape(8, -1)
        entries[4] = real = both.real
        np.multiply(both.imag, inverse, out=entries[2:4])
        np.negative(entries[4], out=entries[:2])
        np.negative(entries[2:4], out=entries[5:7])
        np.multiply(real, inverse[0] * inverse[1], out=entries[7])
        np.multiply((weight * self._injections.own).real, 2.0, out=values[8 * ends.branches :])
        return values
