"""Sparse LDL' of a matrix of 4 x 4 blocks, such as a network's, with pivots inside each block.

The factors are U'D U, with D diagonal. In the place of a diagonal block B, U holds the T for which
T B T' is diagonal, since the inverse of B itself would lose too many digits. Each row of blocks is
finished in turn, from the earlier rows that reach it.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, fabs, isfinite
from cython.cimports.libc.string import memcpy, memset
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
)
from cython.cimports.nlpipm._native.simd import LANES, ZEROS, Lanes, Wide, packed, total
from cython.cimports.numpy import import_array

from nlpipm._native.symbolic import factor_rows

import_array()

# Row j has its diagonal block at `start[j]`, and then those of the columns `column[p]`.
# `source[p]` is twice the number of the matrix's block, plus one if it is transposed, or -1.
Rows = cython.struct(
    count=Int,
    start=Ints,
    column=Ints,
    source=Ints,
    blocks=Reals,
    inverse=Reals,
    waiting=Ints,
    link=Ints,
    cursor=Ints,
    place=Ints,
    growth=Real,
)


@cython.final
@cython.cclass
class Factor:
    """Of an upper triangle in BSR form, with blocks of any `side` up to 4, in the given order."""

    negative = cython.declare(Int, visibility="readonly")
    arrays: list
    rows = cython.declare(Rows)
    side: Int
    stored: Int
    order: Ints
    x: Reals

    def __init__(self, starts: Any, columns: Any, order: Any, side: Int) -> None:
        n, stored = len(order), len(columns)
        order, position = order.copy(), np.full(n, -1, np.intp)
        self.arrays = work = [order]
        self.rows.count = 0
        self.order = indices(order, n, n)
        offsets(starts, n, stored)
        indices(columns, stored, n)
        position[order] = np.arange(n)
        if not 1 <= side <= 4 or (position < 0).any():
            raise ValueError("the blocks are larger than 4 x 4, or the order repeats a row")
        rows, columns = np.repeat(position, starts[1:] - starts[:-1]), position[columns]
        below_starts, below = factor_rows(rows, columns, np.arange(n, dtype=np.intp), n)
        below_start, later = ints(below_starts, n + 1), ints(below, len(below))
        count = n + below_start[n]
        u = cython.address(self.rows)
        u.start, u.column = new_ints(work, n + 1, count), new_ints(work, count, 0)
        for j in range(n):
            u.start[j] = j + below_start[j]
            u.column[u.start[j]] = j
            for p in range(below_start[j], below_start[j + 1]):
                u.column[p + j + 1] = later[p]
        u.source, row, column = new_ints(work, count, -1), ints(rows, stored), ints(columns, stored)
        for e in range(stored):
            p = u.start[min(row[e], column[e])]
            while u.column[p] != max(row[e], column[e]):
                p += 1
            u.source[p] = 2 * e + (row[e] > column[e])
        u.blocks, u.inverse = new_reals(work, 16 * count), new_reals(work, 4 * n)
        u.waiting, u.link = new_ints(work, n, 0), new_ints(work, n, 0)
        u.cursor, u.place = new_ints(work, n, 0), new_ints(work, n, 0)
        u.count, self.side, self.stored, self.x = n, side, stored, new_reals(work, 4 * n)

    def factorise(self, values: Any) -> float:
        """The growth of the diagonal blocks, which is infinite at a zero pivot or a NaN."""
        value = reals(values, self.stored * self.side * self.side)
        factorise_rows(cython.address(self.rows), value, self.side)
        self.negative = 0
        for k in range(4 * self.rows.count):
            self.negative += self.rows.inverse[k] < 0
        return self.rows.growth

    def solve(self, rhs: Any) -> Any:
        side, size = self.side, self.side * self.rows.count
        solution = empty_reals(size)
        given, found = reals(rhs, size), reals(solution, size)
        for j in range(self.rows.count):
            for r in range(4):
                self.x[4 * j + r] = given[side * self.order[j] + r] if r < side else 0
        substitute(cython.address(self.rows), self.x)
        for j in range(self.rows.count):
            for r in range(4):
                if r < side:
                    found[side * self.order[j] + r] = self.x[4 * j + r]
        return solution


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def add_product(target: Reals, left: Reals, right: Reals, rows: Int) -> cython.void:
    """Add the product of `rows` rows of four numbers and a block."""
    wide: Int = 4 // LANES
    for h in range(wide):
        b = packed(right) + h
        b0: Lanes = b[0]
        b1: Lanes = b[wide]
        b2: Lanes = b[2 * wide]
        b3: Lanes = b[3 * wide]
        for r in range(rows):
            a = left + 4 * r
            packed(target)[r * wide + h] += (b0 * a[0] + b1 * a[1]) + (b2 * a[2] + b3 * a[3])


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def load(block: Reals, value: Reals, source: Int, side: Int) -> cython.void:
    given = value + (source >> 1) * side * side
    if source < 0 or side < 4:
        memset(block, 0, 16 * cython.sizeof(Real))
    if source >= 0:
        for r in range(side):
            for c in range(side):
                block[4 * r + c] = given[side * c + r] if source & 1 else given[side * r + c]


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def magnitude(block: Reals) -> Real:
    size: Real = 0
    for e in range(16):
        size += fabs(block[e])
    return size


@cython.cfunc
@cython.exceptval(check=False)
def factorise_rows(u: cython.pointer[Rows], value: Reals, side: Int) -> Wide:
    """A finished row waits in the list of the next row that it changes, at its block `cursor`."""
    left, t = cython.declare(Real[16]), cython.declare(Real[16])
    before: Real = 0
    after: Real = 0
    u.growth = INFINITY
    for j in range(u.count):
        u.waiting[j] = -1
    for j in range(u.count):
        first, end = u.start[j], u.start[j + 1]
        for p in range(first, end):
            u.place[u.column[p]] = p
            if side == 4:  # The constant lets the compiler unroll the usual case.
                load(u.blocks + 16 * p, value, u.source[p], 4)
            else:
                load(u.blocks + 16 * p, value, u.source[p], side)
        diagonal = u.blocks + 16 * first
        for r in range(4):
            for c in range(r):
                diagonal[4 * r + c] = diagonal[4 * c + r]
        before = max(before, magnitude(diagonal))

        k = u.waiting[j]
        while k >= 0:
            following, q, stop = u.link[k], u.cursor[k], u.start[k + 1]
            for r in range(4):
                for c in range(4):
                    left[4 * c + r] = -u.inverse[4 * k + r] * u.blocks[16 * q + 4 * r + c]
            for p in range(q, stop):
                add_product(u.blocks + 16 * u.place[u.column[p]], left, u.blocks + 16 * p, 4)
            if q + 1 < stop:
                wait(u, k, q + 1)
            k = following

        size = magnitude(diagonal)
        after = max(after, size)
        for r in range(side, 4):
            diagonal[5 * r] = 1
        if not (isfinite(size) and diagonalise(diagonal, t, u.inverse + 4 * j)):
            return
        memcpy(diagonal, t, 16 * cython.sizeof(Real))
        for p in range(first + 1, end):
            memset(left, 0, 16 * cython.sizeof(Real))
            add_product(left, t, u.blocks + 16 * p, 4)
            memcpy(u.blocks + 16 * p, left, 16 * cython.sizeof(Real))
        if first + 1 < end:
            wait(u, j, first + 1)
    u.growth = after / before if before else 1


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def wait(u: cython.pointer[Rows], k: Int, cursor: Int) -> cython.void:
    u.cursor[k], u.link[k] = cursor, u.waiting[u.column[cursor]]
    u.waiting[u.column[cursor]] = k


@cython.cfunc
@cython.exceptval(check=False)
def diagonalise(b: Reals, t: Reals, inverse: Reals) -> cython.bint:
    """Find T and D's inverse by complete pivoting, which uses up the block. False if singular."""
    wide: Int = 4 // LANES
    pivot_row, pivot_t = cython.declare(Real[4]), cython.declare(Real[4])
    is_left = cython.declare(Real[4])
    for e in range(16):
        t[e] = e % 5 == 0
    for r in range(4):
        is_left[r] = 1
    for _ in range(4):
        k: Int = 0
        at: Int = 0
        own: Real = 0
        link: Real = 0
        for r in range(4):
            k, own = r if fabs(b[5 * r]) > own else k, max(fabs(b[5 * r]), own)
            for c in range(r):
                size = fabs(b[4 * r + c])
                at, link = 4 * r + c if size > link else at, max(size, link)
        if own < 0.5 * link:  # The sum of two coupled unknowns has a sound pivot.
            k, mate = at >> 2, at & 3
            for h in range(wide):
                packed(b)[k * wide + h] += packed(b)[mate * wide + h]
                packed(t)[k * wide + h] += packed(t)[mate * wide + h]
            for r in range(4):
                b[4 * r + k] += b[4 * r + mate]
        if not fabs(b[5 * k]) > 0:
            return False
        inverse[k], is_left[k] = 1 / b[5 * k], 0
        memcpy(pivot_row, b + 4 * k, 4 * cython.sizeof(Real))
        memcpy(pivot_t, t + 4 * k, 4 * cython.sizeof(Real))
        for r in range(4):
            ratio = b[4 * r + k] * inverse[k] * is_left[r]
            for h in range(wide):
                row: Lanes = packed(b)[r * wide + h] - packed(pivot_row)[h] * ratio
                packed(b)[r * wide + h] = row * packed(is_left)[h] * is_left[r]
                packed(t)[r * wide + h] -= packed(pivot_t)[h] * ratio
    return True


