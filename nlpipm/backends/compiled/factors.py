"""Factorise a matrix of blocks as U'SU, with S a diagonal of signs, and solve with the factors.

Pivots are chosen freely within a diagonal block D, and never across blocks. In the place of D the
factor holds the T that makes T D T' = S: the inverse of D itself would lose too many digits.
"""

import math

import numpy as np

from nlpipm.arrays import Indices, Vector
from nlpipm.backends.compiled.compilation import kernel
from nlpipm.backends.compiled.products import AREA, SIDE, add_block_product, add_row_product

SOUND_PIVOT = 0.5
"""The least share of its block's largest entry that a pivot may have; less allows more growth."""
at = np.uintp
"""An unsigned index spares the test for one that counts from the end."""
_PLAN = "i8[::1], i8[::1], i8[::1], i8[::1], f8[::1], f8[::1]"


@kernel("b1(f8[::1], f8[::1], i8, f8[::1], i8)")
def _diagonalise(d: Vector, t: Vector, begin: int, signs: Vector, first: int) -> bool:
    """Write T from `t[begin]` and S from `signs[first]`. False if D is singular."""
    for e in range(AREA):
        t[at(begin + e)] = e % (SIDE + 1) == 0
    for _ in range(SIDE):
        k, pivot, i, j, coupling = 0, 0.0, 0, 0, 0.0
        for r in range(SIDE):
            if abs(d[at(r * SIDE + r)]) > pivot:
                k, pivot = r, abs(d[at(r * SIDE + r)])
            for c in range(r):
                if abs(d[at(r * SIDE + c)]) > coupling:
                    i, j, coupling = r, c, abs(d[at(r * SIDE + c)])
        if pivot < SOUND_PIVOT * coupling:  # the sum of two coupled unknowns has a sound pivot
            k = i
            for c in range(SIDE):
                d[at(i * SIDE + c)] += d[at(j * SIDE + c)]
                t[at(begin + i * SIDE + c)] += t[at(begin + j * SIDE + c)]
            for r in range(SIDE):
                d[at(r * SIDE + i)] += d[at(r * SIDE + j)]
        pivot = d[at(k * SIDE + k)]
        if not abs(pivot) > 0:
            return False
        signs[at(first + k)] = math.copysign(1.0, pivot)
        inverse, scale = 1 / pivot, 1 / math.sqrt(abs(pivot))
        d0, d1, d2, d3 = (
            d[at(k * SIDE)],
            d[at(k * SIDE + 1)],
            d[at(k * SIDE + 2)],
            d[at(k * SIDE + 3)],
        )
        e = begin + k * SIDE
        t0, t1, t2, t3 = t[at(e)], t[at(e + 1)], t[at(e + 2)], t[at(e + 3)]
        for r in range(SIDE):
            ratio = d[at(r * SIDE + k)] * inverse
            for c, entry in enumerate((d0, d1, d2, d3)):
                d[at(r * SIDE + c)] -= ratio * entry
            for c, entry in enumerate((t0, t1, t2, t3)):
                t[at(begin + r * SIDE + c)] -= ratio * entry
        for c, entry in enumerate((t0, t1, t2, t3)):
            t[at(e + c)] = scale * entry
            d[at(k * SIDE + c)] = d[at(c * SIDE + k)] = 0.0
    return True


@kernel(f"i8({_PLAN}, f8[::1])")
def factorise(
    order: Indices,
    starts: Indices,
    columns: Indices,
    sources: Indices,
    factor: Vector,
    signs: Vector,
    values: Vector,
) -> int:
    """Fill `factor` and `signs`. Returns the count of negative signs, or -1 at a zero pivot."""
    size, longest = len(order), 0
    # A finished row waits in the list of the next row that it changes, by its block `cursor`.
    table = np.empty((4, size), np.int64)
    waiting, link, cursor, place = table[0], table[1], table[2], table[3]
    for j in range(size):
        waiting[j], longest = -1, max(longest, starts[j + 1] - starts[j])
    row, left = np.empty(longest * AREA), np.empty(AREA)
    negative = 0
    for j in range(size):
        first, end = starts[j], starts[j + 1]
        for p in range(first, end):
            place[at(columns[at(p)])] = here = (p - first) * AREA
            source, is_transposed = (sources[at(p)] >> 1) * AREA, sources[at(p)] & 1
            if source < 0:
                for e in range(AREA):
                    row[at(here + e)] = 0.0
                continue
            down, across = (1, SIDE) if is_transposed else (SIDE, 1)
            for r in range(SIDE):
                for c in range(SIDE):
                    row[at(here + r * SIDE + c)] = values[at(source + r * down + c * across)]
        for r in range(SIDE):  # the matrix holds only the upper half of a diagonal block
            for c in range(r):
                row[r * SIDE + c] = row[c * SIDE + r]

        k = waiting[j]
        while k >= 0:
            following, q, stop = link[at(k)], cursor[at(k)], starts[at(k + 1)]
            for r in range(SIDE):
                sign = -signs[at(k * SIDE + r)]
                for c in range(SIDE):
                    left[c * SIDE + r] = sign * factor[at(q * AREA + r * SIDE + c)]
            for p in range(q, stop):
                add_block_product(row, place[at(columns[at(p)])], left, 0, factor, p * AREA)
            if q + 1 < stop:
                cursor[k], link[k], waiting[columns[q + 1]] = q + 1, waiting[columns[q + 1]], k
            k = following

        if not _diagonalise(row, factor, first * AREA, signs, j * SIDE):
            return -1
        for r in range(SIDE):
            negative += signs[at(j * SIDE + r)] < 0
        for p in range(first + 1, end):
            for e in range(AREA):
                factor[at(p * AREA + e)] = 0.0
            add_block_product(factor, p * AREA, factor, first * AREA, row, (p - first) * AREA)
        if first + 1 < end:
            changed = columns[first + 1]
            cursor[j], link[j], waiting[changed] = first + 1, waiting[changed], j
    return negative


