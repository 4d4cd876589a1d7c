"""The whole state after each of some outages, as variables and equations of the model.

The states form one network with an island or more for each, so the ordinary pieces serve them all
at once. What an outage leaves as it was, such as a held voltage, is the base case's own variable.
"""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from powerflow_models.flow_solvers.newton_raphson import Flow
from powerflow_models.model.branch_state import BranchState
from powerflow_models.model.builder import Model, Rows
from powerflow_models.model.formulation import FLOW_LIMITS
from powerflow_models.model.pieces.balance import power_balance
from powerflow_models.model.pieces.dc_flows import dc_flow_limits, dc_power_balance
from powerflow_models.model.security.estimates import Estimates
from powerflow_models.model.security.quantities import (
    SLACK_UNIT,
    BaseVariables,
    Quantities,
    Quantity,
    holders,
)
from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Indices, Mask, Network, Vector
from powerflow_models.network.equations import BranchEnds


class Moves(NamedTuple):
    """A redispatch, as changes to the base case's set-points of each unit and each bus."""

    pg: Vector
    vm: Vector


class ExplicitOutage(NamedTuple):
    """An outage that is modelled explicitly."""

    number: int
    flow: Flow
    """Its last power flow, which says who holds and shares what."""
    moves: Moves | None
    is_start: bool
    """Whether to start from that flow, and not from the base case's start."""


