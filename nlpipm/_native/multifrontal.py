"""Sparse LDL' by the multifrontal method, with delayed pivots (Duff and Reid, 1983).

Fronts are visited in postorder. Each sums its own columns of the matrix and its children's
contribution blocks, which wait on a stack. An unknown with no stable pivot is passed to the parent.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.cpython.exc import PyErr_CheckSignals
from cython.cimports.libc.math import fabs, isfinite, sqrt
from cython.cimports.libc.string import memset
from cython.cimports.nlpipm._native.front import Front, eliminate
from cython.cimports.nlpipm._native.memory import (
    Int,
    Ints,
    Real,
    Reals,
    empty_reals,
    indices,
    ints,
    new_ints,
    new_reals,
    offsets,
    reals,
    room,
)
from cython.cimports.nlpipm._native.simd import LANES, ZEROS, Lanes, Wide, packed, total
from cython.cimports.numpy import import_array

from nlpipm._native.symbolic import compress, factor_rows

import_array()

# The places, among a factor's arrays, of those that grow as pivots are delayed.
LOWER, UNKNOWNS = cython.declare(Int, 0), cython.declare(Int, 1)
STACK, UNSCALED = cython.declare(Int, 2), cython.declare(Int, 3)

Record = cython.struct(lower=Int, unknowns=Int, order=Int, summed=Int, done=Int)


@cython.cfunc
def equilibrate(n: Int, start: Ints, column: Ints, value: Reals, scale: Reals) -> cython.bint:
    """Scales that bring every entry within 1, in one pass. False if an entry is not finite.

    A row with nothing to the right, such as a constraint's, gets an entry of exactly 1.
    """
    memset(scale, 0, n * cython.sizeof(Real))
    check: Real = 0
    for i in range(n):
        most: Real = 0
        for p in range(start[i], start[i + 1]):
            most, check = max(most, fabs(value[p])), check + fabs(value[p])
        most = max(sqrt(most), scale[i])
        own = 1 / most if most > 1e-150 else 1.0
        for p in range(start[i], start[i + 1]):
            scale[column[p]] = max(scale[column[p]], own * fabs(value[p]))
        scale[i] = own
    return isfinite(check)


def pair_up(starts: Any, columns: Any, values: Any, weak: Real, most: Int) -> Any:
    """The node of each unknown of an upper triangle: itself, or an earlier partner.

    An unknown whose scaled diagonal lies in [-weak, 0] joins a single neighbour: one with a large
    entry, and few neighbours of its own, lest the pair add fill. The two then share a front, where
    they make a 2 x 2 pivot. One with more than `most` neighbours stays single: it comes late, and
    they will have filled its diagonal.
    """
    n, count = len(starts) - 1, len(columns)
    start, column, value = (
        offsets(starts, n, count),
        indices(columns, count, n),
        reals(values, count),
    )
    work: list = []
    scale, is_weak = new_reals(work, n), new_ints(work, n, 1)
    equilibrate(n, start, column, value, scale)
    first, links = new_ints(work, n, -1), new_ints(work, 2 * count, 0)
    degree = new_ints(work, n, 0)
    for i in range(n):
        for p in range(start[i], start[i + 1]):
            if column[p] == i:
                is_weak[i] = -weak <= value[p] * scale[i] * scale[i] <= 0
            else:
                links[2 * p], links[2 * p + 1], first[column[p]] = i, first[column[p]], p
                degree[i] += 1
                degree[column[p]] += 1
    nodes = np.arange(n, dtype=np.intp)
    node, is_taken = ints(nodes, n), new_ints(work, n, 0)
    for j in range(n):
        best: Real = 0
        p = first[j] if is_weak[j] and not is_taken[j] and degree[j] <= most else -1
        while p >= 0:
            i = links[2 * p]
            merit = fabs(value[p]) * scale[i] / degree[i]
            if not is_taken[i] and merit > best:
                node[j], best = i, merit
            p = links[2 * p + 1]
        if best:
            is_taken[j] = is_taken[node[j]] = True
    return nodes


@cython.final
@cython.cclass
class Factor:
    """Of an upper triangle in CSR form. Unknown `order[k]` is the k-th, in front `fronts[k]`."""

    negative = cython.declare(Int, visibility="readonly")
    zero = cython.declare(Int, visibility="readonly")
    delayed = cython.declare(Int, visibility="readonly")
    arrays: list
    size: Int
    count: Int
    is_factorised: cython.bint
    # The matrix as it is given, and its lower triangle in the order of elimination.
    start: Ints
    column: Ints
    order: Ints
    own_start: Ints
    own_row: Ints
    source: Ints
    # Front s owns the unknowns from `first[s]` to `first[s + 1]`, and has the rows `below` them.
    first: Ints
    below_start: Ints
    below: Ints
    children: Ints
    records: cython.pointer[Record]
    waiting: Ints  # The fronts whose contributions are on the stack.
    depth: Int
    top: Int
    place: Ints  # Of each unknown: in the current front, and at last among the pivots.
    local: Ints
    pivot: Ints  # The unknown of each pivot, as the matrix numbers it.
    scale: Reals
    ordered_scale: Reals
    inverse: Reals
    x: Reals
    part: Reals

    def __init__(self, starts: Any, columns: Any, order: Any, fronts: Any) -> None:
        n, entries = len(order), len(columns)
        starts, columns, order = starts.copy(), columns.copy(), order.copy()
        self.arrays = work = [np.empty(0), np.empty(0, np.intp), np.empty(0), np.empty(0)]
        self.size, self.is_factorised = n, False
        self.start, self.column = offsets(starts, n, entries), indices(columns, entries, n)
        self.order, front = indices(order, n, n), indices(fronts, n, n)
        self.count = count = front[n - 1] + 1 if n else 0
        position = np.full(n, -1, np.intp)
        position[order] = np.arange(n)
        i, j = np.repeat(position, starts[1:] - starts[:-1]), position[columns]
        own_starts, own_rows, slots = compress(np.minimum(i, j), np.maximum(i, j), n)
        if len(own_rows) != entries or (position < 0).any():
            raise ValueError("the matrix stores an entry twice, or the order repeats an unknown")
        self.own_start, self.own_row = ints(own_starts, n + 1), ints(own_rows, entries)
        self.source, slot = new_ints(work, entries, 0), ints(slots, entries)
        for p in range(entries):
            self.source[slot[p]] = p
        below_starts, below = factor_rows(i, j, fronts, count)
        self.below_start, self.below = ints(below_starts, count + 1), ints(below, len(below))
        work += [starts, columns, order, own_starts, own_rows, below_starts, below]

        self.first, self.children = new_ints(work, count + 1, 0), new_ints(work, count, 0)
        self.records = cython.cast(cython.pointer[Record], new_ints(work, 5 * count, 0))
        self.waiting, self.pivot = new_ints(work, count, 0), new_ints(work, n, 0)
        self.place, self.local = new_ints(work, n, 0), new_ints(work, n, 0)
        self.scale, self.ordered_scale = new_reals(work, n), new_reals(work, n)
        self.inverse = new_reals(work, 2 * n + 2) + 2
        self.x, self.part = new_reals(work, n + 1), new_reals(work, n + 4)
        self.link_fronts(front)
        room(work, LOWER, self.least_storage())

    @cython.cfunc
    def link_fronts(self, front: Ints) -> cython.void:
        """A front's parent owns the first row below it."""
        for k in range(self.size):
            self.first[front[k] + 1] += 1
        depth: Int = 0
        for s in range(self.count):
            self.first[s + 1] += self.first[s]
            while depth and self.waiting[depth - 1] == s:
                self.children[s] += 1
                depth -= 1
            if self.below_start[s] < self.below_start[s + 1]:
                self.waiting[depth] = front[self.below[self.below_start[s]]]
                depth += 1
        if depth:
            raise ValueError("the fronts are not in postorder")

    @cython.cfunc
    def least_storage(self) -> Int:
        used: Int = 0
        for s in range(self.count):
            own = self.first[s + 1] - self.first[s]
            used += own * padded(own + self.below_start[s + 1] - self.below_start[s])
        return used

    def factorise(self, values: Any, strict: Real, lenient: Real, tiny: Real) -> bool:
        """False if an entry is not finite. A pivot must pass one of the two thresholds."""
        value = reals(values, self.start[self.size])
        self.is_factorised = False
        if not equilibrate(self.size, self.start, self.column, value, self.scale):
            return False
        for k in range(self.size):
            self.ordered_scale[k] = self.scale[self.order[k]]
        f = cython.declare(Front)
        f.strict, f.lenient, f.tiny, f.negative, f.zero = strict, lenient, tiny, 0, 0
        f.inverse = self.inverse
        self.depth = self.top = self.delayed = 0
        used: Int = 0
        listed: Int = 0
        for s in range(self.count):
            self.list_unknowns(cython.address(f), s, listed)
            # The front is built where its columns of L will stay.
            area = f.stride * (f.order + 3)
            f.entries = cython.cast(Reals, room(self.arrays, LOWER, used + area)) + used
            f.unscaled = cython.cast(Reals, room(self.arrays, UNSCALED, f.stride * f.summed + 4))
            memset(f.entries, 0, area * cython.sizeof(Real))
            self.assemble(cython.address(f), s, value)
            eliminate(cython.address(f))
            self.records[s] = Record(used, listed, f.order, f.summed, f.done)
            if f.done < f.order:
                self.push_contribution(cython.address(f), s)
            used, listed = used + f.done * f.stride, listed + f.order
            f.inverse += 2 * f.done
            self.delayed += f.summed - f.done
            if f.order > 200:
                PyErr_CheckSignals()
        self.number_by_pivot(listed)
        self.negative, self.zero, self.is_factorised = f.negative, f.zero, True
        return True

    @cython.cfunc
    def list_unknowns(self, f: cython.pointer[Front], s: Int, listed: Int) -> cython.void:
        """First come those that the children delayed, then its own, then the rows below."""
        every = cython.cast(Ints, room(self.arrays, UNKNOWNS, listed + self.size))
        unknowns = f.unknowns = every + listed
        m: Int = 0
        for c in range(self.depth - self.children[s], self.depth):
            child = self.records[self.waiting[c]]
            for p in range(child.done, child.summed):
                unknowns[m] = every[child.unknowns + p]
                m += 1
        for k in range(self.first[s], self.first[s + 1]):
            unknowns[m] = k
            m += 1
        f.summed = m
        for p in range(self.below_start[s], self.below_start[s + 1]):
            unknowns[m] = self.below[p]
            m += 1
        f.order, f.stride = m, padded(m)
        for p in range(m):
            self.place[unknowns[p]] = p

    @cython.cfunc
    def assemble(self, f: cython.pointer[Front], s: Int, value: Reals) -> cython.void:
        place, local, scale = self.place, self.local, self.ordered_scale
        for k in range(self.first[s], self.first[s + 1]):
            target, own = f.entries + place[k] * f.stride, scale[k]
            for p in range(self.own_start[k], self.own_start[k + 1]):
                i = self.own_row[p]
                target[place[i]] = value[self.source[p]] * own * scale[i]
        every = cython.cast(Ints, room(self.arrays, UNKNOWNS, 0))
        stack = cython.cast(Reals, room(self.arrays, STACK, 0))
        for _ in range(self.children[s]):
            self.depth -= 1
            child = self.records[self.waiting[self.depth]]
            m = child.order - child.done
            self.top -= m * (m + 1) // 2
            block = stack + self.top
            for i in range(m):
                local[i] = place[every[child.unknowns + child.done + i]]
            for j in range(m):
                target = f.entries + local[j] * f.stride
                for i in range(j, m):
                    target[local[i]] += block[i - j]
                block += m - j

    @cython.cfunc
    def push_contribution(self, f: cython.pointer[Front], s: Int) -> cython.void:
        """Columns are copied in whole vectors, so each overruns into the place of the next."""
        m = f.order - f.done
        end = self.top + m * (m + 1) // 2
        block = cython.cast(Reals, room(self.arrays, STACK, end + LANES)) + self.top
        for j in range(f.done, f.order):
            column = packed(f.entries + j * f.stride + j)
            for i in range((f.order - j + LANES - 1) // LANES):
                packed(block)[i] = column[i]
            block += f.order - j
        self.waiting[self.depth], self.top = s, end
        self.depth += 1

    @cython.cfunc
    def number_by_pivot(self, listed: Int) -> cython.void:
        every = cython.cast(Ints, room(self.arrays, UNKNOWNS, 0))
        k: Int = 0
        for s in range(self.count):
            for p in range(
                self.records[s].unknowns, self.records[s].unknowns + self.records[s].done
            ):
                self.place[every[p]], self.pivot[k] = k, self.order[every[p]]
                self.ordered_scale[k] = self.scale[self.pivot[k]]
                k += 1
        for p in range(listed):
            every[p] = self.place[every[p]]

    def solve(self, rhs: Any) -> Any:
        """An unknown with a zero pivot comes out as zero."""
        if not self.is_factorised:
            raise RuntimeError("there are no factors to solve with")
        solution = empty_reals(self.size)
        given, found = reals(rhs, self.size), reals(solution, self.size)
        lower = cython.cast(Reals, room(self.arrays, LOWER, 0))
        every = cython.cast(Ints, room(self.arrays, UNKNOWNS, 0))
        for k in range(self.size):
            self.x[k] = given[self.pivot[k]] * self.ordered_scale[k]
        forward(self.records, self.count, lower, every, self.x, self.part)
        before: Real = 0
        for k in range(self.size):
            d, own = self.inverse + 2 * k, self.x[k]
            self.x[k], before = d[-1] * before + d[0] * own + d[1] * self.x[k + 1], own
        backward(self.records, self.count, lower, every, self.x, self.part)
        for k in range(self.size):
            found[self.pivot[k]] = self.x[k] * self.ordered_scale[k]
        return solution


@cython.cfunc
@cython.exceptval(check=False)
def padded(order: Int) -> Int:
    return (order + 3) & ~3


@cython.cfunc
@cython.exceptval(check=False)
def forward(
    records: cython.pointer[Record], count: Int, lower: Reals, every: Ints, x: Reals, part: Reals
) -> Wide:
    """Solve L y = x in place."""
    for s in range(count):
        front = records[s]
        unknowns, height = every + front.unknowns, padded(front.order) // LANES
        column, sums = packed(lower + front.lower), packed(part)
        for i in range(height):
            sums[i] = ZEROS
        for j in range(front.done):
            y = x[unknowns[0] + j] = x[unknowns[0] + j] - part[j]
            for i in range(j // LANES, height):
                sums[i] += column[i] * y
            column += height
        for i in range(front.done, front.order):
            x[unknowns[i]] -= part[i]


@cython.cfunc
@cython.exceptval(check=False)
def backward(
    records: cython.pointer[Record], count: Int, lower: Reals, every: Ints, x: Reals, part: Reals
) -> Wide:
    """Solve L'y = x in place, four columns at a time."""
    sums = cython.declare(Lanes[4])
    for s in range(count - 1, -1, -1):
        front = records[s]
        unknowns, stride = every + front.unknowns, padded(front.order)
        for i in range(stride):
            part[i] = x[unknowns[i]] if i < front.order else 0
        for first in range(padded(front.done) - 4, -1, -4):
            # The columns past the last pivot give sums that are never used.
            columns = lower + front.lower + first * stride
            for c in range(4):
                sums[c] = ZEROS
            for i in range((first + 4) // LANES, stride // LANES):
                for c in range(4):
                    sums[c] += packed(columns + c * stride)[i] * packed(part)[i]
            for c in range(3, -1, -1):
                if first + c < front.done:
                    y = part[first + c] - total(sums + c)
                    for r in range(3, c, -1):
                        y -= columns[c * stride + first + r] * part[first + r]
                    x[unknowns[0] + first + c] = part[first + c] = y
