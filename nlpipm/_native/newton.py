"""The compiled twins of `nlpipm.kernels.newton`, where each function is defined."""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import isfinite
from cython.cimports.libc.string import memset
from cython.cimports.nlpipm._native.loops import Entries, add_product, entries, sum_of, transposed
from cython.cimports.nlpipm._native.memory import (
    Int,
    Real,
    Reals,
    empty_reals,
    indices,
    ints,
    new_ints,
    offsets,
    reals,
    vector,
    within,
)
from cython.cimports.numpy import import_array

from nlpipm._native.symbolic import compress

import_array()


def block_slots(rows: Any, columns: Any, position: Any, side: Int, count: Int) -> Any:
    n, given = len(position), len(rows)
    row, column = indices(rows, given, n), indices(columns, given, n)
    place = indices(position, n, side * count + 1)
    work: list = []
    block, inner = new_ints(work, n, 0), new_ints(work, n, 0)
    for i in range(n):
        block[i], inner[i] = place[i] // max(side, 1), place[i] % max(side, 1)
    # Many entries share a block, so each is first sought among the latest blocks of its row.
    lows, highs, links = np.empty((3, count + given), np.intp)
    low, high, link = (
        ints(lows, count + given),
        ints(highs, count + given),
        ints(links, count + given),
    )
    found, latest = np.empty(given, np.intp), new_ints(work, count, -1)
    slot, listed = ints(found, given), count
    for k in range(count):
        low[k] = high[k] = k
    for e in range(given):
        i, j = min(block[row[e]], block[column[e]]), max(block[row[e]], block[column[e]])
        if i == j or j >= count:
            slot[e] = i if j < count else -1
            continue
        k, tries = latest[i], 8 if side > 1 else 0
        while k >= 0 and tries and high[k] != j:
            k, tries = link[k], tries - 1
        if k < 0 or not tries:
            low[listed], high[listed], link[listed], k = i, j, latest[i], listed
            latest[i], listed = k, listed + 1
        slot[e] = k
    starts, block_columns, numbers = compress(lows[:listed], highs[:listed], count)
    number = ints(numbers, listed)
    for e in range(given):
        i, j = row[e], column[e]
        down, across = (i, j) if place[i] <= place[j] else (j, i)
        if slot[e] >= 0:
            slot[e] = (number[slot[e]] * side + inner[down]) * side + inner[across]
    return starts, block_columns, found


def find_slots(rows: Any, columns: Any, position: Any, side: Int, starts: Any, stored: Any) -> Any:
    n, given, count = len(position), len(rows), len(starts) - 1
    row, column = indices(rows, given, n), indices(columns, given, n)
    place, start = indices(position, n, side * count + 1), offsets(starts, count, len(stored))
    found = np.full(given, -1, np.intp)
    slot, block_column = ints(found, given), ints(stored, len(stored))
    for e in range(given):
        low, high = min(place[row[e]], place[column[e]]), max(place[row[e]], place[column[e]])
        if high < side * count:
            i, j = low // side, high // side
            p: Int = start[i]
            end: Int = start[i + 1]
            while end - p > 1:
                middle: Int = (p + end) // 2
                p, end = (middle, end) if block_column[middle] <= j else (p, middle)
            if p < end and block_column[p] == j:
                slot[e] = ((p - i) * side + low - j) * side + high
    return found


def pairs_within_rows(rows: Any, entries: Any, lengths: Any) -> Any:
    count, height = len(entries), len(lengths)
    row, entry = indices(rows, len(rows), height), indices(entries, count, len(rows))
    work: list = []
    last, seen, before = (
        new_ints(work, height, -1),
        new_ints(work, height, 0),
        new_ints(work, count, 0),
    )
    total: Int = 0
    for k in range(count):
        r = row[entry[k]]
        before[k], last[r], seen[r] = last[r], k, seen[r] + 1
        total += seen[r]
    firsts, seconds = np.empty(total, np.intp), np.empty(total, np.intp)
    first, second = ints(firsts, total), ints(seconds, total)
    p: Int = 0
    for k in range(count):
        other = k
        while other >= 0:
            first[p], second[p], other = entry[k], entry[other], before[other]
            p += 1
    return firsts, seconds


