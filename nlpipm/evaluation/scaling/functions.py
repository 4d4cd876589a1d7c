"""Choose the scales of the objective and of each row from how they vary at the start."""

from collections.abc import Callable

import numpy as np

from nlpipm.arrays import Vector, largest, lowest

STEEPEST_ROW, FLATTEST_ROW = 100.0, 0.01
"""Rows outside this range of slopes are scaled into it."""
MOST_SHRINKING = 1e-30
"""Far enough for any unit, and short of underflow in the products of scaled numbers."""
NOISE = 1e-12
"""A row flatter than this may be zero but for round-off."""


def choose_scales(
    x: Vector, values: Vector, slopes: Vector, secants: Callable[[float], Vector]
) -> tuple[float, Vector]:
    """Each vector has an entry for f, then one a row. `slopes` holds their largest derivatives.

    A small slope may only mean that the start is near a stationary point, so the function's
    value, and its secant to a point nearby, must be small too before it is scaled up.
    """
    sizes = np.maximum(slopes, np.abs(values) / (1 + largest(x)))
    if sizes[0] < 1 or lowest(sizes, 1.0) < FLATTEST_ROW:
        changes = secants(0.1)
        sizes = np.fmax(sizes, changes)
        sizes[1:][(slopes[1:] == 0) & (changes[1:] == 0)] = 0.0  # A constant row has no size.
    if (faint := (sizes > 0) & (sizes < NOISE))[1:].any():
        # Round-off is as large over a tiny move as over a long one, so its secant is far steeper.
        faint[0] = False
        sizes[faint & ~(secants(1e-6) < 100 * sizes)] = 0.0
    objective = slopes[0] if slopes[0] >= 1 else min(sizes[0], 1.0) if sizes[0] > 1e-100 else 1.0
    return max(1 / float(objective), MOST_SHRINKING), row_scales(slopes[1:], sizes[1:])


def row_scales(slopes: Vector, sizes: Vector) -> Vector:
    rows = STEEPEST_ROW / slopes.clip(STEEPEST_ROW, STEEPEST_ROW / MOST_SHRINKING)
    flat = ((sizes < FLATTEST_ROW) & (sizes > 1e-100)).nonzero()[0]
    rows[flat] = FLATTEST_ROW / sizes[flat]
    return rows
