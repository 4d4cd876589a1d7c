"""The project's own factorisations, whose loops are in `nlpipm._native`."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_array

from nlpipm._native import blocks, multifrontal
from nlpipm._native.ordering import minimum_degree
from nlpipm._native.symbolic import assembly_tree
from nlpipm.arrays import Indices, Vector
from nlpipm.backends.contract import Factorisation
from nlpipm.backends.triangle import unblocked

THRESHOLDS = 1e-2, 1e-8
"""A pivot must be this share of its column. The second is tried before a pivot is delayed."""
ZERO_PIVOT = 1e-15
"""In the equilibrated matrix, a column this small is round-off."""
LONGEST_PAIRED = 50
"""A longer row is not paired with a variable, which would only widen the last front."""
LARGEST_GROWTH = 1e12
"""If the diagonal blocks grow more than this, pivoting within them was not enough."""
WIDEST_BLOCK_ROW = 100
"""The typical number of blocks in a row of the factor, beyond which dense fronts are quicker."""


class _Plan(NamedTuple):
    order: Indices
    fronts: Indices
    typical_column: float
    """The mean length of the factor's columns, weighted by length."""


def _plan(starts: Indices, columns: Indices, nodes: Indices) -> _Plan:
    """Unknowns with the same node are eliminated together."""
    size = len(nodes)
    weights = np.bincount(nodes, minlength=size)
    i, j = nodes.repeat(starts[1:] - starts[:-1]), nodes[columns]
    node_order = minimum_degree(i, j, weights)
    turn = np.empty(size, np.intp)
    turn[node_order] = np.arange(size)
    fronts, below = assembly_tree(turn[i], turn[j], weights[node_order])
    turn = turn[nodes]
    fronts, lengths = fronts[turn], below[turn] + 1.0
    order = (fronts * size + turn).argsort(kind="stable")
    return _Plan(order, fronts[order], lengths @ lengths / max(lengths.sum(), 1.0))


def _pattern(matrix: bsr_array) -> tuple[Indices, Indices]:
    return matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp)


class Multifrontal:
    """Pivots by threshold, and delays a pivot that fails, so its inertia is exact."""

    def analyse(self, upper: bsr_array) -> None:
        entries, self._slots = (upper, slice(None)) if upper.blocksize[0] == 1 else unblocked(upper)
        self._pattern = _pattern(entries)
        nodes = multifrontal.pair_up(*self._pattern, entries.data, THRESHOLDS[0], LONGEST_PAIRED)
        self.plan = _plan(*self._pattern, nodes)
        self._factor: multifrontal.Factor | None = None

    def factorise(self, upper: bsr_array) -> Factorisation:
        if self._factor is None:
            self._factor = multifrontal.Factor(*self._pattern, self.plan.order, self.plan.fronts)
        if not self._factor.factorise(upper.data.reshape(-1)[self._slots], *THRESHOLDS, ZERO_PIVOT):
            return Factorisation(singular=True)
        return Factorisation(self._factor.zero > 0, self._factor.negative)

    def solve(self, rhs: Vector) -> Vector:
        assert self._factor is not None
        return self._factor.solve(rhs)

    def close(self) -> None:
        self._factor = None


class Compiled:
    """A matrix of small blocks is first factorised with pivots inside the blocks, which is about
    twice as quick. Any other, and any that proves unstable, is factorised by fronts."""

    _blocks: blocks.Factor | None = None
    _fronts: Multifrontal | None = None
    _last: blocks.Factor | Multifrontal | None = None

    def analyse(self, upper: bsr_array) -> None:
        self.close()
        side = upper.blocksize[0]
        if 1 < side <= 4:
            pattern = _pattern(upper)
            plan = _plan(*pattern, np.arange(upper.shape[0] // side))
            self.typical_column = side * plan.typical_column
            if plan.typical_column <= WIDEST_BLOCK_ROW:
                self._blocks = blocks.Factor(*pattern, plan.order, side)
                return
        self.typical_column = self._by_fronts(upper).plan.typical_column

    def factorise(self, upper: bsr_array) -> Factorisation:
        if self._blocks and self._blocks.factorise(upper.data) <= LARGEST_GROWTH:
            self._last = self._blocks
            return Factorisation(negative=self._blocks.negative)
        self._last = fronts = self._by_fronts(upper)
        return fronts.factorise(upper)

    def solve(self, rhs: Vector) -> Vector:
        assert self._last is not None
        return self._last.solve(rhs)

    def close(self) -> None:
        self._blocks = self._fronts = self._last = None

    def _by_fronts(self, upper: bsr_array) -> Multifrontal:
        if self._fronts is None:
            fronts = Multifrontal()
            fronts.analyse(upper)
            self._fronts = fronts
        return self._fronts