@kernel(f"f8[::1]({_PLAN}, f8[::1])")
def solve(
    order: Indices,
    starts: Indices,
    columns: Indices,
    sources: Indices,
    factor: Vector,
    signs: Vector,
    rhs: Vector,
) -> Vector:
    size = len(order)
    y, part, solution = np.empty(size * SIDE), np.empty(SIDE), np.empty(size * SIDE)
    for j in range(size):
        for r in range(SIDE):
            y[at(j * SIDE + r)] = rhs[at(order[j] * SIDE + r)]
    for j in range(size):  # forward, which leaves -S T b in y
        q = starts[j]
        for r in range(SIDE):
            total = 0.0
            for c in range(SIDE):
                total -= factor[at(q * AREA + r * SIDE + c)] * y[at(j * SIDE + c)]
            part[r] = total * signs[at(j * SIDE + r)]
        for r in range(SIDE):
            y[at(j * SIDE + r)] = part[r]
        for p in range(q + 1, starts[j + 1]):
            add_row_product(y, columns[at(p)] * SIDE, part, 0, factor, p * AREA)
    for j in range(size - 1, -1, -1):
        q = starts[j]
        for r in range(SIDE):
            part[r] = 0.0
        for p in range(q + 1, starts[j + 1]):
            i = columns[at(p)] * SIDE
            for r in range(SIDE):
                total = 0.0
                for c in range(SIDE):
                    total += factor[at(p * AREA + r * SIDE + c)] * y[at(i + c)]
                part[r] += total
        for r in range(SIDE):
            part[r] = -y[at(j * SIDE + r)] - signs[at(j * SIDE + r)] * part[r]
            y[at(j * SIDE + r)] = 0.0
        add_row_product(y, j * SIDE, part, 0, factor, q * AREA)
        for r in range(SIDE):
            solution[at(order[j] * SIDE + r)] = y[at(j * SIDE + r)]
    return solution


@kernel("f8(i8[::1], i8[::1], f8[::1], f8[::1], f8[::1])")
def backward_error(
    starts: Indices, columns: Indices, values: Vector, x: Vector, rhs: Vector
) -> float:
    """The largest residual of a row of the matrix, as a share of the terms that it sums."""
    residual, terms = np.empty(len(x)), np.empty(len(x))
    for i in range(len(x)):
        residual[i], terms[i] = rhs[i], abs(rhs[i])
    for j in range(len(starts) - 1):
        first = starts[j]
        for r in range(SIDE):
            a, total, size = at(j * SIDE + r), 0.0, 0.0
            for c in range(SIDE):
                term = values[at(first * AREA + min(r, c) * SIDE + max(r, c))] * x[at(j * SIDE + c)]
                total, size = total + term, size + abs(term)
            own = x[a]
            for p in range(first + 1, starts[j + 1]):
                for c in range(SIDE):
                    b, entry = at(columns[at(p)] * SIDE + c), values[at(p * AREA + r * SIDE + c)]
                    total, size = total + entry * x[b], size + abs(entry * x[b])
                    residual[b] -= entry * own
                    terms[b] += abs(entry * own)
            residual[a] -= total
            terms[a] += size
    worst = 0.0
    for i in range(len(x)):
        if not terms[i] < np.inf:
            return np.inf
        worst = max(worst, abs(residual[i]) / terms[i])
    return worst
