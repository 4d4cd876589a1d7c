"""The power-flow equations, in a shape that no outage or reactive limit changes.

The unknowns x are the angle and the voltage of each bus in turn, then the imbalances. Each has a
row: the bus's P, its Q, and a reference's angle. Where a variable is held, as the voltage of a PV
bus is, its row only says that it stays. Any change thus alters a few rows of one Jacobian.

A bus that regulates a remote one uses its Q row to hold that bus's voltage. If several regulate the
same bus, the first leads and does so, and the Q row of each follower keeps it to its share.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nlpipm.arrays import scatter_add
from powerflow_models.flow_solvers.bus_types import Balancing, Sources
from powerflow_models.flow_solvers.circuit import Circuit
from powerflow_models.flow_solvers.governors import Governors
from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Complex, Indices, Mask, Network, State, Vector
from powerflow_models.network.equations import sum_by_bus

_ROLES = "held", "controlled", "leader", "followers", "free", "pinned", "movable"


@dataclass(frozen=True, eq=False)
class System:
    network: Network
    circuit: Circuit
    pattern: tuple[Indices, Indices]
    """The circuit's, which every system of a network shares."""
    sources: Sources
    balancing: Balancing
    regulated: Mask
    """The buses whose sources hold a voltage while they can."""
    target: Indices
    """The bus whose voltage they hold."""
    setpoint: Vector
    """Of each bus, where it is a target."""
    side: Indices
    """1 at a bus whose sources are at their Qmax, -1 at their Qmin, and otherwise 0."""
    _last: list[Any] = field(default_factory=lambda: [b"", None], init=False)

    def at_limits(self, side: Indices) -> "System":
        return self._keeping(replace(self, side=side), "governors")

    def without(self, branches: Indices) -> "System":
        """Every bus keeps its role, even one that is cut off."""
        changed = replace(self, circuit=self.circuit.without(branches))
        return self._keeping(changed, *_ROLES, "governors", "_dispatch", "_scheduled")

    def _keeping(self, changed: "System", *names: str) -> "System":
        """Hand on what is cached and still holds, as thousands of outages ask for the same."""
        vars(changed).update({name: getattr(self, name) for name in names})
        return changed

    def holding_all(self) -> "System":
        return self.at_limits(0 * self.side) if self.side.any() else self

    def voltages(self, x: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Views of the angles and the magnitudes, or of the rows for P and for Q."""
        end = 2 * len(self.side)
        return x[0:end:2], x[1:end:2]

    @cached_property
    def held(self) -> Mask:
        return self.regulated & (self.side == 0)

    @cached_property
    def controlled(self) -> Mask:
        """The buses that are at their set-point. `held` are those whose sources see to that."""
        controlled = np.zeros(len(self.side), bool)
        controlled[self.target[self.held]] = True
        return controlled

    @cached_property
    def leader(self) -> Indices:
        """Of each bus. One that follows no other leads itself."""
        leader, holders = np.arange(len(self.side)), np.flatnonzero(self.held)
        first = leader.copy()
        first[self.target[holders[::-1]]] = holders[::-1]
        leader[holders] = first[self.target[holders]]
        return leader

    @cached_property
    def followers(self) -> Indices:
        return np.flatnonzero(self.leader != np.arange(len(self.side)))

    @cached_property
    def q_sharing(self) -> tuple[Vector, Vector]:
        """The Q that each bus is scheduled for, and its weight in any change from that."""
        sources, units, weight = self.sources, self.network.generators, np.ones(len(self.side))
        weight[units.bus[~units.fixed_q]] = units.q_share[~units.fixed_q]
        return scatter_add(sources.bus, sources.q * self.balancing.active, len(weight)), weight

    @cached_property
    def following(self) -> sparse.csr_array:
        """Times the buses' lack of P and Q, what each follower's row takes from its leader."""
        own, weight, size = self.followers, self.q_sharing[1], len(self.free)
        places = 2 * own + 1, 2 * self.leader[own] + 1
        return sparse.csr_array((-weight[own] / weight[self.leader[own]], places), (size, size))

    @cached_property
    def free(self) -> Mask:
        """The rows that are a balance of power."""
        free = np.zeros(2 * len(self.side) + len(self.balancing.references), bool)
        p, q = self.voltages(free)
        p[:] = self.balancing.energised
        q[:] = self.balancing.energised & ~self.held
        q[self.followers] = True
        q &= not is_dc(self.network)
        return free

    @cached_property
    def pinned(self) -> Indices:
        """The variable that each row holds, if it is not free."""
        pinned, references = np.arange(len(self.free)), self.balancing.references
        live, held = np.flatnonzero(self.balancing.holding), np.flatnonzero(self.held)
        pinned[2 * len(self.side) + live] = 2 * references[live]
        pinned[2 * held + 1] = 2 * self.target[held] + 1
        return pinned

    @cached_property
    def movable(self) -> Mask:
        movable = np.ones(len(self.free), bool)
        movable[self.pinned[~self.free]] = False
        return movable

    @cached_property
    def governors(self) -> Governors | None:
        is_governed = len(self.balancing.governed)
        return Governors(self.network, self.sources, self.balancing) if is_governed else None

    def imbalances(self, x: Vector) -> Vector:
        return x[2 * len(self.side) :]

    def smooth(self, x: Vector) -> "System":
        """The system in which the units that have stopped at `x` stay so, and no other stops."""
        if not self.governors:
            return self
        slope = self.governors.slopes(self.imbalances(x))
        moved = np.add(*self._made_up(x)) - slope * self.imbalances(x)[self.balancing.duty]
        sharing = replace(self.balancing, share=slope, governed=self.balancing.governed[:0])
        return replace(
            self, sources=self.sources._replace(p=self.sources.p + moved), balancing=sharing
        )

    def overshoot(self, x: Vector) -> Vector:
        """How far each bus at Qmax is above its set-point, and each at Qmin is below it."""
        return self.side * (self.voltages(x)[1] - self.setpoint)[self.target]

    def as_rows(self, lack: Any) -> Any:
        """The rows that come of the buses' lack of P and Q, or of several columns of that."""
        return ((lack + self.following @ lack if len(self.followers) else lack).T * self.free).T

    def hold(self, x: Vector) -> None:
        np.copyto(self.voltages(x)[1], self.setpoint, where=self.controlled)

    def shortfall(self, x: Vector) -> Complex:
        """The power that each bus lacks. At one that holds its voltage, Q is what that takes."""
        if (point := x.tobytes()) != self._last[0]:  # a root is looked at again and again
            lack = self.circuit.power(*self.voltages(x)) - self._scheduled
            np.subtract.at(lack.real, self.sources.bus, np.add(*self._made_up(x)))
            self._last[:] = point, lack
        return self._last[1]

    def residual(self, x: Vector) -> Vector:
        residual = np.zeros(len(x))
        residual[: 2 * len(self.side)] = self.shortfall(x).view(np.float64)
        if len(self.followers):
            self.voltages(residual)[1][self.held] -= self.q_sharing[0][self.held]
        return self.as_rows(residual)

    def entries(self, derivatives: Vector, wanted: Mask) -> tuple[Vector, tuple[Indices, Indices]]:
        """Some rows of the Jacobian, from the circuit's derivatives. Repeated places add up."""
        (rows, columns), balances, sharing = self.pattern, wanted & self.free, self.balancing
        kept, holding = np.flatnonzero(balances[rows]), np.flatnonzero(wanted & ~self.free)
        at = 2 * self.sources.bus
        helping = np.flatnonzero(balances[at] & (sharing.share != 0))
        imbalances = 2 * len(self.side) + sharing.duty[helping]
        parts = [
            (derivatives[kept], rows[kept], columns[kept]),
            (-sharing.share[helping], at[helping], imbalances),
            (np.ones(len(holding)), holding, self.pinned[holding]),
        ]
        if len(self.followers):
            slopes = sparse.csr_array((derivatives, self.pattern), self.following.shape)
            led = (self.following @ slopes).tocoo()
            parts.append(tuple(part[balances[led.row]] for part in (led.data, led.row, led.col)))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return values, (rows, columns)

    def jacobian(self, x: Vector) -> sparse.csc_array:
        derivatives = self.circuit.derivatives(*self.voltages(x))
        entries = self.smooth(x).entries(derivatives, np.ones(len(x), bool))
        return sparse.csc_array(entries, (len(x), len(x)))

    def state(self, x: Vector) -> State:
        """Whatever is out of service or without supply is at zero."""
        sources, active, live = self.sources, self.balancing.active, self.balancing.energised
        p, q = self._dispatch.real + self._made_up(x)[0], self._dispatch.imag.copy()
        holders = np.flatnonzero(active & self.held[sources.bus])
        limits = sources.q_min[holders], sources.q_max[holders]
        q[holders] = _shares(self.shortfall(x).imag, sources.bus[holders], *limits)
        units, (va, vm) = len(self.network.generators), self.voltages(x)
        sent, (qf, qt) = p[units:].reshape(2, -1)[0], q[units:].reshape(2, -1)
        return State(vm * live, np.where(live, va, 0.0), p[:units], q[:units], 0.0 - sent, qf, qt)

    def _made_up(self, x: Vector) -> tuple[Vector, Vector | float]:
        """By each source, and at its bus beyond what it can give."""
        if self.governors:
            return self.governors.moves(self.imbalances(x))
        return self.balancing.share * self.imbalances(x)[self.balancing.duty], 0.0

    @cached_property
    def _dispatch(self) -> Complex:
        """Of each source, before any imbalance and any holding of a voltage."""
        sources, side = self.sources, self.side[self.sources.bus]
        q = np.where(self.regulated[sources.bus], 0.0, sources.q)
        q = np.where(side > 0, sources.q_max, np.where(side < 0, sources.q_min, q))
        return np.where(self.balancing.active, sources.p + 1j * q, 0.0)

    @cached_property
    def _scheduled(self) -> Complex:
        buses = self.network.buses
        return sum_by_bus(self.sources.bus, self._dispatch, len(buses)) - buses.load


def _shares(total: Vector, bus: Indices, lowest: Vector, highest: Vector) -> Vector:
    """Put all the sources at a bus at the same fraction of their range."""

    def at_bus(values: Vector) -> Vector:
        return scatter_add(bus, values, len(total))[bus]

    limits = np.array([lowest, highest])
    # An infinite limit stands in as one that is wide enough for anything at its bus.
    wide = np.abs(total[bus]) + at_bus(np.where(np.isfinite(limits), np.abs(limits), 0).sum(axis=0))
    lowest, highest = np.clip(limits, -wide, wide)
    weight = np.where(at_bus(highest - lowest) > 0, highest - lowest, 1.0)
    return lowest + (total[bus] - at_bus(lowest)) * weight / at_bus(weight)
