"""The compiled twins of `nlpipm.kernels.vectors`, where each function is defined."""

from typing import Any

import cython
from cython.cimports.libc.math import fabs, isfinite, log
from cython.cimports.libc.string import memcpy
from cython.cimports.nlpipm._native.loops import (
    add_product,
    dot_of,
    entries,
    highest_of,
    largest_of,
    sum_of,
    transposed,
)
from cython.cimports.nlpipm._native.memory import (
    Int,
    Real,
    empty_reals,
    ints,
    reals,
    vector,
    within,
)
from cython.cimports.numpy import import_array

import_array()


def largest(values: Any) -> float:
    values = vector(values)
    return largest_of(reals(values, len(values)), len(values))


def dot(a: Any, b: Any) -> float:
    a, b, n = vector(a), vector(b), len(a)
    return dot_of(reals(a, n), reals(b, n), n)


def total(values: Any) -> float:
    values = vector(values)
    return sum_of(reals(values, len(values)), len(values))


def is_finite(values: Any) -> bool:
    values, n = vector(values), len(values)
    return isfinite(dot_of(reals(values, n), reals(values, n), n))


def combined(base: Any, weight: Real, extra: Any) -> Any:
    base, extra, n = vector(base), vector(extra), len(base)
    result = empty_reals(n)
    a, b, out = reals(base, n), reals(extra, n), reals(result, n)
    for i in range(n):
        out[i] = a[i] + weight * b[i]
    return result


def clipped(x: Any, lower: Any, upper: Any) -> Any:
    x, n = vector(x), len(x)
    result = empty_reals(n)
    given, low, high, out = reals(x, n), reals(lower, n), reals(upper, n), reals(result, n)
    for i in range(n):
        out[i] = min(max(given[i], low[i]), high[i])
    return result


def gathered(values: Any, places: Any, factors: Any, tail: Any) -> Any:
    values, n, count, extra = vector(values), len(values), len(places), len(tail)
    result = empty_reals(count + extra)
    given, place, factor = reals(values, n), ints(places, count), reals(factors, count)
    out = reals(result, count + extra)
    for e in range(count):
        out[e] = given[within(place[e], n)] * factor[e]
    memcpy(out + count, reals(tail, extra), extra * cython.sizeof(Real))
    return result


def row_maxima(matrix: Any, weights: Any, count: Int) -> Any:
    a, n, result = entries(matrix), len(weights), empty_reals(count)
    weight, out = reals(weights, n), reals(result, count)
    for i in range(count):
        out[i] = 0
    for e in range(a.count):
        i = within(a.rows[e], count)
        out[i] = max(out[i], fabs(a.values[e]) * weight[within(a.columns[e], n)])
    return result


def scaled_rows(
    c: Any, scale: Any, count: Int, x: Any, bounded: Any, bound: Any, sign: Any
) -> tuple[Any, Any]:
    c, x, rows, n, bounds = vector(c), vector(x), len(c), len(x), len(bounded)
    own = rows - within(count, rows + 1)
    g, h = empty_reals(count), empty_reals(own + bounds)
    row, factor, point = reals(c, rows), reals(scale, rows), reals(x, n)
    variable, limit, side = ints(bounded, bounds), reals(bound, bounds), reals(sign, bounds)
    g_out, h_out = reals(g, count), reals(h, own + bounds)
    for i in range(count):
        g_out[i] = row[i] * factor[i]
    for i in range(own):
        h_out[i] = row[count + i] * factor[count + i]
    for i in range(bounds):
        h_out[own + i] = (point[within(variable[i], n)] - limit[i]) * side[i]
    return g, h


def residuals(
    gradient: Any, jg: Any, jh: Any, g: Any, h: Any, s: Any, lam: Any, z: Any, movable: Any
) -> Any:
    n, p, m = len(gradient), len(g), len(h)
    slacks, duals, products = empty_reals(m), empty_reals(n), empty_reals(m)
    slack, dual, product = reals(slacks, m), reals(duals, n), reals(products, m)
    slope, free, h_, s_, z_ = (
        reals(gradient, n),
        reals(movable, n),
        reals(h, m),
        reals(s, m),
        reals(z, m),
    )
    for i in range(n):
        dual[i] = slope[i] * free[i]
    steepest = largest_of(dual, n)
    add_product(transposed(entries(jg)), reals(lam, p), p, dual, n)
    add_product(transposed(entries(jh)), z_, m, dual, n)
    for i in range(n):
        dual[i] *= free[i]
    for i in range(m):
        slack[i], product[i] = h_[i] + s_[i], s_[i] * z_[i]
    g_error, mean = largest_of(reals(g, p), p), sum_of(product, m) / max(m, 1)
    primal_error, violation = max(g_error, largest_of(slack, m)), highest_of(h_, m, 1, g_error)
    return slacks, duals, products, mean, largest_of(dual, n), primal_error, violation, steepest


@cython.cfunc
def add_magnitudes(matrix: Any, x: Any, y: Any, by_column: Any) -> Any:
    """Add |A|'|y| to `by_column`, and give |A||x|."""
    a, n, m = entries(matrix), len(x), len(y)
    by_row = empty_reals(m)
    right, left, column, row = reals(x, n), reals(y, m), reals(by_column, n), reals(by_row, m)
    for i in range(m):
        row[i] = 0
    for e in range(a.count):
        i, j = within(a.rows[e], m), within(a.columns[e], n)
        column[j] += fabs(a.values[e] * left[i])
        row[i] += fabs(a.values[e] * right[j])
    return by_row


