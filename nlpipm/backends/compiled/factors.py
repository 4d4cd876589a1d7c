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
_PLAN = "i8[::1], i8[::1], i8[::1], i8[::1], f8[::1], f8[::1]"


@kernel("b1(f8[::1], f8[::1], i8, f8[::1], i8)")
def _diagonalise(d: Vector, t: Vector, at: int, signs: Vector, first: int) -> bool:
    """Write T from `t[at]` and S from `signs[first]`. False if D, which is spoilt, is singular."""
    for e in range(AREA):
        t[at + e] = e % (SIDE + 1) == 0
    for _ in range(SIDE):
        k, pivot, i, j, coupling = 0, 0.0, 0, 0, 0.0
        for r in range(SIDE):
            if abs(d[r * SIDE + r]) > pivot:
                k, pivot = r, abs(d[r * SIDE + r])
            for c in range(r):
                if abs(d[r * SIDE + c]) > coupling:
                    i, j, coupling = r, c, abs(d[r * SIDE + c])
        if pivot < SOUND_PIVOT * coupling:  # the sum of two coupled unknowns has a sound pivot
            k = i
            for c in range(SIDE):
                d[i * SIDE + c] += d[j * SIDE + c]
                t[at + i * SIDE + c] += t[at + j * SIDE + c]
            for r in range(SIDE):
                d[r * SIDE + i] += d[r * SIDE + j]
        pivot = d[k * SIDE + k]
        if not abs(pivot) > 0:
            return False
        signs[first + k] = math.copysign(1.0, pivot)
        inverse, scale = 1 / pivot, 1 / math.sqrt(abs(pivot))
        d0, d1, d2, d3 = d[k * SIDE], d[k * SIDE + 1], d[k * SIDE + 2], d[k * SIDE + 3]
        e = at + k * SIDE
        t0, t1, t2, t3 = t[e], t[e + 1], t[e + 2], t[e + 3]
        for r in range(SIDE):
            ratio = d[r * SIDE + k] * inverse
            for c, entry in enumerate((d0, d1, d2, d3)):
                d[r * SIDE + c] -= ratio * entry
            for c, entry in enumerate((t0, t1, t2, t3)):
                t[at + r * SIDE + c] -= ratio * entry
        for c, entry in enumerate((t0, t1, t2, t3)):
            t[e + c] = scale * entry
            d[k * SIDE + c] = d[c * SIDE + k] = 0.0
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
        for p in range(starts[j], starts[j + 1]):
            place[columns[p]] = at = (p - starts[j]) * AREA
            source = (sources[p] >> 1) * AREA
            for r in range(SIDE):
                for c in range(SIDE):
                    is_mirrored = r > c if at == 0 else sources[p] & 1 == 1
                    e = c * SIDE + r if is_mirrored else r * SIDE + c
                    row[np.uintp(at + r * SIDE + c)] = (
                        values[np.uintp(source + e)] if source >= 0 else 0.0
                    )

        k = waiting[j]
        while k >= 0:
            following, q = link[k], cursor[k]
            for r in range(SIDE):
                for c in range(SIDE):
                    left[c * SIDE + r] = (
                        -signs[np.uintp(k * SIDE + r)] * factor[np.uintp(q * AREA + r * SIDE + c)]
                    )
            for p in range(q, starts[k + 1]):
                add_block_product(
                    row, place[np.uintp(columns[np.uintp(p)])], left, 0, factor, p * AREA
                )
            if q + 1 < starts[k + 1]:
                cursor[k], link[k], waiting[columns[q + 1]] = q + 1, waiting[columns[q + 1]], k
            k = following

        q = starts[j]
        if not _diagonalise(row, factor, q * AREA, signs, j * SIDE):
            return -1
        for r in range(SIDE):
            negative += signs[j * SIDE + r] < 0
        for p in range(q + 1, starts[j + 1]):
            for e in range(AREA):
                factor[np.uintp(p * AREA + e)] = 0.0
            add_block_product(factor, p * AREA, factor, q * AREA, row, (p - q) * AREA)
        if q + 1 < starts[j + 1]:
            cursor[j], link[j], waiting[columns[q + 1]] = q + 1, waiting[columns[q + 1]], j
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
    size, at = len(order), np.uintp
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
    residual, terms, at = np.empty(len(x)), np.empty(len(x)), np.uintp
    for i in range(len(x)):
        residual[i], terms[i] = rhs[i], abs(rhs[i])
    for j in range(len(starts) - 1):
        for p in range(starts[j], starts[j + 1]):
            for r in range(SIDE):
                for c in range(SIDE):
                    a, b = at(j * SIDE + r), at(columns[p] * SIDE + c)
                    entry = values[at(p * AREA + r * SIDE + c)]
                    if a <= b:
                        residual[a] -= entry * x[b]
                        terms[a] += abs(entry * x[b])
                    if a < b:
                        residual[b] -= entry * x[a]
                        terms[b] += abs(entry * x[a])
    worst = 0.0
    for i in range(len(x)):
        if not terms[i] < np.inf:
            return np.inf
        worst = max(worst, abs(residual[i]) / terms[i])
    return worst
