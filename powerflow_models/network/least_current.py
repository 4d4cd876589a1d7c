"""Angles or log voltages that allow for every transformer, as a start for the true equations."""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dppsv
from scipy.sparse.linalg import SuperLU, splu

from powerflow_models.network.elements import Branches, Indices, Vector

FIRM = 1e8
"""An anchor that no branch can move."""
_LARGEST_DENSE = 200


class LeastCurrent:
    """Finds the u that minimises sum |y| (u_from - u_to - jump)^2 + sum anchor (u - target)^2.

    Ordering the buses takes most of the first solve, and later ones keep that order.
    """

    def __init__(self, branches: Branches, size: int) -> None:
        self._from, self._to = f, t = branches.from_bus, branches.to_bus
        self._weights = weights = abs(branches.series)
        self._sums = np.bincount(f, weights, size) + np.bincount(t, weights, size)
        buses = np.arange(size)
        self._places = np.concatenate([f, t, buses]), np.concatenate([t, f, buses])
        self._rank: Indices | None = None

    def solve(
        self, jumps: Vector, anchors: Vector, targets: Vector, fed: Vector | float = 0.0
    ) -> Vector:
        """`fed` is a current into each bus, which the branches then carry away."""
        size, pulls, (rows, columns) = len(anchors), self._weights * jumps, self._places
        rhs = fed + anchors * targets + np.bincount(self._from, pulls, size)
        rhs -= np.bincount(self._to, pulls, size)
        values = np.concatenate([-self._weights, -self._weights, anchors + self._sums])
        if size <= _LARGEST_DENSE:
            # Cholesky's method on a packed triangle, which starts no threads.
            places = rows + (columns * (columns + 1) >> 1)
            packed = np.bincount(places, values * (rows <= columns), size * (size + 1) // 2)
            return dppsv(size, packed, rhs[:, None])[0][:, 0]
        if (rank := self._rank) is None:
            factors = _factorise(values, rows, columns, size, "MMD_AT_PLUS_A")
            self._rank = factors.perm_c
            return factors.solve(rhs)
        ordered = np.empty(size)
        ordered[rank] = rhs
        return _factorise(values, rank[rows], rank[columns], size, "NATURAL").solve(ordered)[rank]


def _factorise(values: Vector, rows: Indices, columns: Indices, size: int, order: str) -> SuperLU:
    laplacian = sparse.csc_array((values, (rows, columns)), shape=(size, size))
    options = {"SymmetricMode": True, "Equil": False}
    return splu(laplacian, order, 0.0, relax=1, panel_size=1, options=options)
