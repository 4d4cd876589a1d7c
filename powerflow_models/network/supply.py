"""Causes of infeasibility that a sum shows, without any solve."""

from dataclasses import replace

import numpy as np

from nlpipm.arrays import scatter_add
from powerflow_models.network.elements import Buses, Complex, Indices, Network, Vector
from powerflow_models.network.per_unit import islands
from powerflow_models.network.relaxations import Relaxation, listed

_ROUND_OFF = 1e-6  # p.u.; a smaller shortfall is within the solver's tolerance


def plain_cause(network: Network) -> str | None:
    """A proof in words that some island cannot meet its load, if there is one."""
    buses, units, lines = network.buses, network.generators, network.dc_lines
    # Every island has a reference, so one reference means one island.
    if len(buses.references) == 1 and buses.load.real.sum() <= units.p_max.sum():
        return None
    if buses.load_shares is not None:  # such a load may fall far enough with its voltage
        buses = replace(buses, load=_least_load(buses))
    zone = _zones(network)

    def total(bus: Indices | slice, values: Vector) -> Vector:
        return scatter_add(zone[bus], values, zone.max() + 1)

    load, capacity = total(slice(None), buses.load.real), total(units.bus, units.p_max)
    # Losses are never negative, except in these, which can produce power.
    producing = buses.shunt.real < 0
    shunts = total(
        np.flatnonzero(producing), -buses.shunt.real[producing] * buses.vm_max[producing] ** 2
    )
    unknown = np.zeros(len(load), bool)
    unknown[zone[network.branches.from_bus[network.branches.series.real < 0]]] = True
    gaining = (lines.fixed_loss < 0) | (lines.loss_factor < 0)
    gaining |= (lines.loss_factor > 0) & (lines.p_min < 0)
    unknown[zone[lines.from_bus[gaining]]] = True

    causes = []
    for short in np.flatnonzero((load > capacity + shunts + _ROUND_OFF) & ~unknown):
        demand, supply = (
            f"{mw * network.base_mva:.8g} MW" for mw in (load[short], capacity[short])
        )
        island = island_of(buses.number[zone == short].tolist())
        if short not in zone[units.bus]:
            subject = island if len(load) > 1 else "the network"
            causes.append(f"{subject} has {demand} of load and no generator in service")
        else:
            where = f" in {island}" if len(load) > 1 else ""
            causes.append(f"the load{where} is {demand}, but the generators can give only {supply}")
    return listed(causes, 3) or None


def _least_load(buses: Buses) -> Complex:
    """A bound from below, from each part of a load at the voltage limit that makes it least."""
    load = buses.load.real.copy()
    limits = np.clip([buses.vm_min, buses.vm_max], 0, 1e9)
    for power, part in enumerate(buses.varying_load or (), 1):
        load += (part.real * (limits**power - 1)).min(axis=0)
    return load.astype(np.complex128)


def switch_offs(network: Network) -> tuple[Relaxation, ...]:
    """The buses of islands that nothing could supply, unless those are all there is."""
    buses, zone = network.buses, _zones(network)
    supplied = np.zeros(zone.max() + 1, bool)
    supplied[zone[network.generators.bus[~network.generators.is_load]]] = True
    if not supplied.any():
        return ()
    dead = np.flatnonzero(~supplied[zone])
    loads = (buses.load.real[dead] * network.base_mva).tolist()
    return tuple(
        Relaxation("switch_off", row, mw, "MW", f"switch off bus {number} with its {mw:.6g} MW")
        for row, number, mw in zip(
            buses.rows[dead].tolist(), buses.number[dead], loads, strict=True
        )
    )


def _zones(network: Network) -> Indices:
    """The island of each bus, where islands joined by DC lines count as one."""
    island, lines = network.buses.island, network.dc_lines
    return islands(island.max() + 1, island[lines.from_bus], island[lines.to_bus])[island]


def island_of(numbers: list[int]) -> str:
    return f"the island of bus{'es' * (len(numbers) > 1)} {listed(numbers, 8, ', ')}"
