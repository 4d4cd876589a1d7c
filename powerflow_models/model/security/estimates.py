"""Quantities after an outage, as linear functions of a few of the base case's variables.

Losing an element is like keeping it, and injecting what it carried. So each quantity moves as it
does in the base case, plus its response to a change in those injections. That takes one solve for
each of the element's variables, and gives rows as sparse as the base case's own. The values are
exact. The slopes are exact under DC, and under AC as far as the two states have one Jacobian.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from powerflow_models.flow_solvers.factors import factorise
from powerflow_models.flow_solvers.newton_raphson import Flow
from powerflow_models.flow_solvers.system import System
from powerflow_models.model.security.quantities import BaseVariables, Quantities, Quantity, holders
from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Complex, Indices, Mask, Vector

_NEGLIGIBLE_SLOPE = 1e-9
_FIRM_GAP, _MOST_LET_GO = 2e-3, 6
"""A unit this far from its set-point, in p.u., is expected to stay at its reactive limit. Each that
is counted lengthens the rows."""


class Estimates(NamedTuple):
    """value + slopes @ (x - centre) for each row. A flow has a row for each of its ends."""

    key: Indices
    """The outage times the number of limits, plus the limit."""
    value: Complex
    row: Indices
    variable: Indices
    slope: Complex

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        none, shifted, count = np.empty(0, np.intp), [], 0
        for part in parts:
            shifted.append(part._replace(row=part.row + count))
            count += len(part.key)
        nothing = none, 0j * none, none, none, 0j * none
        return cls(*map(np.concatenate, zip(nothing, *shifted, strict=True)))

    def where(self, chosen: Mask) -> Self:
        """The rows that a mask chooses."""
        kept, place = chosen[self.row], chosen.cumsum() - 1
        entries = place[self.row[kept]], self.variable[kept], self.slope[kept]
        return type(self)(self.key[chosen], self.value[chosen], *entries)


class _Dependence(NamedTuple):
    """Some quantities: how they follow the base case, and how the outage's own response."""

    value: Complex | Vector
    row: Indices
    variable: Indices
    slope: Complex | Vector
    columns: Indices
    """Of the power flow's unknowns, followed by each bus's lack of P and Q; [any, quantity]."""
    responses: Complex | Vector