def weights(s: Any, z: Any, jh: Any, own: Int, shift: Real, steep: Real) -> Any:
    m, a = len(s), entries(jh)
    inverses, ratios = empty_reals(m), empty_reals(m)
    slack, multiplier, inverse, ratio = (
        reals(s, m),
        reals(z, m),
        reals(inverses, m),
        reals(ratios, m),
    )
    memset(inverse, 0, m * cython.sizeof(Real))
    for e in range(a.count if own else 0):
        inverse[within(a.rows[e], m)] += a.values[e] * a.values[e]
    for i in range(within(own, m + 1)):
        added = shift * max(inverse[i] / (steep * steep), 1.0) * min(multiplier[i], 1.0)
        inverse[i] = 1 / (slack[i] + added)
    for i in range(own, m):
        inverse[i] = 1 / slack[i]
    for i in range(m):
        ratio[i] = multiplier[i] * inverse[i]
    return inverses, ratios


@cython.cfunc
def scatter(data: Reals, size: Int, slots: Any, values: Any) -> cython.void:
    count = len(slots)
    slot, value = ints(slots, count), reals(values, count)
    for e in range(count):
        data[within(slot[e], size)] += value[e]


def assemble(
    data: Any, slots: Any, diagonal: Any, hessian: Any, jg: Any, jh: Any, weights: Any
) -> bool:
    padding, on_diagonal, of_hessian, of_jg, products, firsts, seconds, kept, kept_entries = slots
    size, m, a = len(data), len(weights), entries(jh)
    out, weight = reals(data, size), reals(weights, m)
    memset(out, 0, size * cython.sizeof(Real))
    slot = indices(padding, len(padding), size)
    for e in range(len(padding)):
        out[slot[e]] = 1
    scatter(out, size, on_diagonal, diagonal)
    scatter(out, size, of_hessian, vector(hessian))
    scatter(out, size, of_jg, jg)
    count = len(products)
    slot, first, second = ints(products, count), ints(firsts, count), ints(seconds, count)
    for e in range(count):
        i, j = within(first[e], a.count), within(second[e], a.count)
        out[within(slot[e], size)] += a.values[i] * weight[within(a.rows[i], m)] * a.values[j]
    count = len(kept)
    slot, first = ints(kept, count), ints(kept_entries, count)
    for e in range(count):
        out[within(slot[e], size)] += a.values[within(first[e], a.count)]
    return isfinite(sum_of(out, size))


def eliminate(data: Any, step: Any) -> Any:
    _, of_pivots, _, _, of_links, link_pivots, fills, firsts, seconds = step
    size, n, links, count = len(data), len(of_pivots), len(of_links), len(fills)
    pivots, ratios = empty_reals(n), empty_reals(links)
    entry, pivot, ratio = reals(data, size), reals(pivots, n), reals(ratios, links)
    slot, link = indices(of_pivots, n, size), indices(of_links, links, size)
    negative: Int = 0
    for k in range(n):
        pivot[k] = entry[slot[k]]
        negative += pivot[k] < 0
    slot = indices(link_pivots, links, size)
    check: Real = 0
    for e in range(links):
        ratio[e] = -entry[link[e]] / entry[slot[e]]
        check += ratio[e] * entry[link[e]]
    slot, first, second = ints(fills, count), ints(firsts, count), ints(seconds, count)
    for e in range(count):
        term = entry[link[within(first[e], links)]] * ratio[within(second[e], links)]
        entry[within(slot[e], size)] += term
    return pivots, ratios, negative if isfinite(check) else -1


@cython.cfunc
def links_of(step: Any, ratios: Any) -> Entries:
    return entries((step.owners, step.others, ratios))


@cython.cfunc
def picked(values: Reals, size: Int, places: Any) -> Any:
    """The place `size` gives zero."""
    count = len(places)
    result = empty_reals(count)
    place, out = ints(places, count), reals(result, count)
    for k in range(count):
        out[k] = 0 if place[k] == size else values[within(place[k], size)]
    return result


def reduced(rhs: Any, factors: Any, unknown_at: Any) -> Any:
    n = len(rhs)
    b = reals(rhs, n)
    for step, _, ratios in factors:
        add_product(transposed(links_of(step, ratios)), b, n, b, n)
    return picked(b, n, unknown_at)


