"""Which limits after which outages are estimated.

A key is the number of an outage times the number of limits, plus that of a limit.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from powerflow_models.flow_solvers.newton_raphson import Flow
from powerflow_models.model.security.estimates import Estimates, Estimator
from powerflow_models.model.security.quantities import Quantities
from powerflow_models.network.elements import Indices, Vector

_NEAR = 0.1
"""Of a rating or a range. A limit this near is kept for the outage that comes nearest to it. More
makes a larger model, and less takes more steps."""


class Survey(NamedTuple):
    estimates: Estimates
    violation: float
    """The weighted sum over the outages surveyed, in p.u."""


class Watch:
    def __init__(self, quantities: Quantities, redispatched: bool) -> None:
        self._quantities, self._redispatched = quantities, redispatched
        self.keys = np.empty(0, np.intp)

    @property
    def outages(self) -> list[int]:
        return np.unique(self.keys // len(self._quantities)).tolist()

    def add_dominant(self, keys: Indices, excess: Vector, depth: int) -> int:
        """For each limit, keep the `depth` more outages that violate it furthest; say how many."""
        new = np.flatnonzero(~np.isin(keys, self.keys))
        new = new[np.lexsort((-excess[new], keys[new] % len(self._quantities)))]
        limit = keys[new] % len(self._quantities)
        chosen = keys[new[np.arange(len(new)) - limit.searchsorted(limit) < depth]]
        self.keys = np.union1d(self.keys, chosen)
        return len(chosen)

    def drop(self, outages: Iterable[int]) -> None:
        self.keys = self.keys[~self._quantities.after(self.keys, outages)]

    def survey(
        self,
        flows: Iterable[tuple[int, Flow]],
        estimator: Estimator,
        priced: tuple[Indices, Vector],
        depth: int,
    ) -> Survey:
        """Estimate the limits that are kept, and those that now should be."""
        quantities, count, known = self._quantities, len(self._quantities), self.keys
        nearest, nearest_outage = -_NEAR * quantities.limits.range, np.full(count, -1)
        parts, violated, amounts = [], [known[:0]], [np.empty(0)]
        for outage, flow in flows:
            if not flow.status.success:
                continue
            first, prices = outage * count, np.zeros(count)
            excess = quantities.excess(quantities.limits.values(flow.readings()))
            excess[~quantities.exposed(flow.system, self._redispatched)] = -np.inf
            over, wanted = np.flatnonzero(excess > quantities.limits.slight), excess > nearest
            violated.append(first + over)
            amounts.append(excess[over])
            nearest[wanted], nearest_outage[wanted] = excess[wanted], outage
            wanted[over] = wanted[known[_span(known, first, count)] - first] = True
            mine = _span(priced[0], first, count)
            prices[priced[0][mine] - first] = priced[1][mine]
            with suppress(RuntimeError):  # at the very nose, where it is as good as diverged
                limits = np.flatnonzero(wanted & (excess > -np.inf))
                parts.append(estimator.estimates(outage, flow, limits, prices))
        keys, excess = np.concatenate(violated), np.concatenate(amounts)
        self.add_dominant(keys, excess, depth)
        near = np.flatnonzero(nearest_outage >= 0)
        self.keys = np.union1d(self.keys, nearest_outage[near] * count + near)
        estimates = Estimates.joined(parts)
        estimates = estimates.where(np.isin(estimates.key, self.keys))
        return Survey(estimates, float(excess @ quantities.weight[keys % count]))


def _span(keys: Indices, first: int, count: int) -> slice:
    return slice(*keys.searchsorted([first, first + count]))