class Estimator:
    """Linearises the outages of one base case."""

    def __init__(self, base: Flow, variables: BaseVariables, quantities: Quantities) -> None:
        self._base, self._variables, self._quantities = base, variables, quantities
        self.voltages = np.column_stack([variables.va, variables.vm]).ravel()
        self.tilt = np.zeros(len(self.voltages))
        """What the estimates so far leave out of the priced quantities' gradient by `voltages`.

        As part of the cost, it makes a dispatch that the estimates no longer move a true optimum.
        """

    def estimates(self, outage: int, flow: Flow, limits: Indices, prices: Vector) -> Estimates:
        """`prices` has one for every limit. Raises RuntimeError if the Jacobian is singular."""
        system, quantities, size = flow.system, self._quantities, len(flow.x)
        factors, slopes = factorise(system, flow.x), _power_slopes(system, flow.x)
        causes, push = self._injections(flow)
        response = -factors.solve(system.as_rows(push))
        response = np.concatenate([response, push + slopes @ response])
        parts, pull = [], np.zeros(2 * size)
        kinds: list[Any] = [self._flow, self._voltage, self._active, self._reactive]
        kinds += partial(self._unmet, "shortfall", 1.0), partial(self._unmet, "surplus", -1.0)
        for quantity, depend in enumerate(kinds):
            if not len(chosen := limits[quantities.quantity[limits] == quantity]):
                continue
            found = depend(flow, quantities.place[chosen])
            count = len(found.value)
            caused = (found.responses[:, :, None] * response[found.columns]).sum(axis=0)
            entries = np.arange(count).repeat(len(causes)), np.tile(causes, count), caused.ravel()
            key = np.resize(outage * len(quantities) + chosen, count)
            joined: Any = map(np.concatenate, zip(found[1:4], entries, strict=True))
            parts.append(Estimates(key, found.value.astype(complex), *joined))
            weight = prices[chosen] * quantities.sign[chosen]
            if quantity == Quantity.FLOW:
                power = found.value.reshape(2, -1)
                is_larger = np.arange(2)[:, None] == np.abs(power).argmax(axis=0)
                weight = (weight * is_larger * power.conj() / quantities.bound[chosen]).ravel()
            np.add.at(pull, found.columns, (weight * found.responses).real)
        if pull.any():
            direct = pull[size:]
            adjoint = factors.solve(pull[:size] + direct @ slopes, "T") * system.free - direct
            missed = adjoint @ _power_slopes(system, self._base.x) - adjoint @ slopes
            self.tilt += missed[: len(self.tilt)]
        key, value, row, variable, slope = Estimates.joined(parts)
        kept = np.abs(slope) > _NEGLIGIBLE_SLOPE
        return Estimates(key, value, row[kept], variable[kept], slope[kept])

    def _injections(self, flow: Flow) -> tuple[Indices, Vector]:
        """The variables of what was lost, and how each changes the buses' lack of P and Q."""
        before, after, variables = self._base.system, flow.system, self._variables
        opened = np.flatnonzero(before.circuit.closed & ~after.circuit.closed)
        has_stopped = before.balancing.active & ~after.balancing.active
        stopped = np.flatnonzero(has_stopped & after.balancing.energised[after.sources.bus])
        spent = np.concatenate([stopped, _let_go(flow)])
        _, columns, slopes = _end_powers(self._base, opened)
        lost = [self.voltages[columns].ravel(), variables.p[stopped], variables.q[spent]]
        causes, column = np.unique(np.concatenate(lost), return_inverse=True)
        sources = np.concatenate([stopped, spent])
        rows = np.concatenate([*[columns[0]] * 4, 2 * after.sources.bus[sources]])
        lack = np.concatenate([-slopes.ravel(), variables.gain[stopped], np.full(len(spent), 1j)])
        push = np.zeros((len(flow.x), len(causes)))
        np.add.at(push, (rows, column), lack.real)
        np.add.at(push, (rows + 1, column), lack.imag)
        return causes, push

    def _flow(self, flow: Flow, branches: Indices) -> _Dependence:
        power, columns, slopes = _end_powers(flow, branches)
        if flow.system.network.flow_limit == "active":
            power, slopes = power.real.astype(complex), slopes.real.astype(complex)
        elif flow.system.network.flow_limit == "current" and not is_dc(flow.system.network):
            vm = flow.x[columns[2]]
            power, slopes = power / vm, slopes / vm
            slopes[2] -= power / vm
        own = np.tile(np.arange(len(power)), 4), self.voltages[columns].ravel(), slopes.ravel()
        return _Dependence(power, *own, columns, slopes)

    def _voltage(self, flow: Flow, buses: Indices) -> _Dependence:
        ones = np.ones(len(buses))
        own = np.arange(len(buses)), self._variables.vm[buses], ones
        return _Dependence(flow.state.vm[buses], *own, 2 * buses[None] + 1, ones[None])

    def _active(self, flow: Flow, sources: Indices) -> _Dependence:
        sharing, variables = flow.system.balancing, self._variables
        value = np.concatenate([flow.state.pg, -flow.state.dc_pf])[sources]
        own = np.arange(len(sources)), variables.p[sources], variables.gain[sources]
        imbalances = len(self.voltages) + sharing.duty[None, sources]
        return _Dependence(value, *own, imbalances, sharing.share[None, sources])

    def _unmet(self, kind: str, sign: float, flow: Flow, islands: Indices) -> _Dependence:
        """What the units that respond give in the base case comes off their reserve."""
        sharing, governors = flow.system.balancing, flow.system.network.governors
        assert governors is not None
        units = sharing.governed[governors[sharing.governed]]
        row, unit = np.nonzero(islands[:, None] == sharing.duty[units])
        own = row, self._variables.p[units[unit]], np.full(len(row), sign)
        imbalances, signs = len(self.voltages) + islands[None], np.full((1, len(islands)), sign)
        return _Dependence(flow.readings()[kind][islands], *own, imbalances, signs)

    def _reactive(self, flow: Flow, sources: Indices) -> _Dependence:
        """The sources at a bus share its reactive power by their ranges."""
        system = flow.system
        bus, width = system.sources.bus, system.sources.q_max - system.sources.q_min
        holding = np.flatnonzero(holders(system))
        row, fellow = np.nonzero(bus[sources, None] == bus[holding])
        total = np.bincount(row, width[holding[fellow]], len(sources))
        part = np.divide(width[sources], total, out=np.ones(len(total)), where=total < np.inf)
        value = flow.state.q[sources]
        own = row, self._variables.q[holding[fellow]], part[row]
        return _Dependence(value, *own, len(flow.x) + 2 * bus[None, sources] + 1, part[None])


def _let_go(flow: Flow) -> Indices:
    """The sources furthest from their set-points, whose Q thus follows the base case's least."""
    system, bus = flow.system, flow.system.sources.bus
    gap = -system.overshoot(flow.x)
    found = np.flatnonzero((gap[bus] > _FIRM_GAP) & system.balancing.active)
    return found[np.argsort(-gap[bus[found]], kind="stable")[:_MOST_LET_GO]]


def _power_slopes(system: System, x: Vector) -> sparse.coo_array:
    """Of the P and Q that each bus sends into the network, in the shape of the Jacobian."""
    derivatives = system.circuit.derivatives(*system.voltages(x))
    return sparse.coo_array((derivatives, system.pattern), (len(x), len(x)))


def _end_powers(flow: Flow, chosen: Indices) -> tuple[Complex, Indices, Complex]:
    """The power into the from ends and then the to ends, its four variables, and its slopes."""
    circuit = flow.system.circuit
    power, slopes = circuit.end_powers(*flow.system.voltages(flow.x), chosen)
    buses = circuit.ends.bus.reshape(2, -1)[:, chosen]
    here, there = 2 * buses.ravel(), 2 * buses[::-1].ravel()
    return power, np.array([here, there, here + 1, there + 1]), slopes
