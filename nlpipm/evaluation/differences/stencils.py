"""Probe a function about a point, inside the bounds, moving unrelated variables together."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nlpipm.arrays import Indices, Mask, Matrix, Vector

RETREATS = (1.0, 1e-2, 1e-4)
"""A probe may cross the edge of a function's domain where no bound marks it: try again closer."""


class Parabolas(NamedTuple):
    """For each entry of a Jacobian, the fit to its two probes."""

    slope: Vector
    curvature: Vector
    rise: Vector

    def merged(self, chosen: Mask, other: "Parabolas") -> "Parabolas":
        """With the `chosen` entries from `other`."""
        return Parabolas(*(np.where(chosen, *pair) for pair in zip(other, self, strict=True)))


class Stencil:
    """Its entries are a dense array without a `sparsity`, and otherwise that matrix's own.

    A column whose step is zero is left out.
    """

    def __init__(
        self,
        function: Callable[[Vector], Vector],
        lower: Vector,
        upper: Vector,
        sparsity: sparse.csr_array | None,
    ) -> None:
        self.function, self.box = function, (lower, upper)
        self._lower, self._upper = lower, upper
        self._sparsity = sparsity
        self.rows: Any = np.s_[:, None]
        self.columns: Any = np.s_[:]
        """Both spread a vector over the entries."""
        self.cost = len(lower)
        """The evaluations that one probe of each variable takes."""
        if sparsity is not None:
            colours = colour_columns(sparsity)
            self._groups = _members(colours, colours.max(initial=-1) + 1)
            self._entries = _members(colours[sparsity.indices], len(self._groups))
            self.rows = np.repeat(np.arange(sparsity.shape[0]), np.diff(sparsity.indptr))
            self.columns, self.cost = sparsity.indices, len(self._groups)

    def lines(self, x: Vector, centre: Vector, step: Vector) -> Vector:
        """The slopes from one probe a variable, on its roomier side."""
        probe = x + self._inward(x, step)
        run = (probe - x)[self.columns]
        return self._rises(x, centre, probe) / np.where(run != 0, run, 1.0)

    def parabolas(self, x: Vector, centre: Vector, step: Vector) -> Parabolas:
        """From two probes a variable: one either side, or else both on the roomier side."""
        fit = self._parabolas(x, centre, step)
        for factor in RETREATS[1:]:
            if (known := np.isfinite(fit.slope)).all() or not np.isfinite(centre).all():
                break
            fit = fit.merged(~known, self._parabolas(x, centre, factor * step))
        return fit

    def most(self, entries: Vector, *, of_rows: bool) -> Vector:
        """The largest entry of each row or column."""
        if self._sparsity is None:
            return np.fmax.reduce(entries, axis=int(of_rows), initial=0.0)
        most = np.zeros(self._sparsity.shape[not of_rows])
        np.fmax.at(most, self.rows if of_rows else self.columns, entries)
        return most

    def matrix(self, entries: Vector) -> Matrix:
        if (pattern := self._sparsity) is None:
            return entries.copy()
        layout = (entries, pattern.indices, pattern.indptr)
        return sparse.csr_array(layout, shape=pattern.shape, copy=True)

    def _inward(self, x: Vector, step: Vector) -> Vector:
        """A third of the room keeps two such steps off the bound, where functions are singular."""
        below, above = x - self._lower, self._upper - x
        return np.where(above >= below, 1.0, -1.0) * np.minimum(step, np.maximum(below, above) / 3)

    def _parabolas(self, x: Vector, centre: Vector, step: Vector) -> Parabolas:
        """Through the centre and both probes, as they were rounded."""
        central, inward = np.minimum(x - self._lower, self._upper - x) > step, self._inward(x, step)
        offsets = np.where(central, -step, inward), np.where(central, step, 2 * inward)
        probes = [np.clip(x + offset, self._lower, self._upper) for offset in offsets]
        near_rise, far_rise = (self._rises(x, centre, probe) for probe in probes)
        near, far = ((probe - x)[self.columns] for probe in probes)
        secant = np.where(far != 0, far_rise / far, 0.0)
        bend = np.where((near != 0) & (near != far), (secant - near_rise / near) / (far - near), 0)
        rise = np.maximum(np.abs(near_rise), np.abs(far_rise))
        return Parabolas(secant - bend * far, 2 * bend, rise)

    def _rises(self, x: Vector, centre: Vector, probe: Vector) -> Vector:
        def rise(moved: Indices | np.intp) -> Vector:
            point = x.copy()  # the callback may keep it
            point[moved] = probe[moved]
            return self.function(point) - centre

        rises: Vector
        if self._sparsity is None:
            rises = np.zeros((centre.size, x.size))
            for column in np.flatnonzero(probe != x):
                rises[:, column] = rise(column)
        else:
            rises = np.zeros(len(self.columns))
            for group, entries in zip(self._groups, self._entries, strict=True):
                rises[entries] = rise(group)[self.rows[entries]]
        return rises


def colour_columns(pattern: sparse.csr_array) -> Indices:
    """A greedy colouring in which columns that share a row differ."""
    by_column = pattern.tocsc()
    rows = by_column.indices.tolist()
    used = [0] * pattern.shape[0]  # for each row, a bit set of its columns' colours
    colours = []
    for start, stop in pairwise(by_column.indptr.tolist()):
        taken = 0
        for row in rows[start:stop]:
            taken |= used[row]
        lowest_free = ~taken & (taken + 1)
        for row in rows[start:stop]:
            used[row] |= lowest_free
        colours.append(lowest_free.bit_length() - 1)
    return np.array(colours, dtype=np.intp)


def _members(labels: Indices, count: int) -> list[Indices]:
    """For each label, the positions that hold it."""
    ends = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), ends[:-1])