class OutageStates:
    """Arrays have a row for each outage, and a column for each bus or source of the network."""

    def __init__(
        self,
        model: Model,
        outages: Sequence[ExplicitOutage],
        redispatch: float,
        letting_go: Mask | None = None,
    ) -> None:
        """The buses that are `letting_go` keep to their reactive limits, and hold no voltage."""
        self._model, self._base = model, BaseVariables.of(model)
        self.numbers = np.array([outage.number for outage in outages])
        self._systems = systems = [outage.flow.system.holding_all() for outage in outages]
        self._sources = systems[0].sources
        self.energised = np.array([system.balancing.energised for system in systems])
        self.bus = self.energised.cumsum().reshape(self.energised.shape) - 1
        """Where each bus is in the joined network."""
        self._active = np.array([system.balancing.active for system in systems])
        self._redispatched = redispatch > 0
        self._letting_go = np.zeros_like(self.energised) if letting_go is None else letting_go
        x, q = map(np.array, zip(*map(self._start, outages), strict=True))
        self._add_voltages(x)
        self._add_sharing(x)
        self._add_moves(outages, redispatch)
        self._add_reactive_power(q)
        self._add_balance(outages)

    def keys(self, quantities: Quantities) -> Indices:
        """Every limit that needs a row. A held voltage that may move has bounds instead."""
        moving = (self._moving(at, quantities) for at in range(len(self.numbers)))
        state, limit = np.nonzero(list(map(quantities.among, moving)))
        return self.numbers[state] * len(quantities) + limit

    def moves(self, x: Vector) -> dict[int, Moves]:
        pg = (x[self.move] * self.moving)[:, : len(self._model.pg)]
        vm = x[self.vm] - x[self._base.vm]
        return dict(zip(self.numbers.tolist(), map(Moves, pg, vm), strict=True))

    def flow_limits(self, keys: Indices, quantities: Quantities) -> Rows:
        """The rows of the from ends, then those of the to ends."""
        outage, limit = np.divmod(keys, len(quantities))
        state = self.numbers.searchsorted(outage)
        part = self._part(state, quantities.place[limit], quantities.bound[limit])
        (dc_flow_limits if is_dc(part.network) else FLOW_LIMITS[part.network.flow_limit])(part)
        return part.inequalities["flow"]

    def other_limits(self, keys: Indices, quantities: Quantities) -> Estimates:
        """Voltages and the units' powers are linear here, so these estimates are exact at 0."""
        outage, limit = np.divmod(keys, len(quantities))
        state, parts = self.numbers.searchsorted(outage), []
        gain = np.broadcast_to(self._base.gain, self.p.shape)
        for quantity, terms in {
            Quantity.VM: [(self.vm, np.ones(self.vm.shape))],
            Quantity.P: [(self.p, gain), (self._imbalance, self._share), (self.move, self.moving)],
            Quantity.Q: [(self.q, np.ones(self.q.shape))],
        }.items():
            chosen = quantities.quantity[limit] == quantity
            at, count = (state[chosen], quantities.place[limit[chosen]]), np.count_nonzero(chosen)
            variables, slopes = (np.array([term[side][at] for term in terms]) for side in (0, 1))
            used = slopes != 0
            entries = used.nonzero()[1], variables[used], slopes[used]
            parts.append(Estimates(keys[chosen], np.zeros(count, complex), *entries))
        return Estimates.joined(parts)

    def _moving(self, state: int, quantities: Quantities) -> dict[Quantity, Mask]:
        return quantities.moving(self._systems[state], self._redispatched)

    def _add(self, name: str, wanted: Mask, start: Any, lower: Any, upper: Any) -> Indices:
        """A variable wherever one is wanted, and 0 elsewhere."""
        start, lower, upper = (
            np.broadcast_to(a, wanted.shape)[wanted] for a in (start, lower, upper)
        )
        variables = np.zeros(wanted.shape, np.intp)
        variables[wanted] = self._model.add_variables(f"after.{name}", start, lower, upper)
        self._model.labels[f"after.{name}"] = self._labels(wanted)
        return variables

    def _labels(self, wanted: Mask) -> Indices:
        state, place = wanted.nonzero()
        return (self.numbers[state] << 32) + place

    def _start(self, outage: ExplicitOutage) -> tuple[Vector, Vector]:
        """The unknowns of its power flow, and the reactive power of each source."""
        if outage.is_start:
            return outage.flow.x, outage.flow.state.q
        x, start = np.zeros(len(outage.flow.x)), self._model.start
        va, vm = outage.flow.system.voltages(x)
        va[:], vm[:] = start.va, start.vm
        return x, self._model.start_of(self._base.q)

    def _add_voltages(self, x: Vector) -> None:
        buses, live = self._model.network.buses, self.energised
        va, vm = x[:, 0 : 2 * len(buses) : 2], x[:, 1 : 2 * len(buses) : 2]
        room = np.full(live.shape, np.inf)
        for row, system in zip(room, self._systems, strict=True):
            row[system.balancing.held_angles] = 0.0
        units, movable = self._model.network.generators, np.zeros(live.shape, bool)
        stiff = (room == 0) & np.isin(np.arange(len(buses)), units.bus[units.external])
        own_va = self._add("va", live & ~stiff, va, va - room, va + room)
        self.va = np.where(stiff, self._base.va, own_va)
        held = np.array([system.controlled for system in self._systems])
        state, unit = np.nonzero(self._active[:, : len(units)] & self._redispatched)
        targets = np.array([system.target for system in self._systems])
        movable[state, targets[state, units.bus[unit]]] = True  # a DC line keeps its set-points
        self._new_setpoints, self._loose_voltages = movable, np.zeros(live.shape, bool)
        self._loose_voltages[self._letting_go.nonzero()[0], targets[self._letting_go]] = True
        held &= ~self._loose_voltages
        own = live & (~held | movable) & (not is_dc(self._model.network))
        lower, upper = np.where(held, buses.vm_min, -np.inf), np.where(held, buses.vm_max, np.inf)
        self.vm = np.where(own, self._add("vm", own, vm, lower, upper), self._base.vm)

    def _add_sharing(self, x: Vector) -> None:
        """Each island that is supplied has an imbalance, which is listed under its reference."""
        wanted, start = np.zeros(self.bus.shape, bool), np.zeros(self.bus.shape)
        for state, system in enumerate(self._systems):
            references, holding = system.balancing.held_angles, system.balancing.holding
            wanted[state, references] = True
            start[state, references] = x[state, -len(holding) :][holding]
        self.references = wanted
        self.imbalances = self._add("imbalance", self.references, start, -np.inf, np.inf)
        sharings = [system.balancing for system in self._systems]
        slacks = np.array([sharing.references[sharing.duty] for sharing in sharings])
        self._imbalance = np.take_along_axis(self.imbalances, slacks, axis=1)
        self._share = np.array([sharing.share for sharing in sharings]) * self._active
        self._governed, network = np.zeros_like(self._active), self._model.network
        for row, sharing in zip(self._governed, sharings, strict=True):
            row[sharing.governed] = True
        self._responding, units = self._governed.copy(), network.generators
        if network.governors is not None:
            self._responding[:, : len(units)] &= network.governors & (units.p_min < units.p_max)
        self._share[self._governed & ~self._responding] = 0.0
        self.p = np.broadcast_to(self._base.p, self._active.shape)

    def _add_moves(self, outages: Sequence[ExplicitOutage], redispatch: float) -> None:
        units, most = self._model.network.generators, np.zeros(len(self._sources.bus))
        if redispatch:
            most[: len(units)] = redispatch * (units.p_max - units.p_min)
        self.moving = self._active & (most > 0)
        start = np.zeros(self.moving.shape)
        for state, outage in enumerate(outages):
            start[state, : len(units)] = outage.moves.pg if outage.moves else 0.0
        self.move = self._add("move", self.moving, start, -most, most)

    def _add_reactive_power(self, start: Vector) -> None:
        own = np.array([holders(system) for system in self._systems])
        own &= self._sources.q_min < self._sources.q_max
        self._own_q, bounded = own, self._letting_go[:, self._sources.bus]
        lower = np.where(bounded, self._sources.q_min, -np.inf)
        upper = np.where(bounded, self._sources.q_max, np.inf)
        self.q = np.where(own, self._add("q", own, start, lower, upper), self._base.q)
        if any(len(system.followers) for system in self._systems) and own.any():
            self._add_reactive_sharing(own)

    def _add_reactive_sharing(self, own: Mask) -> None:
        """Buses that regulate the same one share the change in Q from the base case."""
        at, blocks = 2 * self._sources.bus + 1, []
        for system, moves in zip(self._systems, own, strict=True):
            rows = (system.following + sparse.eye_array(len(system.free)))[2 * system.followers + 1]
            blocks.append(rows[:, at].toarray() * moves)
        state, slopes = np.arange(len(own)).repeat(list(map(len, blocks))), np.concatenate(blocks)
        row, source = slopes.nonzero()
        self._model.equalities["after.q_sharing"] = shared = Rows(np.zeros(len(slopes)))
        shared.add_linear(row, self.q[state[row], source], slopes[row, source])
        shared.add_linear(row, self._base.q[source], -slopes[row, source])

    def _add_balance(self, outages: Sequence[ExplicitOutage]) -> None:
        model, network = self._model, self._model.network
        closed = np.array([system.circuit.closed for system in self._systems])
        state, branch = np.nonzero(closed & self.energised[:, network.branches.from_bus])
        part = self._part(state, branch)
        (dc_power_balance if is_dc(network) else power_balance)(part)
        model.equalities["after.balance"] = rows = part.equalities["balance"]
        self.rows_each = len(rows) // len(part.va)
        live = self.energised.repeat(self.rows_each, axis=1)
        model.labels["after.balance"] = self._labels(live)

        at, on = self.bus[:, self._sources.bus], self._active
        part.inject_active(at[on], self.p[on], (self._base.gain * on)[on])
        part.inject_reactive(at[on], self.q[on])
        helping = self._share != 0
        part.inject_active(at[helping], self._imbalance[helping], self._share[helping])
        part.inject_active(at[self.moving], self.move[self.moving])
        lines = network.dc_lines
        lost = np.concatenate([np.zeros(on.shape[1] - len(lines)), lines.fixed_loss]) * on
        np.add.at(rows.constant, part.active_rows(at[on]), lost[on])

        # Where the power flow has failed, it may be that no dispatch allows a state with all load.
        load, failed = network.buses.load, [[not o.flow.status.success] for o in outages]
        loose = self.energised & (load != 0) & failed
        self.shed = self._add("shed", loose, 0.0, 0.0, np.abs(load) / SLACK_UNIT)[loose]
        direction = np.exp(1j * np.angle(load[loose.nonzero()[1]])) * SLACK_UNIT
        part.inject_active(self.bus[loose], self.shed, direction.real)
        part.inject_reactive(self.bus[loose], self.shed, direction.imag)

    def _part(self, state: Indices, branch: Indices, rating: Vector | None = None) -> Model:
        """All the live buses with some branches, and no units."""
        network, live = self._model.network, self.energised
        branches = _taken(network.branches, branch)
        joined = replace(
            network,
            buses=_taken(network.buses, live.nonzero()[1], references=state[:0]),
            generators=_taken(network.generators, state[:0]),
            branches=replace(
                branches,
                from_bus=self.bus[state, branches.from_bus],
                to_bus=self.bus[state, branches.to_bus],
                rating=branches.rating if rating is None else rating,
            ),
        )
        return _Part(joined, self.va[live], self.vm[live])


class _Part(Model):
    """Collects the rows that pieces state for a network whose variables are another model's."""

    def __init__(self, network: Network, va: Indices, vm: Indices) -> None:
        self.network, self.va, self.vm, self.pg, self.qg = network, va, vm, va[:0], va[:0]
        self.variables, self.equalities, self.inequalities, self.expressions = {}, {}, {}, {}
        self.branches = BranchState(BranchEnds.of(network.branches), va, vm)


def _taken(equipment: Any, places: Indices, **given: Any) -> Any:
    """The equipment at these places. A field is an array, a tuple of arrays or None."""

    def taken(value: Any) -> Any:
        if isinstance(value, tuple):
            return type(value)(*map(taken, value))
        return value[places] if isinstance(value, np.ndarray) else value

    names = {field.name for field in fields(equipment)} - set(given)
    return replace(equipment, **{name: taken(getattr(equipment, name)) for name in names}, **given)
