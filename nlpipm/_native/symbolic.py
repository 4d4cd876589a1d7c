"""The structure of a sparse symmetric matrix and of its factor (Liu, 1990 and 1992)."""

from typing import Any

import cython
import numpy as np
from cython.cimports.nlpipm._native.memory import Int, Ints, Real, indices, ints, new_ints
from cython.cimports.numpy import import_array

import_array()


def compress(rows: Any, columns: Any, size: Int) -> tuple[Any, Any, Any]:
    """The CSR starts and sorted columns of these entries, and each entry's slot among them."""
    count: Int = len(rows)
    row, column = indices(rows, count, size), indices(columns, count, size)
    work: list = []
    ends, by_column = new_ints(work, size + 1, 0), new_ints(work, count, 0)
    for e in range(count):
        ends[column[e] + 1] += 1
    for j in range(size):
        ends[j + 1] += ends[j]
    for e in range(count):
        by_column[ends[column[e]]] = e
        ends[column[e]] += 1

    starts, slots = np.zeros(size + 1, np.intp), np.empty(count, np.intp)
    start, slot, last = ints(starts, size + 1), ints(slots, count), new_ints(work, size, -1)
    for p in range(count):
        e = by_column[p]
        start[row[e] + 1] += last[row[e]] != column[e]
        last[row[e]], slot[e] = column[e], start[row[e] + 1] - 1
    for j in range(size):
        start[j + 1] += start[j]
    merged = np.empty(start[size], np.intp)
    kept = ints(merged, start[size])
    for e in range(count):
        slot[e] += start[row[e]]
        kept[slot[e]] = column[e]
    return starts, merged, slots


@cython.cfunc
def earlier_neighbours(work: list, rows: Any, columns: Any, size: Int) -> tuple[Ints, Ints]:
    """Linked lists: node j's begins with the edge `first[j]`, and edge e has `links[2 * e]` as
    its earlier end and `links[2 * e + 1]` as the next edge."""
    count: Int = len(rows)
    row, column = indices(rows, count, size), indices(columns, count, size)
    first, links = new_ints(work, size, -1), new_ints(work, 2 * count, 0)
    for e in range(count):
        if row[e] != column[e]:
            j = max(row[e], column[e])
            links[2 * e], links[2 * e + 1], first[j] = min(row[e], column[e]), first[j], e
    return first, links


@cython.cfunc
def front_cost(pivots: Real, below: Real) -> Real:
    """In proportion to the time for arithmetic, solves, copying and the front's fixed part."""
    arithmetic = pivots * (below * below + pivots * below + pivots * pivots / 3)
    solves = pivots * (below + pivots / 2 + 4)
    return 0.15 * arithmetic + 3 * solves + 1.5 * below * below + 10 * below + 100


def assembly_tree(rows: Any, columns: Any, weights: Any) -> tuple[Any, Any]:
    """Each node's front, numbered in postorder, and the weight below the node in the factor.

    Nodes are numbered in the order of elimination. A node joins its parent's front where one front
    costs less than two.
    """
    n: Int = len(weights)
    weight = indices(weights, n, n + 1)
    work: list = []
    first, links = earlier_neighbours(work, rows, columns, n)
    fronts, belows = np.empty(n, np.intp), np.zeros(n, np.intp)
    front, below = ints(fronts, n), ints(belows, n)
    parent, seen = new_ints(work, n, n), new_ints(work, n, -1)
    for j in range(n):  # Row j of the factor is the union of the paths from its entries up to j.
        seen[j], e = j, first[j]
        while e >= 0:
            i, e = links[2 * e], links[2 * e + 1]
            while seen[i] != j:
                seen[i], parent[i] = j, min(parent[i], j)
                below[i] += weight[j]
                i = parent[i]

    pivots, descendants = new_ints(work, n + 1, 0), new_ints(work, n + 1, 0)
    is_top = new_ints(work, n, 0)
    for j in range(n):
        pivots[j] += weight[j]
        p = parent[j]
        if p < n:
            own = pivots[p] + weight[p]
            apart = front_cost(pivots[j], below[j]) + front_cost(own, below[p])
            is_top[j] = front_cost(pivots[j] + own, below[p]) > apart
        else:
            is_top[j] = pivots[j] > 0
        pivots[p] += 0 if is_top[j] else pivots[j]
        descendants[p] += descendants[j] + is_top[j]

    # A subtree takes the last numbers that its parent has free, and its top takes the very last.
    free = new_ints(work, n + 1, descendants[n])
    for j in range(n - 1, -1, -1):
        p = parent[j]
        free[j] = free[p] - is_top[j]
        free[p] -= descendants[j] + is_top[j]
        front[j] = free[j] if is_top[j] or p == n else front[p]
    return fronts, belows


def factor_rows(rows: Any, columns: Any, fronts: Any, count: Int) -> tuple[Any, Any]:
    """The rows below each of `count` fronts, sorted, as starts and one list.

    `fronts` gives each unknown's front. It must not decrease.
    """
    n: Int = len(fronts)
    front = indices(fronts, n, count)
    if (fronts[1:] < fronts[:-1]).any():
        raise ValueError("the unknowns are not in the order of their fronts")
    work: list = []
    first, links = earlier_neighbours(work, rows, columns, n)
    starts = np.zeros(count + 2, np.intp)
    start, parent = ints(starts, count + 2), new_ints(work, count, count)
    found: Ints = cython.NULL
    for _ in range(2):  # The first pass counts the rows, and the second lists them.
        seen = new_ints(work, count, -1)
        for j in range(n):
            seen[front[j]], e = j, first[j]
            while e >= 0:
                s, e = front[links[2 * e]], links[2 * e + 1]
                while seen[s] != j:
                    seen[s], parent[s] = j, min(parent[s], front[j])
                    if found:
                        found[start[s + 1]] = j
                    start[s + 1 if found else s + 2] += 1
                    s = parent[s]
        if not found:
            for s in range(count):
                start[s + 2] += start[s + 1]
            found = new_ints(work, start[count + 1], 0)
            listed = work[-1]
    return starts[: count + 1], listed
