"""Array types and the few reductions that must also accept empty arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Matrix = Any
"""A dense two-dimensional array, nested lists, or any SciPy sparse format."""


def largest(values: Vector) -> float:
    """The max-norm; 0 for an empty vector, NaN if any entry is."""
    return float(np.abs(values).max()) if values.size else 0.0


def scatter_add(targets: Indices, values: Vector, size: int) -> Vector:
    """Sum `values` into a new vector, each at its target index."""
    return np.bincount(targets, values, size).astype(np.float64, copy=False)
