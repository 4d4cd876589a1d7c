"""Kernels on points and directions. `ds` and `dz` are relative changes."""

import math

import numpy as np

from nlpipm.arrays import Indices, Vector, dot, highest, largest, lowest
from nlpipm.kernels.coordinates import Coordinates

__all__ = ["dot", "largest"]


def total(values: Vector) -> float:
    return float(values.sum())


def combined(base: Vector, weight: float, extra: Vector) -> Vector:
    return base + extra if weight == 1.0 else base + weight * extra


def clipped(x: Vector, lower: Vector, upper: Vector) -> Vector:
    return np.minimum(np.maximum(x, lower), upper)


def gathered(values: Vector, places: Indices, factors: Vector, tail: Vector) -> Vector:
    return np.concatenate([values[places] * factors, tail])


def row_maxima(matrix: Coordinates, weights: Vector, count: int) -> Vector:
    """The largest magnitude in each of `count` rows, with each column times its weight."""
    maxima = np.zeros(count)
    np.maximum.at(maxima, matrix.rows, np.abs(matrix.values) * weights[matrix.columns])
    return maxima


def scaled_rows(
    c: Vector, scale: Vector, count: int, x: Vector, bounded: Indices, bound: Vector, sign: Vector
) -> tuple[Vector, Vector]:
    """g, which is the first `count` rows, and h, which ends with a row for each bound."""
    c = c * scale
    return c[:count], np.concatenate([c[count:], (x[bounded] - bound) * sign])


def residuals(
    gradient: Vector,
    jg: Coordinates,
    jh: Coordinates,
    g: Vector,
    h: Vector,
    s: Vector,
    lam: Vector,
    z: Vector,
    movable: Vector,
) -> tuple[Vector, Vector, Vector, float, float, float, float, float]:
    """h + s, the dual residual and s*z; then the mean of s*z, the largest dual and primal
    residuals, the violation, and the largest slope of f."""
    slack = h + s
    dual = jh.add_transposed_product(z, jg.add_transposed_product(lam, gradient.copy())) * movable
    g_error, mean = largest(g), dot(s, z) / max(len(s), 1)
    sizes = largest(dual), max(g_error, largest(slack)), highest(h, g_error)
    return slack, dual, s * z, mean, *sizes, largest(gradient * movable)


def term_sums(
    gradient: Vector, jg: Coordinates, jh: Coordinates, x: Vector, lam: Vector, z: Vector
) -> tuple[Vector, Vector, Vector]:
    """The sum of the magnitudes of the terms in each entry of the dual residual, Jg x and Jh x."""
    jg, jh, x = jg.magnitudes(), jh.magnitudes(), np.abs(x)
    dual = jh.add_transposed_product(z, jg.add_transposed_product(np.abs(lam), np.abs(gradient)))
    return dual, jg.add_product(x, np.zeros(len(lam))), jh.add_product(x, np.zeros(len(z)))


def free_slope(
    gradient: Vector, movable: Vector, bounded: Indices, sign: Vector, z: Vector
) -> float:
    """The largest entry of the gradient, less what the bounds' multipliers offset."""
    net = gradient * movable
    np.add.at(net, bounded, sign * z)
    return largest(np.minimum(np.abs(net), np.abs(gradient)))


def step_length(change: Vector, fraction: float) -> float:
    """The longest step, up to 1, that takes no entry more than `fraction` of the way to zero."""
    return fraction / -lowest(change, -fraction)


def mean_product_after(
    products: Vector, ds: Vector, dz: Vector, primal: float, dual: float
) -> float:
    return dot(products * (1 + primal * ds), 1 + dual * dz) / max(len(products), 1)


def centrality_change(products: Vector, low: float, high: float) -> Vector:
    """What takes each product into [low, high], but lowers none by more than `high`."""
    return np.maximum(np.minimum(np.maximum(products, low), high) - products, -high)


def products_after(products: Vector, ds: Vector, dz: Vector, primal: float, dual: float) -> Vector:
    return products * (1 + primal * ds) * (1 + dual * dz)


def best_weight(change: Vector, correction: Vector, least: float) -> float:
    """Of nine weights on `correction`, from 1 down to `least`, the first with the longest step."""
    corrected = change + correction
    if not len(change) or corrected[worst := corrected.argmin()] >= min(change[worst], -1.0):
        return 1.0
    # Each entry lies between its two ends, so the worst one rules out nearly all the others.
    can_block = (np.minimum(change, corrected) <= min(change[worst], -1.0)).nonzero()[0]
    weights = 1.0 - (1.0 - least) / 8 * np.arange(9)
    tried = weights[:, None] * correction[can_block] + change[can_block]
    return float(weights[np.minimum.reduce(tried, axis=1, initial=-1.0).argmax()])


def curvature(
    matrix: Coordinates, dx: Vector, length: float, before: Vector, after: Vector, factor: float
) -> Vector:
    """`factor` times what the linear model missed of the rows' change over the step."""
    return -factor * matrix.add_product(length * dx, before - after)


def advanced(
    s: Vector,
    z: Vector,
    ds: Vector,
    dz: Vector,
    primal: float,
    dual: float,
    h: Vector,
    own: int,
    least_product: float,
) -> tuple[Vector, Vector]:
    """s and z after a step to a point with these values of h.

    Curvature leaves residuals even on rows that hold, so each of the first `own` slacks takes its
    row's true room, unless that is far smaller. No product ends below `least_product`.
    """
    s, room = s * (1.0 + primal * ds), -h[:own]
    np.copyto(s[:own], room, where=room > 0.1 * s[:own])
    return s, np.maximum(z * (1.0 + dual * dz), least_product / s)


def merit(g: Vector, h: Vector, s: Vector) -> tuple[float, float]:
    """The sum of the residuals' magnitudes, and the sum of the slacks' logarithms."""
    return float(np.abs(g).sum() + np.abs(h + s).sum()), float(np.log(s).sum())


def is_finite(values: Vector) -> bool:
    """Whether even the squares are."""
    return math.isfinite(dot(values, values))
