"""Bounds on the variables."""

import numpy as np

from nlpipm.arrays import Mask, Vector, probe

NO_BOUND = 1e19
"""A bound this large is taken as absent, as is customary in problem collections."""
ORDINARY = 64.0
"""Where every size is within this factor of 1, the user's units stand. They carry knowledge that a
guess from one point lacks, and the method copes with that much."""


def spans(x: Vector) -> Vector:
    """How far each variable ranges, in units of its size. A far larger value is only an offset."""
    return np.minimum(np.maximum(np.abs(x), 1.0), ORDINARY)


def check_bounds(x0: Vector, lower: Vector, upper: Vector) -> None:
    if not x0.shape == lower.shape == upper.shape == (x0.size,):
        raise ValueError(
            f"x0, lower and upper have shapes {x0.shape}, {lower.shape} and {upper.shape}, "
            "but must be vectors of one length"
        )
    require_start(x0)
    require_uncrossed(lower, upper)


def require_start(x0: Vector) -> None:
    if len(x0) == 0:
        raise ValueError("x0 is empty: a problem needs at least one variable")
    for i in np.flatnonzero(~np.isfinite(x0)):
        raise ValueError(f"x0[{i}] is {x0[i]}, but must be finite")


def require_uncrossed(lower: Vector, upper: Vector) -> None:
    for i in np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf))):
        raise ValueError(
            f"the bounds are crossed at index {i}: "
            f"no number lies between lower {lower[i]} and upper {upper[i]}"
        )


def fixed_variables(lower: Vector, upper: Vector) -> Mask:
    """Variables with too few numbers between their bounds to have an interior."""
    return upper - lower <= 1e-14 * np.minimum(np.abs(lower), NO_BOUND)


def push_inside(x: Vector, lower: Vector, upper: Vector, margin: float = 0.01) -> Vector:
    """The nearest point that keeps a relative margin from each bound."""
    width = upper - lower

    def distance(bound: Vector) -> Vector:
        return margin * np.minimum(
            np.maximum(spans(bound), 1e-9 * np.minimum(np.abs(bound), NO_BOUND)), width
        )

    return np.minimum(np.maximum(x, lower + distance(lower)), upper - distance(upper))


def barely_inside(x: Vector, lower: Vector, upper: Vector) -> Vector:
    """Off the bounds, where functions may be singular, by too little to be felt in any units."""
    x = np.minimum(np.maximum(x, lower), upper)
    margin = np.minimum(1e-12 * np.abs(x) + 1e-40, 0.5 * (upper - lower))
    return np.minimum(np.maximum(x, lower + margin), upper - margin)


def nudged(x: Vector, lower: Vector, upper: Vector, size: float) -> Vector:
    """A point inside the bounds, a relative `size` away from x in no special direction."""
    return push_inside(x + size * probe(len(x)) * spans(x), lower, upper)
