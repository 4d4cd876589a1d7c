"""The states after outages under the governor rule, where units stop and let their voltage go.

A unit's P and Q have bounds. At a bound, a gap may open between the unit and its share of the
imbalance, or between a voltage and its set-point.

Either a gap or the room to those bounds must be zero. One of the two has a price, and the choice is
revised between solves. A price on their product needs no choice, but takes hundreds of iterations.
"""

from collections.abc import Sequence

import numpy as np

from nlpipm import Pattern, Result
from nlpipm.arrays import scatter_add
from powerflow_models.flow_solvers.newton_raphson import Flow
from powerflow_models.flow_solvers.reactive_limits import bus_limits
from powerflow_models.model.builder import Model, Rows
from powerflow_models.model.security.quantities import (
    MVA_PER_VOLT,
    SLACK_UNIT,
    UNMET,
    Quantities,
    Quantity,
)
from powerflow_models.model.security.states import ExplicitOutage, OutageStates
from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Indices, Mask, Vector, first_of_each

ZERO = 3e-5
"""In p.u., a gap or a room that counts as none. It is well within what an analysis overlooks."""


class Complementarity:
    """A linear cost. Each entry of the arguments pairs a gap with one variable and its bound."""

    def __init__(self, gaps: Indices, variables: Indices, bounds: Vector, signs: Vector) -> None:
        self.gaps, self._owner = np.unique(gaps, return_inverse=True)
        self._variables, self._bounds, self._signs = variables, bounds, signs
        self.price, self.is_open = 0.0, np.zeros(len(self.gaps), bool)
        both = np.concatenate([self.gaps, variables])
        self.jacobian_pattern = Pattern(np.zeros(len(both), np.intp), both)
        self.hessian_pattern = Pattern(both[:0], both[:0])

    def sides(self, x: Vector) -> tuple[Vector, Vector]:
        """Each gap and its room, in p.u."""
        room = self._signs * (self._bounds - x[self._variables])
        return x[self.gaps] * SLACK_UNIT, scatter_add(self._owner, room, len(self.gaps))

    def error(self, x: Vector) -> float:
        """How far the pairs are from each having a zero, in p.u."""
        return float((np.minimum(*self.sides(x)) - ZERO).clip(0).sum())

    def choose(self, x: Vector) -> None:
        gap, room = self.sides(x)
        self.is_open = gap > np.maximum(room, ZERO)

    def revise(self, result: Result, least_gain: float, is_forced: bool) -> bool:
        """Where both are zero, free the priced one if that gains. Say whether anything changed.

        Where neither is, the price may just be too low. Only if it `is_forced` is the larger freed.
        """
        before, (gap, room) = self.is_open, self.sides(result.x)
        at = self._variables
        pressed = np.where(self._signs > 0, result.z_upper[at], result.z_lower[at])
        holding = result.z_lower[self.gaps] / SLACK_UNIT
        holding[before] = np.inf
        np.minimum.at(holding, self._owner, np.where(before[self._owner], pressed, np.inf))
        turns = self.price - holding > least_gain
        larger = np.where(is_forced | (np.minimum(gap, room) <= ZERO), gap > room, before)
        self.is_open = np.where(np.maximum(gap, room) > ZERO, larger, before ^ turns)
        return bool((self.is_open != before).any())

    def values(self, x: Vector) -> Vector:
        gap, room = self.sides(x)
        return self.price * np.where(self.is_open, room, gap).sum(keepdims=True)

    def jacobian(self, x: Vector) -> Vector:
        by_variable = -self._signs * self.is_open[self._owner]
        return self.price * np.concatenate([SLACK_UNIT * ~self.is_open, by_variable])

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        return np.empty(0)


