"""LAPACK's LU of a band, for chains. It pivots freely, but gives no inertia."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array, eye_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from nlpipm.arrays import Indices, Vector


class Band(NamedTuple):
    """An order that gathers the entries near the diagonal, but for a last border of dense rows."""

    order: Indices
    border: int
    reach: Indices
    """How far from the diagonal each row begins."""


def find_band(upper: csr_array) -> Band:
    size, lengths = upper.shape[0], np.diff(upper.indptr)
    is_dense = lengths + np.bincount(upper.indices, minlength=size) > 3 * size**0.5 + 50
    is_inner = ~(np.repeat(is_dense, lengths) | is_dense[upper.indices])
    half = csr_array((is_inner, upper.indices, upper.indptr), shape=upper.shape)
    graph = half + half.T + eye_array(size, dtype=bool, format="csr")
    order = reverse_cuthill_mckee(graph, symmetric_mode=True).astype(np.intp)
    order = np.concatenate([order[~is_dense[order]], np.flatnonzero(is_dense)])
    position = _inverse(order)
    first = np.minimum.reduceat(position[graph.indices], graph.indptr[:-1])
    return Band(order, int(is_dense.sum()), position - first)


def _inverse(order: Indices) -> Indices:
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return position


class BandedLu:
    """The border is eliminated last, through its Schur complement."""

    def __init__(self, upper: csr_array, band: Band) -> None:
        size, position = len(band.order), _inverse(band.order)
        self._order, self._position = band.order, position
        self._width = width = int(band.reach.max())
        self._inner = inner = size - band.border
        i, j = np.repeat(position, np.diff(upper.indptr)), position[upper.indices]
        low, high = np.minimum(i, j), np.maximum(i, j)
        # LAPACK's band, with room for the fill from pivoting, then the rows of the border.
        depth = 3 * width + 1
        self._store = np.empty(inner * depth + band.border * size)
        self._band = self._store[: inner * depth].reshape(inner, depth).T
        self._border = self._store[inner * depth :].reshape(band.border, size)
        self._slots = [
            np.where(
                high < inner,
                column * depth + 2 * width + row - column,
                inner * depth + (high - inner) * size + low,
            )
            for row, column in ((low, high), (high, low))
        ]

    def factorise(self, values: Vector) -> bool:
        """False if the band is singular."""
        self._store.fill(0.0)
        for slots in self._slots:
            self._store[slots] = values
        self._factors, self._swaps, zero_pivot = lapack.dgbtrf(
            self._band, self._width, self._width, overwrite_ab=True
        )
        if len(self._border) and not zero_pivot:
            edge, corner = np.hsplit(self._border, [self._inner])
            self._response = self._solve_band(edge.T)
            schur = corner + np.tril(corner, -1).T - edge @ self._response
            *self._corner, zero_pivot = lapack.dgetrf(schur)
        return not zero_pivot

    def solve(self, rhs: Vector) -> Vector:
        x, inner = rhs[self._order], self._inner
        x[:inner] = self._solve_band(x[:inner])
        if len(self._border):
            rest = x[inner:] - self._border[:, :inner] @ x[:inner]
            x[inner:] = lapack.dgetrs(*self._corner, rest)[0]
            x[:inner] -= self._response @ x[inner:]
        return x[self._position]

    def _solve_band(self, rhs: Vector) -> Vector:
        return lapack.dgbtrs(self._factors, self._width, self._width, rhs, self._swaps)[0]
