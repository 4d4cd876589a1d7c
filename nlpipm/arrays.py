"""Array types and the few reductions that must also accept empty arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Matrix = Any
"""A dense two-dimensional array, nested lists, or any SciPy sparse format."""
NO_INDICES: Indices = np.empty(0, np.intp)


def largest(values: Vector) -> float:
    """The max-norm; 0 for an empty vector, NaN if any entry is."""
    if not len(values):
        return 0.0
    # argmax needs no temporary, and has a fifth of the call overhead of max.
    return float(max(values[values.argmax()], -values[values.argmin()]))


def highest(values: Vector, floor: float) -> float:
    """The largest of `floor` and the entries; NaN if any entry is."""
    return max(float(values[values.argmax()]), floor) if len(values) else floor


def lowest(values: Vector, ceiling: float) -> float:
    """The smallest of `ceiling` and the entries; NaN if any entry is."""
    return min(float(values[values.argmin()]), ceiling) if len(values) else ceiling


def dot(a: Vector, b: Vector) -> float:
    """BLAS would wake its threads for a long vector, and they would then fight MKL's."""
    return float(a.dot(b) if len(a) < 10_000 else np.einsum("i,i", a, b))


def scatter_add(targets: Indices, values: Vector, size: int) -> Vector:
    """Sum `values` into a new vector, each at its target index."""
    return np.bincount(targets, values, size).astype(np.float64, copy=False)


def probe(size: int) -> Vector:
    """A vector that shares no symmetry with any problem, and is the same in every run."""
    return np.sin(np.arange(1.0, size + 1) ** 2)