class GovernedStates(OutageStates):
    def __init__(self, model: Model, outages: Sequence[ExplicitOutage], redispatch: float) -> None:
        flows = [outage.flow for outage in outages]
        super().__init__(model, outages, redispatch, np.array([_letting_go(f) for f in flows]))
        self._pairs: list[tuple[Indices, Indices, Vector, Vector]] = []
        self._add_stops(outages)
        self._add_voltage_gaps()

    def complementarity(self, keys: Indices, slacks: Indices, found: Quantities) -> Complementarity:
        """The slack of a shortfall or a surplus is the last gap: it needs every unit at a bound."""
        outage, limit = np.divmod(keys, len(found))
        share = np.array([system.balancing.share for system in self._systems]) * self._governed
        island = self._model.network.buses.island[self._sources.bus]
        for sign, quantity, bound in zip((1, -1), UNMET, self._p_limits[::-1], strict=True):
            chosen = (found.quantity[limit] == quantity) & np.isin(outage, self.numbers)
            by_island = np.zeros((len(self.numbers), island.max() + 1), np.intp)
            at = self.numbers.searchsorted(outage[chosen]), found.place[limit[chosen]]
            by_island[at] = slacks[chosen]
            unmet = by_island[:, island]
            self._inject((unmet > 0) & (share > 0), unmet, sign * SLACK_UNIT * share)
            self._pair((unmet > 0) & self._responding, unmet, self._pg, bound, sign)
        return Complementarity(*map(np.concatenate, zip(*self._pairs, strict=True)))

    def _moving(self, state: int, quantities: Quantities) -> dict[Quantity, Mask]:
        moving = super()._moving(state, quantities)
        moving[Quantity.VM] = moving[Quantity.VM] | self._loose_voltages[state]
        moving[Quantity.Q] = self._own_q[state] & ~self._letting_go[state, self._sources.bus]
        return moving

    def _add_stops(self, outages: Sequence[ExplicitOutage]) -> None:
        """The imbalance is here what the units would give if none stopped."""
        model, units, on = self._model, self._model.network.generators, self._responding
        pad = 0, len(self._sources.bus) - len(units)
        self._p_limits = lower, upper = np.pad(units.p_min, pad), np.pad(units.p_max, pad)
        asked = model.start_of(self.p) + self._share * model.start_of(self._imbalance)
        asked += self.moving * model.start_of(self.move)
        self._pg = self._add("pg", on, asked.clip(lower, upper), lower, upper)
        rows = self._add_rows(model.equalities, "response", on)
        for variables, slope in (
            (self._pg, -np.ones(on.shape)),
            (self.p, np.ones(on.shape)),
            (self._imbalance, self._share),
        ):
            rows.add_linear(np.arange(len(rows)), variables[on], slope[on])
        rows.add_linear(np.flatnonzero(self.moving[on]), self.move[on & self.moving], 1.0)
        for name, sign, bound in (("over", 1, upper), ("under", -1, lower)):
            wanted = on & np.isfinite(bound)
            gap = self._add(
                name, wanted, (sign * (asked - bound)).clip(0) / SLACK_UNIT, 0.0, np.inf
            )
            rows.add_linear(np.flatnonzero(wanted[on]), gap[wanted], -sign * SLACK_UNIT)
            self._inject(wanted, gap, np.full(on.shape, -sign * SLACK_UNIT))
            self._pair(wanted, gap, self._pg, bound, sign)
            # A redispatch stays within the limits, as no governor brings a unit back to them.
            moved = self.moving & np.isfinite(bound)
            kept = self._add_rows(model.inequalities, f"moved_{name}", moved)
            kept.constant -= sign * bound[moved.nonzero()[1]]
            kept.add_linear(np.arange(len(kept)), [self.p[moved], self.move[moved]], sign)

    def _add_voltage_gaps(self) -> None:
        """A redispatch has new set-points anyway, so its units need no gap."""
        model, sources = self._model, self._sources
        on = self._letting_go.copy()
        state, bus = on.nonzero()
        target = np.array([system.target for system in self._systems])[state, bus]
        fixed = ~self._new_setpoints[state, target]
        on[state, bus], state, target = fixed, state[fixed], target[fixed]
        rows, change = self._add_rows(model.equalities, "setpoint", on), np.zeros(on.shape)
        after, before = self.vm[state, target], self._base.vm[target]
        rows.add_linear(np.arange(len(rows)), [after, before], [[1.0], [-1.0]])
        unit = SLACK_UNIT * model.network.base_mva / MVA_PER_VOLT
        change[on] = (model.start_of(after) - model.start_of(before)) / unit
        for name, sign, bound in (("sag", 1, sources.q_max), ("swell", -1, sources.q_min)):
            wanted, (state, source) = on.copy(), np.nonzero(self._own_q & np.isinf(bound))
            wanted[state, sources.bus[source]] = False
            gap = self._add(name, wanted, (-sign * change).clip(0), 0.0, np.inf)
            rows.add_linear(np.flatnonzero(wanted[on]), gap[wanted], sign * unit)
            self._pair(
                wanted[:, sources.bus] & self._own_q, gap[:, sources.bus], self.q, bound, sign
            )

    def _add_rows(self, blocks: dict[str, Rows], name: str, wanted: Mask) -> Rows:
        self._model.labels[f"after.{name}"] = self._labels(wanted)
        return blocks.setdefault(f"after.{name}", Rows(np.zeros(np.count_nonzero(wanted))))

    def _inject(self, at: Mask, variables: Indices, factor: Vector) -> None:
        """Active power, at the buses of these sources."""
        rows = self.bus[:, self._sources.bus][at] * self.rows_each
        self._model.equalities["after.balance"].add_linear(rows, variables[at], -factor[at])

    def _pair(self, at: Mask, gaps: Indices, variables: Indices, bound: Vector, sign: int) -> None:
        bounds = bound[at.nonzero()[1]]
        self._pairs.append((gaps[at], variables[at], bounds, np.full(len(bounds), float(sign))))


def _letting_go(flow: Flow) -> Mask:
    """The buses that may let their voltage go. The others are kept within their reactive limits.

    Those are the buses that regulate one voltage together, and in each island the one with most to
    spare, since something must hold a voltage.
    """
    system, island = flow.system, flow.system.network.buses.island
    (lowest, highest), needed = bus_limits(system), system.shortfall(flow.x).imag
    spare = np.where(system.held, np.minimum(highest - needed, needed - lowest), -np.inf)
    regulated = np.flatnonzero(system.regulated)
    regulated = regulated[np.argsort(-spare[regulated], kind="stable")]
    letting_go, target = np.zeros(len(island), bool), system.target[regulated]
    letting_go[regulated] = np.bincount(target)[target] == 1
    letting_go[first_of_each(regulated, island)] = False
    return letting_go & (lowest < highest) & (spare < np.inf) & (not is_dc(system.network))
