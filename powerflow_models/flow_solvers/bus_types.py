"""Bus types and slack distribution: what holds a voltage, and what makes up the imbalance."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Self

import numpy as np

from nlpipm.arrays import scatter_add
from powerflow_models.network.elements import Indices, Mask, Network, Vector, first_of_each


class Slack(Enum):
    """Who makes up an island's imbalance."""

    REFERENCES = auto()
    """A unit at each reference, which holds its angle."""
    DISTRIBUTED = auto()
    """All the units."""
    RESPONSE = auto()
    """All the units, unless there are several external grids: those act as references."""


class Sources(NamedTuple):
    """The units, then the from ends of the DC lines, then their to ends, as they are scheduled."""

    bus: Indices
    p: Vector
    q: Vector
    q_min: Vector
    q_max: Vector
    setpoint: Vector
    """0 for one that leaves the voltage to the others."""

    @classmethod
    def of(cls, network: Network, q_limits: bool = False) -> Self:
        """With `q_limits`, each scheduled Q is cut to its limits, as at a load bus it must be."""
        units, lines = network.generators, network.dc_lines
        q = np.clip(units.qg, units.q_min, units.q_max) if q_limits else units.qg
        q_min, q_max = (np.where(units.fixed_q, q, limit) for limit in (units.q_min, units.q_max))
        ends = [lines.qf_min, lines.qt_min], [lines.qf_max, lines.qt_max]
        is_bound = (np.concatenate([lines.vm_from, lines.vm_to]) <= 0) | q_limits
        return cls(
            np.concatenate([units.bus, lines.from_bus, lines.to_bus]),
            np.concatenate([units.pg, -lines.pf, lines.delivered(lines.pf)]),
            np.concatenate([q, np.clip(0.0, *ends).ravel() * is_bound]),
            np.concatenate([q_min, *ends[0]]),
            np.concatenate([q_max, *ends[1]]),
            np.concatenate([units.vm_setpoint * ~units.fixed_q, lines.vm_from, lines.vm_to]),
        )


@dataclass(frozen=True, eq=False)
class Balancing:
    """Each reference holds its angle, and in return one imbalance is an unknown."""

    references: Indices
    """One for each island, and then any further ones."""
    holding: Mask
    """The references that are in use. The others keep their place, so no outage changes a shape."""
    energised: Mask
    """The buses of the islands that something balances. The others are left out."""
    active: Mask
    """The sources that take part."""
    duty: Indices
    """The imbalance that each source helps to make up."""
    share: Vector
    """How much of it."""
    governed: Indices
    """The units that stop at their limits, and leave their share to the others."""

    @property
    def held_angles(self) -> Indices:
        return self.references[self.holding]


def producers(network: Network) -> Mask:
    """The units that can run an island: no condensers, loads or units of fixed Q."""
    units = network.generators
    return (units.p_max > 0) & ~units.fixed_q | units.external


def balancing(network: Network, sources: Sources, present: Mask, slack: Slack) -> Balancing:
    """An island is balanced by its units; failing those by a DC line, and last by a condenser.

    `present` marks the sources in service. Imbalance i is that of island i.
    """
    island, generators = network.buses.island, network.generators
    zone, islands, count = island[sources.bus], island.max() + 1, len(generators)
    units = np.flatnonzero(present[:count])
    supplied = units[np.isin(zone[units], zone[units[producers(network)[units]]])]
    duty, share = zone.copy(), np.zeros(len(zone))
    lead = np.full(islands, -1)  # of each island, the source at its reference

    _appoint(network, supplied, lead, share)
    _feed_over_dc_lines(network, zone, present, lead, duty, share)
    _appoint(network, units[(lead[zone[units]] < 0) & ~generators.fixed_q[units]], lead, share)
    _feed_over_dc_lines(network, zone, present, lead, duty, share)

    energised = lead[island] >= 0
    references = np.where(lead >= 0, sources.bus[lead] if len(zone) else 0, -1)
    references[lead < 0] = network.buses.first_references[lead < 0]
    slacks = _own_slacks(network, slack)
    further = np.unique(sources.bus[slacks])
    slacks = slacks[present[slacks] & (lead[zone[slacks]] >= 0) & (lead[zone[slacks]] < count)]
    if slack is not Slack.REFERENCES:
        _distribute(network, supplied[~np.isin(zone[supplied], zone[slacks])], share)
    if len(slacks):
        at = sources.bus[slacks]
        is_first = at == references[zone[slacks]]
        duty[slacks] = np.where(is_first, zone[slacks], islands + further.searchsorted(at))
        share[slacks] = 1 / np.bincount(at)[at]
    holding = np.concatenate([lead >= 0, np.zeros(len(further), bool)])
    holding[duty[slacks]] = True
    active = present & energised[sources.bus]
    active[count:] = np.tile(active[count:].reshape(2, -1).all(axis=0), 2)
    stops = (share[:count] != 0) & (network.governors is not None)
    stops[slacks] = False
    references = np.concatenate([references, further])
    return Balancing(references, holding, energised, active, duty, share, np.flatnonzero(stops))


def _own_slacks(network: Network, slack: Slack) -> Indices:
    """The units that each make up what their own bus lacks, in islands with several such units."""
    buses, units = network.buses, network.generators
    chosen = units.external & (slack is not Slack.DISTRIBUTED)
    if slack is Slack.REFERENCES:
        at = np.flatnonzero(np.isin(units.bus, buses.references) & ~units.fixed_q)
        at = at[~np.isin(units.bus[at], units.bus[chosen])]
        chosen[first_of_each(at, units.bus)] = True
    found = np.flatnonzero(chosen)
    island = buses.island[units.bus[found]]
    return found[np.bincount(island)[island] > 1]


def _appoint(network: Network, units: Indices, lead: Indices, share: Vector) -> None:
    """An external grid, or else MATPOWER's choice: the first unit at a reference, or a PV bus."""
    buses, generators, at = network.buses, network.generators, network.generators.bus[units]
    elsewhere = ~np.isin(at, buses.references) | generators.fixed_q[units]
    idle = elsewhere & ~producers(network)[units]
    keys = at, ~buses.regulated[at] & elsewhere, idle, elsewhere, ~generators.external[units]
    ranked = np.lexsort(keys)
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
    """By their slack weights, or else by Pmax - Pmin, where those without a limit take it all."""
    generators, island = network.generators, network.buses.island
    zone, span = island[generators.bus[units]], (generators.p_max - generators.p_min)[units]
    span = np.where(np.isin(zone, zone[np.isinf(span)]), np.isinf(span), span)
    weight = generators.slack_weight[units]
    span = np.where(np.isin(zone, zone[weight > 0]), weight, span)
    total = scatter_add(zone, span, island.max() + 1)[zone]
    share[units[total > 0]] = span[total > 0] / total[total > 0]
