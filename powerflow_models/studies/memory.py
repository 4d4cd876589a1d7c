"""Recent solutions of a study, of which the nearest makes the best warm start."""

from collections import deque

import numpy as np

from powerflow_models.case import Bus, Case
from powerflow_models.model.carry_over import WarmStart
from powerflow_models.network.elements import Vector

_MOST_SOLUTIONS, _MOST_BUSES = 32, 500_000  # the second, in all, is about 100 MB
_LOAD = [Bus.PD, Bus.QD]


class Memory:
    """Load rises and falls, so an earlier hour is often nearer than the last one."""

    def __init__(self, buses: int, first: WarmStart | None) -> None:
        self._last = first
        self._rest: list[Vector] = []
        """All the data but the loads, which the solutions in `_recent` share."""
        room = min(_MOST_SOLUTIONS, 1 + _MOST_BUSES // max(buses, 1))
        self._recent: deque[tuple[Vector, WarmStart]] = deque(maxlen=room)

    def keep(self, case: Case, start: WarmStart) -> None:
        if not self._differs_only_in_load(case):
            self._recent.clear()
            self._rest = [np.array(table) for table in _rest(case)]
        self._last = start
        self._recent.appendleft((case.bus[:, _LOAD], start))

    def nearest(self, case: Case) -> WarmStart | None:
        if not self._differs_only_in_load(case):
            return self._last
        load = case.bus[:, _LOAD]
        return min(self._recent, key=lambda kept: np.abs(kept[0] - load).sum())[1]

    def _differs_only_in_load(self, case: Case) -> bool:
        rest = _rest(case)
        return len(rest) == len(self._rest) and all(map(np.array_equal, rest, self._rest))


def _rest(case: Case) -> list[Vector]:
    bus = np.atleast_2d(case.bus)
    tables = bus[:, : Bus.PD], bus[:, Bus.QD + 1 :], case.gen, case.branch, case.gencost
    return [table for table in (*tables, case.dcline) if table is not None]
