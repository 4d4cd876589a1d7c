"""Let a voltage go when its sources run out of reactive power, and take it back if they can."""

from collections.abc import Callable

import numpy as np

from nlpipm.arrays import scatter_add
from powerflow_models.flow_solvers.iteration import Ending
from powerflow_models.flow_solvers.system import System
from powerflow_models.network.elements import Indices, Mask, Vector, first_of_each

Converge = Callable[[System, Vector, float], Ending]
"""Moves a point to a root of a system, within a tolerance."""

_ROUGH = 1e-3
"""The mismatch, in p.u., at which limits are first looked at. More saves steps but misjudges."""
_MARGIN = 1e-7
"""In p.u., past a limit or a set-point, so that round-off switches nothing."""
_MOST_RETURNS = 3
"""A bus that has come back this often stays at its limit, which ends any cycle."""


def within_limits(
    system: System, x: Vector, tolerance: float, converge: Converge
) -> tuple[System, Ending]:
    """Switch all the buses that ask for it. If that finds no root, switch fewer at a time."""
    limits = bus_limits(system)
    returns, iterations = np.zeros(len(system.side), int), 0
    for accuracy in (max(_ROUGH, tolerance), tolerance):
        status, steps = converge(system, x, accuracy)
        iterations += steps
        while status.success:
            wanted, urgency = _wanted_sides(system, x, limits, returns < _MOST_RETURNS)
            asking = np.flatnonzero(wanted != system.side)
            if not len(asking):
                break
            asking, before, start = asking[np.argsort(-urgency[asking])], system.side, x.copy()
            while True:
                side = before.copy()
                side[asking] = wanted[asking]
                system, x[:] = system.at_limits(side), start
                system.hold(x)
                status, steps = converge(system, x, accuracy)
                iterations += steps
                if status.success or len(asking) == 1:
                    break
                asking = asking[: max(len(asking) // 4, 1)]
            returns[asking] += side[asking] == 0
        if not status.success:
            break
    return system, Ending(status, iterations)


def bus_limits(system: System) -> tuple[Vector, Vector]:
    sources, active, count = system.sources, system.balancing.active, len(system.side)
    lowest, highest = (
        scatter_add(sources.bus[active], limit[active], count)
        for limit in (sources.q_min, sources.q_max)
    )
    # Files give a slack bus no range when they mean no limit.
    references, units = system.balancing.held_angles, system.network.generators
    unlimited = references[lowest[references] == highest[references]]
    unlimited = np.append(unlimited, units.bus[units.external & active[: len(units)]])
    lowest[unlimited], highest[unlimited] = -np.inf, np.inf
    return lowest, highest


def _wanted_sides(
    system: System, x: Vector, limits: tuple[Vector, Vector], may_return: Mask
) -> tuple[Indices, Vector]:
    """Where each bus would be, and by how much it violates its limit. A return comes first."""
    (lowest, highest), needed = limits, system.shortfall(x).imag
    excess = np.where(system.held, np.maximum(needed - highest, lowest - needed), 0.0)
    side = np.where(excess > _MARGIN, np.where(needed > highest, 1, -1), system.side)
    crossed = system.overshoot(x)
    if len(helped := np.flatnonzero((system.side != 0) & system.controlled[system.target])):
        # Others keep the voltage at its set-point, so these return once their share is in range.
        (scheduled, weight), level = system.q_sharing, np.zeros(len(side))
        level[system.target[system.held]] = ((needed - scheduled) / weight)[system.held]
        share = scheduled + weight * level[system.target]
        crossed[helped] = np.where(system.side > 0, highest - share, share - lowest)[helped]
    returning = may_return & (crossed > _MARGIN)
    side[returning], excess[returning] = 0, np.inf

    # Something must hold the voltage of each island: the bus that is least beyond its limit.
    island, regulated = system.network.buses.island, np.flatnonzero(system.regulated)
    holders = np.bincount(island[regulated[side[regulated] == 0]], minlength=island.max() + 1)
    last = regulated[(holders[island[regulated]] == 0) & system.held[regulated]]
    if len(last):
        for bus in first_of_each(last[np.argsort(excess[last])], island):
            # Those at the opposite limit take over, as the voltage then moves their way.
            opposed = may_return & (island == island[bus]) & (system.side == -side[bus])
            side[opposed if opposed.any() else bus] = 0
    return side, excess
