"""The in-service part of a case as typed per-unit arrays. Angles are in radians."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Complex = NDArray[np.complex128]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def first_of_each(items: Indices, group: Indices) -> Indices:
    """The first of the items in each group, in the order of the groups. `group` is by item."""
    return items[np.unique(group[items], return_index=True)[1]]


class VaryingLoad(NamedTuple):
    """The parts of each bus's load at 1 p.u. that grow with |V|, and with |V|^2."""

    current: Complex
    admittance: Complex

    def change(self, vm: Vector) -> Complex:
        """How much more is drawn than at 1 p.u."""
        return self.current * (vm - 1) + self.admittance * (vm * vm - 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class Equipment:
    rows: Indices
    """The row of each in the case's table."""

    def __len__(self) -> int:
        return len(self.rows)


@dataclass(frozen=True, kw_only=True, eq=False)
class Buses(Equipment):
    number: NDArray[np.int64]
    load: Complex
    """At 1 p.u."""
    load_shares: Vector | None = None
    """One row a bus: the shares of P and Q that are constant current, then constant admittance."""
    shunt: Complex
    """Admittance to ground."""
    iron_losses: Vector | None = None
    """The part of its conductance that stands for losses of branches."""
    vm: Vector
    va: Vector
    vm_min: Vector
    vm_max: Vector
    regulated: Mask
    """Whether a power flow holds the voltage magnitude: type 2 or 3, with a unit in service."""
    island: Indices
    """Islands of the AC branches in service, numbered from 0."""
    references: Indices
    """Buses held at their own `va`: at least one an island."""

    @property
    def varying_load(self) -> VaryingLoad | None:
        if self.load_shares is None:
            return None
        p, q = self.load.real * self.load_shares.T[0::2], self.load.imag * self.load_shares.T[1::2]
        return VaryingLoad(*(p + 1j * q))

    def load_at(self, vm: Vector) -> Complex:
        return self.load + varying.change(vm) if (varying := self.varying_load) else self.load

    @property
    def first_references(self) -> Indices:
        """One an island. It only names the angles, whereas any further one forces a flow."""
        return first_of_each(self.references, self.island)


@dataclass(frozen=True, kw_only=True, eq=False)
class Generators(Equipment):
    bus: Indices
    pg: Vector
    qg: Vector
    regulated_bus: Indices
    """The bus that it holds at `vm_setpoint`: its own, or a remote one."""
    vm_setpoint: Vector
    q_share: Vector
    """The weight of its bus among those that regulate the same bus."""
    fixed_q: Mask
    """Whether it keeps its Qg in a power flow. Such a unit cannot run an island alone."""
    external: Mask
    """Whether it stands for a stiff external grid, which holds its voltage and its angle."""
    slack_weight: Vector
    """Its part in a distributed slack. If an island has none above 0, Pmax - Pmin serves."""
    p_min: Vector
    p_max: Vector
    q_min: Vector
    q_max: Vector
    capability: Vector
    """One row a unit: Pc1, Pc2, Qc1min, Qc1max, Qc2min, Qc2max."""

    @property
    def is_load(self) -> Mask:
        """A unit that can only consume is a dispatchable load."""
        return (self.p_min < 0) & (self.p_max == 0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Branches(Equipment):
    from_bus: Indices
    to_bus: Indices
    series: Complex
    """Series admittance."""
    charging: Vector
    """Total charging susceptance."""
    tap: Complex
    """Turns ratio and phase shift, at the from end."""
    rating: Vector
    """Infinite where there is no limit, as are the angle limits."""
    angle_min: Vector
    angle_max: Vector


@dataclass(frozen=True, kw_only=True, eq=False)
class DcLines(Equipment):
    from_bus: Indices
    to_bus: Indices
    pf: Vector
    vm_from: Vector
    vm_to: Vector
    p_min: Vector
    p_max: Vector
    qf_min: Vector
    qf_max: Vector
    qt_min: Vector
    qt_max: Vector
    fixed_loss: Vector
    loss_factor: Vector

    def delivered(self, pf: Vector) -> Vector:
        return (1 - self.loss_factor) * pf - self.fixed_loss


@dataclass(frozen=True, kw_only=True, eq=False)
class Costs:
    """The cost in $/h of one per-unit quantity of each unit: a polynomial or a maximum of lines."""

    polynomial: Vector
    """One row a unit, column k for the power k. Zero for a unit with a piecewise-linear cost."""
    segment_owner: Indices
    """The unit of each line, in ascending order."""
    segment_slope: Vector
    segment_intercept: Vector


@dataclass(frozen=True, kw_only=True, eq=False)
class Network:
    """Equipment refers to buses by their position in `buses`."""

    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    dc_lines: DcLines
    active_costs: Costs | None
    reactive_costs: Costs | None
    dc_line_costs: Costs | None
    flow_limit: str = "apparent"
    """What the case says that its ratings limit. An OPF may be told otherwise."""
    governors: Mask | None = None
    """Under the governor rule, the units that may respond. Under the other, none ever stops."""

    def rows(self, table: str) -> Indices:
        """Those in service of the case's "bus", "gen", "branch" or "dcline"."""
        others = {"gen": self.generators, "branch": self.branches, "dcline": self.dc_lines}
        return others.get(table, self.buses).rows


class State(NamedTuple):
    """An operating point of a network."""

    vm: Vector
    va: Vector
    pg: Vector
    qg: Vector
    dc_pf: Vector
    dc_qf: Vector
    dc_qt: Vector

    @property
    def q(self) -> Vector:
        """Of the units, then the from ends of the DC lines, then their to ends."""
        return np.concatenate([self.qg, self.dc_qf, self.dc_qt])
