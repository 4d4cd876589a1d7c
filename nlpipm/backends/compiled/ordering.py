"""The order of elimination, by minimum degree, and the pattern of the factor that it gives."""

import numpy as np

from nlpipm.arrays import Indices
from nlpipm.backends.compiled.compilation import kernel


@kernel("i8(i8[::1], i8[::1], i8[::1], i8[::1], i8[::1], i8[::1], i8)")
def eliminate(
    starts: Indices,
    columns: Indices,
    pool: Indices,
    order: Indices,
    begin: Indices,
    degree: Indices,
    budget: int,
) -> int:
    """Take out the node with the fewest neighbours and join those up, until none is left.

    The graph is an upper triangle by rows, each beginning on the diagonal. Node v ends with its
    neighbours at `pool[begin[v]:][:degree[v]]`, which is its row of the factor. Returns the count
    of block products in a factorisation, which stops once past `budget`; or -1 if `pool` is full.
    """
    size = len(order)
    table = np.empty((5, size + 1), np.int64)
    room, seen, first, after, before = table[0], table[1], table[2], table[3], table[4]
    for v in range(size):
        degree[v], room[v], seen[v], first[v] = 0, 2, -1, size
    for v in range(size):
        for p in range(starts[v] + 1, starts[v + 1]):
            room[v] += 1
            room[columns[p]] += 1
    used = 0
    for v in range(size):
        begin[v] = used
        used += room[v]
    for v in range(size):
        for p in range(starts[v] + 1, starts[v + 1]):
            u = columns[p]
            pool[begin[v] + degree[v]], pool[begin[u] + degree[u]] = u, v
            degree[v] += 1
            degree[u] += 1
    # The nodes of each degree form a list, linked both ways; `size` stands for its ends.
    for v in range(size):
        after[v], before[v] = first[degree[v]], size
        before[after[v]] = first[degree[v]] = v

    least = work = visit = 0
    for step in range(size):
        while first[least] == size:
            least += 1
        order[step] = v = first[least]
        first[least], before[after[v]] = after[v], size
        work += least * (least + 1) // 2
        if work > budget:
            break
        for p in range(begin[v], begin[v] + least):
            u = pool[p]
            before[after[u]] = before[u]
            if before[u] == size:
                first[degree[u]] = after[u]
            else:
                after[before[u]] = after[u]

            old = begin[u]
            if degree[u] + least - 2 > room[u]:
                begin[u], room[u] = used, 2 * (degree[u] + least)
                used += room[u]
                if used > len(pool):
                    return -1
            visit += 1
            end, seen[u] = begin[u], visit
            for q in range(old, old + degree[u]):
                pool[end] = other = pool[q]
                seen[other] = visit
                end += other != v
            for q in range(begin[v], begin[v] + least):
                if seen[pool[q]] != visit:
                    pool[end] = pool[q]
                    end += 1
            degree[u] = end - begin[u]

            after[u], before[u] = first[degree[u]], size
            before[after[u]] = first[degree[u]] = u
        least = max(least - 1, 0)
    return work
