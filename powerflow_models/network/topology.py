"""The parts into which a network falls when some of its branches open."""

import numpy as np
from scipy import sparse

from powerflow_models.network.elements import Indices, Network, first_of_each
from powerflow_models.network.per_unit import islands


class Topology:
    """One depth-first search answers for every single branch, as what it cuts off is a subtree."""

    def __init__(self, network: Network) -> None:
        from scipy.sparse.csgraph import depth_first_order  # slow to import

        branches, self._island = network.branches, network.buses.island
        self._ends = ends = np.array([branches.from_bus, branches.to_bus])
        roots, count = network.buses.first_references, len(self._island)
        self._islands = len(roots)
        # A further node joins the islands, so that one search reaches them all.
        joined = np.hstack([ends, [np.full(len(roots), count), roots]])
        graph = sparse.csr_array((np.ones(joined.shape[1]), tuple(joined)), (count + 1,) * 2)
        order, parent = depth_first_order(graph, count, directed=False)
        self._rank = np.argsort(order)
        self._child = np.where(self._rank[ends[0]] > self._rank[ends[1]], *ends)
        upper = ends.sum(axis=0) - self._child
        tree = first_of_each(np.flatnonzero(parent[self._child] == upper), self._child)
        highest = self._rank.copy()  # that a subtree reaches by a branch outside the tree
        np.minimum.at(highest, np.delete(self._child, tree), self._rank[np.delete(upper, tree)])
        reach, size, above = highest.tolist(), [1] * (count + 1), parent.tolist()
        for bus in order[:0:-1].tolist():
            reach[above[bus]] = min(reach[above[bus]], reach[bus])
            size[above[bus]] += size[bus]
        self._size, self._is_bridge = size, np.zeros(len(branches), bool)
        self._is_bridge[tree] = (np.array(reach) == self._rank)[self._child[tree]]

    def parts(self, opened: Indices) -> Indices | None:
        """A number for each bus's part, or None if every island stays whole."""
        if len(opened) > 1:
            part = islands(len(self._island), *np.delete(self._ends, opened, axis=1))
            return part if part.max() >= self._islands else None
        if not self._is_bridge[opened].any():
            return None
        depth = self._rank[:-1] - self._rank[child := self._child[opened[0]]]
        return np.where((depth >= 0) & (depth < self._size[child]), self._islands, self._island)
