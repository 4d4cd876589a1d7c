"""All that a factorisation needs to know of a pattern."""

from typing import NamedTuple

import numpy as np

from nlpipm.arrays import Indices
from nlpipm.backends.compiled.ordering import eliminate

HEAVY_FILL = 500
"""Block products for each block of the matrix. Beyond this, supernodes and dissection win."""


class Plan(NamedTuple):
    """The factor is an upper triangle of blocks by rows, numbered in the order of elimination."""

    order: Indices
    """The matrix's block row for each of the factor's."""
    starts: Indices
    columns: Indices
    """Ascending in each row, from the diagonal."""
    sources: Indices
    """For each block of the factor, twice the number of the matrix's block there, plus one if it
    is transposed; -1 for fill."""


def planned(starts: Indices, columns: Indices, useful: float) -> Plan | None:
    """None if the fill is heavy. `useful` is the share of a block product that is not padding."""
    size, budget = len(starts) - 1, int(useful * HEAVY_FILL * len(columns))
    order, begin, degree = np.empty((3, size), np.intp)
    work, capacity = -1, 4 * len(columns)
    while work < 0:
        pool = np.empty(capacity := 4 * capacity, np.intp)
        work = eliminate(starts, columns, pool, order, begin, degree, budget)
    if work > budget:
        return None

    own = np.arange(size)
    rank = np.empty(size, np.intp)
    rank[order] = own
    ends = degree.cumsum()
    neighbours = pool[np.arange(ends[-1]) + (begin - ends + degree).repeat(degree)]
    keys = np.concatenate([own * (size + 1), (rank * size).repeat(degree) + rank[neighbours]])
    keys.sort()

    i, j = rank.repeat(starts[1:] - starts[:-1]), rank[columns]
    sources = np.full(len(keys), -1)
    places = keys.searchsorted(np.minimum(i, j) * size + np.maximum(i, j))
    sources[places] = 2 * np.arange(len(columns)) + (i > j)
    return Plan(order, keys.searchsorted(size * np.arange(size + 1)), keys % size, sources)
