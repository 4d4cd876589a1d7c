"""The limits that hold after an outage, by the quantity that each bounds."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from powerflow_models.flow_solvers.system import System
from powerflow_models.model.builder import Model
from powerflow_models.network.dc import is_dc
from powerflow_models.network.elements import Indices, Mask, Network, Vector
from powerflow_models.network.violations import Limits

PENALTY = 1e3
"""A MW of violation costs this many times the dearest MW. More is surer to find a secure dispatch
that is very dear, and takes more iterations where there is none."""
SLACK_UNIT = 1 / 30
"""In p.u., of the variables that violate limits. At 1 the penalty sets the objective's scale, which
slows a secure case; at 1 / PENALTY the costs do, and an insecure one takes hundreds of steps."""
MVA_PER_VOLT = 1000.0
"""When violations are added up, 0.001 p.u. of voltage counts as much as 1 MW, MVAr or MVA."""


class Quantity(IntEnum):
    FLOW = 0
    VM = 1
    P = 2
    Q = 3
    SHORTFALL = 4
    SURPLUS = 5
    ANGLE = 6


UNMET = Quantity.SHORTFALL, Quantity.SURPLUS


class Quantities:
    """`Limits` as sign * (quantity[place] - bound) <= 0. P and Q are those of the `Sources`."""

    def __init__(self, network: Network, limits: Limits) -> None:
        units, lines = len(network.generators), len(network.dc_lines)
        known = {  # the quantity, its first place, and its sign
            "flow": (Quantity.FLOW, 0, 1),
            "angle": (Quantity.ANGLE, 0, 1),
            "shortfall": (Quantity.SHORTFALL, 0, 1),
            "surplus": (Quantity.SURPLUS, 0, 1),
            "vm": (Quantity.VM, 0, 1),
            "pg": (Quantity.P, 0, 1),
            "qg": (Quantity.Q, 0, 1),
            "dc_pf": (Quantity.P, units, -1),
            "dc_qf": (Quantity.Q, units, 1),
            "dc_qt": (Quantity.Q, units + lines, 1),
        }
        kinds = [known[kind.removesuffix("_min").removesuffix("_max")] for kind in limits.kinds]
        self.quantity, first, turn = np.array(kinds)[limits.kind].T
        self._has_range = np.pad(
            network.generators.p_min < network.generators.p_max, (0, 2 * lines)
        )
        self._p_limits = network.generators.p_max, network.generators.p_min
        self._is_ac = not is_dc(network)
        self.limits, self.place = limits, first + limits.position
        self.sign, self.bound = turn * limits.sign, turn * limits.bound
        self.weight = np.where(self.quantity == Quantity.VM, MVA_PER_VOLT / network.base_mva, 1.0)
        """Of an excess in p.u., in the sum of violations."""

    def __len__(self) -> int:
        return len(self.place)

    def of_keys(self, keys: Indices) -> Indices:
        return self.quantity[keys % len(self)]

    def after(self, keys: Indices, outages: Iterable[int]) -> Mask:
        return np.isin(keys // len(self), list(outages))

    def excess(self, values: Vector, which: Indices | slice = slice(None)) -> Vector:
        """Of some readings over their limits. That of an AC flow is as its row has it."""
        excess = self.limits.sign[which] * (values - self.limits.bound[which])
        is_round = (self.quantity[which] == Quantity.FLOW) & (excess > 0) & self._is_ac
        excess[is_round] += excess[is_round] ** 2 / (2 * self.bound[which][is_round])
        return excess

    def exposed(self, system: System, redispatched: bool = False) -> Mask:
        """The limits on what an outage moves. The rest are kept by the base case's own."""
        return self.among(self.moving(system, redispatched))

    def moving(self, system: System, redispatched: bool) -> dict[Quantity, Mask]:
        """Governors keep a unit within its limits, unless it is the last to hold a voltage."""
        sharing, sources = system.balancing, system.sources
        moving = {
            Quantity.FLOW: system.circuit.closed
            & sharing.energised[system.network.branches.from_bus],
            Quantity.VM: system.voltages(system.movable)[1],
            Quantity.P: sharing.active & ((sharing.share != 0) | (self._has_range & redispatched)),
            Quantity.Q: holders(system) & (sources.q_min < sources.q_max),
        }
        if system.network.governors is not None:
            island, at = system.network.buses.island, sharing.governed
            moving[Quantity.P][at] = False
            moving[Quantity.Q] &= np.bincount(island, system.held)[island[sources.bus]] == 1
            for quantity, limit in zip(UNMET, self._p_limits, strict=True):
                moving[quantity] = np.bincount(sharing.duty[at], minlength=island.max() + 1) > 0
                endless = np.isinf(limit[at]) & system.network.governors[at]
                moving[quantity][sharing.duty[at[endless]]] = False
        return moving

    def among(self, moving: dict[Quantity, Mask]) -> Mask:
        """The limits on each quantity at these places."""
        exposed = np.zeros(len(self), bool)
        for quantity, moves in moving.items():
            chosen = self.quantity == quantity
            exposed[chosen] = moves[self.place[chosen]]
        return exposed & np.isfinite(self.bound)


def holders(system: System) -> Mask:
    """The sources whose reactive power is whatever the voltage of their bus takes."""
    return system.balancing.active & system.held[system.sources.bus] & (not is_dc(system.network))


class BaseVariables(NamedTuple):
    """Where the base case's state is among a model's variables."""

    va: Indices
    vm: Indices
    p: Indices
    gain: Vector
    """A source gives gain * x[p], apart from the fixed loss of a DC line."""
    q: Indices

    @classmethod
    def of(cls, model: Model) -> Self:
        pf, qf, qt = map(model.indices, ("dc_pf", "dc_qf", "dc_qt"))
        delivered = 1 - model.network.dc_lines.loss_factor
        gain = np.concatenate([np.ones(len(model.pg)), -np.ones(len(pf)), delivered])
        p, q = np.concatenate([model.pg, pf, pf]), np.concatenate([model.qg, qf, qt])
        return cls(model.va, model.vm, p, gain, q)