def term_sums(gradient: Any, jg: Any, jh: Any, x: Any, lam: Any, z: Any) -> Any:
    dual = abs(gradient)
    return dual, add_magnitudes(jg, x, lam, dual), add_magnitudes(jh, x, z, dual)


def free_slope(gradient: Any, movable: Any, bounded: Any, sign: Any, z: Any) -> float:
    n, m = len(gradient), len(bounded)
    work = empty_reals(n)
    slope, free, net = reals(gradient, n), reals(movable, n), reals(work, n)
    variable, side, multiplier = ints(bounded, m), reals(sign, m), reals(z, m)
    for i in range(n):
        net[i] = slope[i] * free[i]
    for k in range(m):
        net[within(variable[k], n)] += side[k] * multiplier[k]
    for i in range(n):
        net[i] = min(fabs(net[i]), fabs(slope[i]))
    return largest_of(net, n)


def step_length(change: Any, fraction: Real) -> float:
    change = vector(change)
    return fraction / highest_of(reals(change, len(change)), len(change), -1, fraction)


def mean_product_after(products: Any, ds: Any, dz: Any, primal: Real, dual: Real) -> float:
    ds, dz, m = vector(ds), vector(dz), len(products)
    product, s, z = reals(products, m), reals(ds, m), reals(dz, m)
    gap: Real = 0
    for i in range(m):
        gap += product[i] * (1 + primal * s[i]) * (1 + dual * z[i])
    return gap / max(m, 1)


def products_after(products: Any, ds: Any, dz: Any, primal: Real, dual: Real) -> Any:
    ds, dz, m = vector(ds), vector(dz), len(products)
    result = empty_reals(m)
    product, s, z, out = reals(products, m), reals(ds, m), reals(dz, m), reals(result, m)
    for i in range(m):
        out[i] = product[i] * (1 + primal * s[i]) * (1 + dual * z[i])
    return result


def centrality_change(products: Any, low: Real, high: Real) -> Any:
    m = len(products)
    result = empty_reals(m)
    product, out = reals(products, m), reals(result, m)
    for i in range(m):
        out[i] = max(min(max(product[i], low), high) - product[i], -high)
    return result


def best_weight(change: Any, correction: Any, least: Real) -> float:
    change, correction, m = vector(change), vector(correction), len(change)
    a, b = reals(change, m), reals(correction, m)
    worst, spacing = cython.declare(Real[9]), (1 - least) / 8
    ceiling: Real = -1  # An entry with both ends above all of `worst` cannot change it.
    for k in range(9):
        worst[k] = -1
    for i in range(m):
        if min(a[i], a[i] + b[i]) < ceiling:
            for k in range(9):
                worst[k] = min(worst[k], a[i] + (1 - spacing * k) * b[i])
            ceiling = highest_of(worst, 9, 1, worst[0])
    best: Int = 0
    for k in range(9):
        best = k if worst[k] > worst[best] else best
    return 1 - spacing * best


def curvature(matrix: Any, dx: Any, length: Real, before: Any, after: Any, factor: Real) -> Any:
    dx, n, m = vector(dx), len(dx), len(before)
    result = empty_reals(m)
    old, new, out = reals(before, m), reals(after, m), reals(result, m)
    for i in range(m):
        out[i] = 0
    add_product(entries(matrix), reals(dx, n), n, out, m)
    for i in range(m):
        out[i] = factor * (new[i] - old[i] - length * out[i])
    return result


def advanced(
    s: Any,
    z: Any,
    ds: Any,
    dz: Any,
    primal: Real,
    dual: Real,
    h: Any,
    own: Int,
    least_product: Real,
) -> tuple[Any, Any]:
    ds, dz, m = vector(ds), vector(dz), len(s)
    slacks, multipliers = empty_reals(m), empty_reals(m)
    old, change, new, row = reals(s, m), reals(ds, m), reals(slacks, m), reals(h, m)
    for i in range(m):
        new[i] = old[i] * (1 + primal * change[i])
    for i in range(within(own, m + 1)):
        new[i] = -row[i] if -row[i] > 0.1 * new[i] else new[i]
    old, change, out = reals(z, m), reals(dz, m), reals(multipliers, m)
    for i in range(m):
        out[i] = max(old[i] * (1 + dual * change[i]), least_product / new[i])
    return slacks, multipliers


def merit(g: Any, h: Any, s: Any) -> Any:
    p, m = len(g), len(h)
    equality, row, slack = reals(g, p), reals(h, m), reals(s, m)
    infeasibility: Real = 0
    for i in range(p):
        infeasibility += fabs(equality[i])
    for i in range(m):
        infeasibility += fabs(row[i] + slack[i])
    # One logarithm serves for as many slacks as can be multiplied without overflow.
    logs: Real = 0
    product: Real = 1
    for i in range(m):
        product *= slack[i]
        if not 1e-100 < product < 1e100:
            logs, product = logs + log(product), 1
    return infeasibility, logs + log(product)
