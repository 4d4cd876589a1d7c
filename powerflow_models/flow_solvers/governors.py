"""Share each imbalance among units that stop at their limits."""

from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from powerflow_models.flow_solvers.bus_types import Balancing, Sources
from powerflow_models.network.elements import Network, Vector


class _Curve(NamedTuple):
    """How the units of one island follow its imbalance one way, in the order in which they stop."""

    totals: list[float]
    """The imbalance at which each stops."""
    given: Vector
    """What those before it have given by then."""
    moving: Vector
    """The shares of it and of those after it."""

    @classmethod
    def of(cls, share: Vector, room: Vector) -> "_Curve":
        order = np.argsort(room / share)
        share, room = share[order], room[order]
        given, moving = np.append(0.0, room.cumsum()), share[::-1].cumsum()[::-1]
        return cls((given[:-1] + moving * room / share).tolist(), given, moving)

    def level(self, total: float) -> tuple[float, float]:
        """The multiple of its share that each unit is asked for, and what all cannot give."""
        at = bisect_right(self.totals, total)
        if at == len(self.totals):
            return np.inf, total - self.given[at]
        return (total - self.given[at]) / self.moving[at], 0.0


class Governors:
    def __init__(self, network: Network, sources: Sources, balancing: Balancing) -> None:
        assert network.governors is not None
        units, at, self._balancing = network.generators, balancing.governed, balancing
        room = np.array([units.p_max[at] - sources.p[at], sources.p[at] - units.p_min[at]])
        self._up, self._down = self._room = np.full((2, len(sources.p)), np.inf)
        # A unit that begins beyond a limit goes no further.
        self._room[:, at] = np.where(network.governors[at], room.clip(0), 0.0)
        self._curves = {}
        for island in np.unique(balancing.duty[at]).tolist():
            own = at[balancing.duty[at] == island]
            self._curves[island] = [_Curve.of(balancing.share[own], r[own]) for r in self._room]

    def moves(self, imbalances: Vector) -> tuple[Vector, Vector]:
        """Of each source, and the rest that is fed in at its bus once all have stopped."""
        levels, unmet = imbalances.copy(), np.zeros(len(imbalances))
        for island, curves in self._curves.items():
            sign = -1 if imbalances[island] < 0 else 1
            level, rest = curves[sign < 0].level(sign * imbalances[island])
            levels[island], unmet[island] = sign * min(level, 1e300), sign * rest
        share, duty = self._balancing.share, self._balancing.duty
        move = np.maximum(np.minimum(share * levels[duty], self._up), -self._down)
        return move, share * unmet[duty]

    def slopes(self, imbalances: Vector) -> Vector:
        """Each source's part of any further imbalance."""
        slopes, at = self._balancing.share.copy(), self._balancing.governed
        duty, move = self._balancing.duty[at], self.moves(imbalances)[0][at]
        is_free = np.abs(move) < np.where(imbalances[duty] < 0, self._down[at], self._up[at])
        total = np.bincount(duty, slopes[at] * is_free)[duty]
        slopes[at] = np.divide(slopes[at] * is_free, total, out=slopes[at], where=total > 0)
        return slopes

    def excesses(self, imbalances: Vector) -> Vector:
        """Two rows: how far each imbalance is beyond the room upward, and that downward."""
        found = np.full((2, len(imbalances)), np.nan)
        for island, (up, down) in self._curves.items():
            found[:, island] = (
                imbalances[island] - up.given[-1],
                -imbalances[island] - down.given[-1],
            )
        return found
