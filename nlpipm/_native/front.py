"""Partial LDL' of a dense front, with 1 x 1 and 2 x 2 threshold pivots (Duff and Reid, 1983)."""

import cython
from cython.cimports.libc.math import fabs
from cython.cimports.nlpipm._native.front import Front
from cython.cimports.nlpipm._native.memory import Int, Real, Reals
from cython.cimports.nlpipm._native.simd import LANES, ZEROS, Lanes, Packed, Wide, packed

PANEL = cython.declare(Int, 24)
"""Pivots are sought among this many columns, and the other columns wait for one joint update."""


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def eliminate(front: cython.pointer[Front]) -> cython.void:
    """Take every pivot that is stable. At a root, whatever is left counts as zero."""
    eliminate_by_panels(front)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def eliminate_by_panels(f: cython.pointer[Front]) -> Wide:
    f.done = 0
    end: Int = 0
    while end < f.summed:
        begin, end = f.done, min(end + PANEL, f.summed)
        candidate = begin
        while f.done < end:
            size = find_pivot(f, cython.address(candidate), end, f.strict)
            if not size and end == f.summed:
                size = find_pivot(f, cython.address(candidate), end, f.lenient)
            if not size:
                break
            unscaled = f.unscaled + (f.done - begin) * f.stride
            if size == 1:
                pivot_on_one(f, unscaled, end)
            else:
                pivot_on_two(f, unscaled, end)
            f.done += size
        update_rest(f, begin, end)
    while f.done < f.summed == f.order:
        for i in range(f.stride):
            f.entries[i + f.done * f.stride] = 0
        f.inverse[2 * f.done] = f.inverse[2 * f.done + 1] = 0
        f.done += 1
        f.zero += 1


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def find_pivot(f: cython.pointer[Front], cursor: cython.pointer[Int], end: Int, u: Real) -> Int:
    """Move a pivot that keeps L below 1/u to the next place, and give its size, or else 0.

    The search goes on from `cursor`, so that columns which have failed are tried last.
    """
    a, p, stride, c = f.entries, f.done, f.stride, max(cursor[0], f.done)
    for _ in range(end - p):
        c = c if c < end else p
        own, most = a[c + c * stride], largest_other(f, c, c)
        if fabs(own) > f.tiny and fabs(own) >= u * most:
            swap(f, p, c)
            cursor[0] = c + 1
            return 1
        mate: Int = c
        link: Real = f.tiny
        for i in range(p, end):
            if i != c and fabs(a[max(i, c) + min(i, c) * stride]) > link:
                mate, link = i, fabs(a[max(i, c) + min(i, c) * stride])
        if mate != c:
            other, theirs = a[mate + mate * stride], largest_other(f, mate, c)
            most = most if most > link else largest_other(f, c, mate)
            determinant = fabs(own * other - link * link)
            growth = max(fabs(other) * most + link * theirs, link * most + fabs(own) * theirs)
            if determinant > 0.1 * link * link and u * growth <= determinant:
                swap(f, p, min(c, mate))
                swap(f, p + 1, max(c, mate))
                cursor[0] = c + 1
                return 2
        c += 1
    return 0


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def largest_other(f: cython.pointer[Front], c: Int, skipped: Int) -> Real:
    """The largest magnitude off the diagonal in column c, outside the row `skipped`."""
    most: Real = 0
    column = f.entries + c * f.stride
    for i in range(f.done, c):
        most = max(most, fabs(f.entries[c + i * f.stride]) if i != skipped else 0)
    for i in range(c + 1, skipped):
        most = max(most, fabs(column[i]))
    for i in range(max(c, skipped) + 1, f.order):
        most = max(most, fabs(column[i]))
    return most


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def swap(f: cython.pointer[Front], p: Int, q: Int) -> cython.void:
    """Exchange the unknowns p <= q, in rows and in columns."""
    if p == q:
        return
    a, s = f.entries, f.stride
    f.unknowns[p], f.unknowns[q] = f.unknowns[q], f.unknowns[p]
    a[p + p * s], a[q + q * s] = a[q + q * s], a[p + p * s]
    for i in range(p):
        a[p + i * s], a[q + i * s] = a[q + i * s], a[p + i * s]
    for i in range(p + 1, q):
        a[i + p * s], a[q + i * s] = a[q + i * s], a[i + p * s]
    for i in range(q + 1, f.order):
        a[i + p * s], a[i + q * s] = a[i + q * s], a[i + p * s]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def pivot_on_one(f: cython.pointer[Front], unscaled: Reals, end: Int) -> cython.void:
    """Loops start at a multiple of `LANES`, and so run a little into the unused upper triangle."""
    p, height = f.done, f.stride // LANES
    column = f.entries + p * f.stride
    lower, kept = packed(column), packed(unscaled)
    inverse: Real = 1 / column[p]
    f.inverse[2 * p], f.inverse[2 * p + 1] = inverse, 0
    f.negative += inverse < 0
    for i in range(p // LANES, height):
        kept[i] = lower[i]
        lower[i] = kept[i] * inverse
    for j in range(p + 1, end):
        target, w = packed(f.entries + j * f.stride), unscaled[j]
        for i in range(j // LANES, height):
            target[i] -= lower[i] * w
    for i in range(p - p % 4, p + 1):
        column[i] = 0


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def pivot_on_two(f: cython.pointer[Front], unscaled: Reals, end: Int) -> cython.void:
    p, height = f.done, f.stride // LANES
    left, right = f.entries + p * f.stride, f.entries + (p + 1) * f.stride
    determinant = left[p] * right[p + 1] - left[p + 1] * left[p + 1]
    f.negative += 1 if determinant < 0 else 2 * (left[p] < 0)
    reciprocal = 1 / determinant
    a, b, c = right[p + 1] * reciprocal, -left[p + 1] * reciprocal, left[p] * reciprocal
    inverse = f.inverse + 2 * p
    inverse[0], inverse[1], inverse[2], inverse[3] = a, b, c, 0
    lower, kept = packed(left), packed(unscaled)
    for i in range(p // LANES, height):
        kept[i] = lower[i]
        kept[height + i] = lower[height + i]
        lower[i] = kept[i] * a + kept[height + i] * b
        lower[height + i] = kept[i] * b + kept[height + i] * c
    for j in range(p + 2, end):
        target, v, w = packed(f.entries + j * f.stride), unscaled[j], unscaled[f.stride + j]
        for i in range(j // LANES, height):
            target[i] -= lower[i] * v + lower[height + i] * w
    for i in range(p - p % 4, p + 2):
        left[i] = right[i] = 0


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def update_rest(f: cython.pointer[Front], begin: Int, end: Int) -> cython.void:
    """Take L D L' of the pivots since `begin` from the columns from `end` on, four at a time."""
    height, depth = f.stride // LANES, f.done - begin
    lower = packed(f.entries + begin * f.stride)
    for j in range(end, f.order if depth else 0, 4):
        target, i = packed(f.entries + j * f.stride), j // LANES
        while i + 1 < height:
            subtract_tile(target + i, lower + i, f.unscaled + j, height, depth, 2)
            i += 2
        if i < height:
            subtract_tile(target + i, lower + i, f.unscaled + j, height, depth, 1)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def subtract_tile(
    target: Packed, lower: Packed, unscaled: Reals, height: Int, depth: Int, tall: Int
) -> cython.void:
    """The tile is small enough for its sums to stay in registers."""
    sums = cython.declare(Lanes[8])
    for e in range(8):
        sums[e] = ZEROS
    for k in range(depth):
        for c in range(4):
            for r in range(tall):
                sums[2 * c + r] += lower[k * height + r] * unscaled[k * height * LANES + c]
    for c in range(4):
        for r in range(tall):
            target[c * height + r] -= sums[2 * c + r]
