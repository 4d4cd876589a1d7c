"""Share each imbalance among units that stop at their limits."""

from typing import NamedTuple

import numpy as np

from powerflow_models.flow_solvers.bus_types import Balancing, Sources
from powerflow_models.network.elements import Network, Vector


class Sharing(NamedTuple):
    """What each source does about the imbalances."""

    move: Vector
    unmet: Vector
    """Where all have stopped, the rest is still fed in at their buses, so that a state exists."""
    slope: Vector
    """Its part of any further imbalance."""


class Governors:
    def __init__(self, network: Network, sources: Sources, balancing: Balancing) -> None:
        assert network.governors is not None
        units, at = network.generators, balancing.governed
        self._balancing = balancing
        self._duty, self._weight = balancing.duty[at], balancing.share[at]
        room = np.array([units.p_max[at] - sources.p[at], sources.p[at] - units.p_min[at]])
        self._room = room.clip(0)
        """Upward and downward. A unit that begins beyond a limit goes no further."""
        self._room[:, ~network.governors[at]] = 0.0

    def sharing(self, imbalances: Vector) -> Sharing:
        """Each pass stops the units that would overshoot, and shares the rest among the others."""
        total = imbalances[self._duty]
        size, sign = np.abs(total), np.copysign(1.0, total)
        room = np.where(sign > 0, *self._room)
        free = room > 0
        while True:
            left = size - self._summed(np.where(free, 0.0, room))
            weights = self._summed(self._weight * free)
            part = self._weight * free / np.where(weights, weights, 1.0)
            if not (overshooting := part * left > room).any():
                break
            free &= ~overshooting
        at, slope = self._balancing.governed, self._balancing.share.copy()
        move, unmet = slope * imbalances[self._balancing.duty], np.zeros(len(slope))
        move[at] = sign * np.where(free, part * left, room)
        unmet[at] = np.where(weights, 0.0, sign * self._weight * left)
        slope[at] = np.where(weights, part, self._weight)
        return Sharing(move, unmet, slope)

    def excesses(self, imbalances: Vector) -> Vector:
        """Two rows: how far each imbalance is beyond the room upward, and that downward."""
        found = np.full((2, len(imbalances)), np.nan)
        for row, sign, room in zip(found, (1, -1), self._room, strict=True):
            row[self._duty] = sign * imbalances[self._duty] - self._summed(room)
        return found

    def _summed(self, values: Vector) -> Vector:
        """For each unit, over all that share its imbalance."""
        return np.bincount(self._duty, values).astype(float, copy=False)[self._duty]