@cython.cfunc
@cython.exceptval(check=False)
def substitute(u: cython.pointer[Rows], x: Reals) -> Wide:
    """The forward pass leaves -D T x of each row in x, and the backward pass the solution."""
    wide: Int = 4 // LANES
    part, sums = cython.declare(Real[4]), cython.declare(Lanes[4])
    for j in range(u.count):
        t, own = u.blocks + 16 * u.start[j], x + 4 * j
        for r in range(4):
            row = t + 4 * r
            product = row[0] * own[0] + row[1] * own[1] + row[2] * own[2] + row[3] * own[3]
            part[r] = -u.inverse[4 * j + r] * product
        for r in range(4):
            own[r] = part[r]
        for p in range(u.start[j] + 1, u.start[j + 1]):
            add_product(x + 4 * u.column[p], part, u.blocks + 16 * p, 1)
    for j in range(u.count - 1, -1, -1):
        t, own = u.blocks + 16 * u.start[j], x + 4 * j
        for r in range(4):
            sums[r] = ZEROS
        for p in range(u.start[j] + 1, u.start[j + 1]):
            block, later = packed(u.blocks + 16 * p), packed(x + 4 * u.column[p])
            for r in range(4):
                for h in range(wide):
                    sums[r] += block[r * wide + h] * later[h]
        for r in range(4):
            part[r] = -own[r] - u.inverse[4 * j + r] * total(sums + r)
        memset(own, 0, 4 * cython.sizeof(Real))
        add_product(own, part, t, 1)