def expanded(solved: Any, rhs: Any, factors: Any, position: Any) -> Any:
    solved, n = vector(solved), len(position)
    solution = picked(reals(solved, len(solved)), len(solved), position)
    x, b = reals(solution, n), reals(rhs, n)
    for step, pivots, ratios in factors[::-1]:
        count = len(pivots)
        variable, pivot = indices(step.variables, count, n), reals(pivots, count)
        for k in range(count):
            x[variable[k]] = b[variable[k]] / pivot[k]
        add_product(links_of(step, ratios), x, n, x, n)
    return solution


def right_side(
    change: Any, dual: Any, g: Any, slack: Any, jh: Any, z: Any, weights: Any, kept_rows: Any
) -> Any:
    change, dual, g, slack = vector(change), vector(dual), vector(g), vector(slack)
    n, p, m, count = len(dual), len(g), len(z), len(kept_rows)
    rhs, offsets, pulls = empty_reals(n + p + count), empty_reals(m), empty_reals(m)
    b, offset, pull = reals(rhs, n + p + count), reals(offsets, m), reals(pulls, m)
    wanted, missed, multiplier = reals(change, m), reals(slack, m), reals(z, m)
    weight, top, bottom = reals(weights, m), reals(dual, n), reals(g, p)
    for i in range(m):
        offset[i] = wanted[i] / multiplier[i] + missed[i]
    for i in range(m):
        pull[i] = -offset[i] * weight[i]
    for i in range(n):
        b[i] = -top[i]
    for i in range(p):
        b[n + i] = -bottom[i]
    kept = indices(kept_rows, count, m)
    for k in range(count):
        b[n + p + k], pull[kept[k]] = -offset[kept[k]], 0
    add_product(transposed(entries(jh)), pull, m, b, n)
    return rhs, offsets


def recovered(
    solution: Any,
    offset: Any,
    change: Any,
    jh: Any,
    z: Any,
    products: Any,
    inverse_slack: Any,
    kept_rows: Any,
) -> Any:
    change, n, m, count = vector(change), len(solution), len(z), len(kept_rows)
    result = empty_reals(m)
    x, ds, dz, inverse = (
        reals(solution, n),
        reals(result, m),
        reals(offset, m),
        reals(inverse_slack, m),
    )
    add_product(entries(jh), x, n, dz, m)
    for i in range(m):
        dz[i] *= inverse[i]
    kept, multiplier = indices(kept_rows, count, m), reals(z, m)
    for k in range(within(count, n + 1)):
        dz[kept[k]] = x[n - count + k] / multiplier[kept[k]]
    wanted, product = reals(change, m), reals(products, m)
    for i in range(m):
        ds[i] = wanted[i] / product[i] - dz[i]
    return result, offset


def newton_residual(
    dx: Any,
    dlam: Any,
    dz: Any,
    dual: Any,
    g: Any,
    hessian: Any,
    jg: Any,
    jh: Any,
    diagonal: Any,
    z: Any,
    movable: Any,
) -> Any:
    dual, g, n, p, m = vector(dual), vector(g), len(dx), len(dlam), len(dz)
    tops, bottoms = empty_reals(n), empty_reals(p)
    top, bottom, x, lam = reals(tops, n), reals(bottoms, p), reals(dx, n), reals(dlam, p)
    within(n + p, len(diagonal) + 1)
    shift, given = reals(diagonal, len(diagonal)), reals(dual, n)
    for i in range(n):
        top[i] = given[i] + shift[i] * x[i]
    given = reals(g, p)
    for i in range(p):
        bottom[i] = given[i] + shift[n + i] * lam[i]
    a = entries(hessian)
    for e in range(a.count):
        i, j = within(a.rows[e], n), within(a.columns[e], n)
        top[i] += a.values[e] * x[j]
        top[j] += a.values[e] * x[i] * (i != j)
    a = entries(jg)
    for e in range(a.count):
        i, j = within(a.rows[e], p), within(a.columns[e], n)
        top[j] += a.values[e] * lam[i]
        bottom[i] += a.values[e] * x[j]
    a, relative, multiplier = entries(jh), reals(dz, m), reals(z, m)
    for e in range(a.count):
        i, j = within(a.rows[e], m), within(a.columns[e], n)
        top[j] += a.values[e] * relative[i] * multiplier[i]
    free = reals(movable, n)
    for i in range(n):
        top[i] *= free[i]
    return tops, bottoms
