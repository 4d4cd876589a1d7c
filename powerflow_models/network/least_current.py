"""Angles or log voltages that allow for every transformer, as a start for the true equations."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from powerflow_models.network.elements import Branches, Vector

FIRM = 1e8
"""An anchor that no branch can move."""
_LARGEST_DENSE = 80


def least_current(
    branches: Branches, jumps: Vector, anchors: Vector, targets: Vector, fed: Vector | float = 0.0
) -> Vector:
    """The u that minimises sum |y| (u_from - u_to - jump)^2 + sum anchor (u - target)^2.

    `fed` is a current into each bus, which the branches then carry away.
    """
    size, f, t, weights = len(anchors), branches.from_bus, branches.to_bus, abs(branches.series)
    pulls = weights * jumps
    rhs = fed + anchors * targets + np.bincount(f, pulls, size) - np.bincount(t, pulls, size)
    diagonal = anchors + np.bincount(f, weights, size) + np.bincount(t, weights, size)
    buses = np.arange(size)
    rows, columns = np.concatenate([f, t, buses]), np.concatenate([t, f, buses])
    values = np.concatenate([-weights, -weights, diagonal])
    if size <= _LARGEST_DENSE:
        dense = np.bincount(rows * size + columns, values, size * size).reshape(size, size)
        return np.linalg.solve(dense, rhs).astype(np.float64, copy=False)

    laplacian = sparse.csc_array((values, (rows, columns)), shape=(size, size))
    factors = splu(
        laplacian, "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=1, options={"SymmetricMode": True}
    )
    solution: Vector = factors.solve(rhs)
    return solution
