"""Bus types and slack distribution: what holds a voltage, and what makes up the imbalance."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from nlpipm.arrays import scatter_add
from powerflow_models.network.elements import Indices, Network, Vector

Mask = NDArray[np.bool_]


class Sources(NamedTuple):
    """The units, then the from ends of the DC lines, then their to ends, as they are scheduled."""

    bus: Indices
    p: Vector
    q: Vector
    q_min: Vector
    q_max: Vector
    setpoint: Vector

    @classmethod
    def of(cls, network: Network) -> Self:
        units, lines = network.generators, network.dc_lines
        return cls(
            np.concatenate([units.bus, lines.from_bus, lines.to_bus]),
            np.concatenate([units.pg, -lines.pf, lines.delivered(lines.pf)]),
            np.concatenate([units.qg, np.zeros(2 * len(lines))]),
            np.concatenate([units.q_min, lines.qf_min, lines.qt_min]),
            np.concatenate([units.q_max, lines.qf_max, lines.qt_max]),
            np.concatenate([units.vm_setpoint, lines.vm_from, lines.vm_to]),
        )

    def with_fixed_q(self, units: Indices) -> Self:
        """These keep their reactive power, and leave the voltage of their bus to the others."""
        fixed = np.isin(np.arange(len(self.bus)), units)
        return self._replace(
            q_min=np.where(fixed, self.q, self.q_min),
            q_max=np.where(fixed, self.q, self.q_max),
            setpoint=np.where(fixed, 0.0, self.setpoint),
        )


@dataclass(frozen=True, eq=False)
class Balancing:
    """Each reference holds its angle, and in return one imbalance is an unknown."""

    references: Indices
    energised: Mask
    """The buses of the islands that something balances. The others are left out."""
    active: Mask
    """The sources that take part."""
    duty: Indices
    """The imbalance that each source helps to make up."""
    share: Vector
    """How much of it."""


def producers(network: Network) -> Mask:
    """The units that are neither condensers nor loads."""
    return network.generators.p_max > 0


def balancing(network: Network, sources: Sources, present: Mask, distributed: bool) -> Balancing:
    """An island is balanced by its units; failing those by a DC line, and last by a condenser.

    `present` marks the sources in service. With `distributed`, imbalance i is that of island i.
    """
    island, count = network.buses.island, len(network.generators)
    zone, islands = island[sources.bus], island.max() + 1
    units = np.flatnonzero(present[:count])
    able = units[producers(network)[units]]
    zone_duty, share = zone.copy(), np.zeros(len(zone))
    lead = np.full(islands, -1)  # of each island, the source at its reference

    _appoint(network, units[np.isin(zone[units], zone[able])], lead, share)
    _feed_over_dc_lines(network, zone, present, lead, zone_duty, share)
    _appoint(network, units[lead[zone[units]] < 0], lead, share)
    _feed_over_dc_lines(network, zone, present, lead, zone_duty, share)

    energised = lead[island] >= 0
    references = np.where(lead >= 0, sources.bus[lead] if len(zone) else 0, -1)
    references[lead < 0] = network.buses.first_references[lead < 0]
    if distributed:
        _distribute(network, units[np.isin(zone[units], zone[able])], share)
    else:  # a further reference holds its angle too, and has an imbalance of its own
        further = units[
            np.isin(sources.bus[units], np.setdiff1d(network.buses.references, references))
        ]
        further = further[(lead[zone[further]] < count)]
        at, first = np.unique(sources.bus[further], return_index=True)
        zone_duty[further[first]], share[further[first]] = islands + np.arange(len(at)), 1.0
        references = np.concatenate([references, at])
    active = present & energised[sources.bus]
    active[count:] = np.tile(active[count:].reshape(2, -1).all(axis=0), 2)
    return Balancing(references, energised, active, zone_duty, share)


def _appoint(network: Network, units: Indices, lead: Indices, share: Vector) -> None:
    """MATPOWER's choice in each island: the first unit at a reference, or else at a PV bus."""
    buses, at = network.buses, network.generators.bus[units]
    elsewhere = ~np.isin(at, buses.references)
    idle = elsewhere & ~producers(network)[units]
    ranked = np.lexsort((at, ~buses.regulated[at] & elsewhere, idle, elsewhere))
    islands, first = np.unique(buses.island[at[ranked]], return_index=True)
    lead[islands] = units[ranked[first]]
    share[lead[islands]] = 1.0


def _feed_over_dc_lines(
    network: Network, zone: Indices, present: Mask, lead: Indices, duty: Indices, share: Vector
) -> None:
    """The imbalance of an island without a lead is a change in the flow of a line that joins it."""
    lines = network.dc_lines
    ends = len(network.generators) + np.arange(2 * len(lines)).reshape(2, -1)
    while (joining := present[ends].all(axis=0) & ((lead[zone[ends]] < 0).sum(axis=0) == 1)).any():
        line = joining.argmax()
        pair = ends[:, line]
        fed = pair[lead[zone[pair]].argmin()]
        lead[zone[fed]], duty[pair] = fed, zone[fed]
        share[pair] = -1.0, 1 - lines.loss_factor[line]


def _distribute(network: Network, units: Indices, share: Vector) -> None:
    """In proportion to Pmax - Pmin. Units without a limit take it all, in equal parts."""
    generators, island = network.generators, network.buses.island
    zone, span = island[generators.bus[units]], (generators.p_max - generators.p_min)[units]
    span = np.where(np.isin(zone, zone[np.isinf(span)]), np.isinf(span), span)
    total = scatter_add(zone, span, island.max() + 1)[zone]
    share[units[total > 0]] = span[total > 0] / total[total > 0]
