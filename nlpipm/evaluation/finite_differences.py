"""Second-order finite differences that stay inside the bounds and exploit a given sparsity."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from nlpipm.arrays import Indices, Mask, Matrix, Vector
from nlpipm.evaluation.coercion import as_bounds, as_matrix, as_vector
from nlpipm.problem import Problem

# A probe may cross the edge of a function's domain where no bound marks it: try again closer.
_STEP_FACTORS = (1.0, 1e-2, 1e-4)
_SMALLEST_SIZE = 1e-12
_NARROWINGS = (3e-4, 1e-2, 1e-2)
"""The gain that is worth another fit. The first spares kinks, which a wide step smooths."""
_VISIBLE = 100.0
"""A change of fewer roundings than this is mostly noise."""
_WIDENINGS = (1e1, 1e2, 1e3, 1e4)


class _Parabolas(NamedTuple):
    """For each entry of a Jacobian, the fit to its two probes."""

    slope: Vector
    curvature: Vector
    rise: Vector


def complete(problem: Problem) -> tuple[Problem, tuple[str, ...]]:
    """The problem with its missing first derivatives filled in, and the names of those."""
    size = as_vector("x0", problem.x0).size
    lower, upper = as_bounds(problem.lower, problem.upper, size)
    filled: dict[str, Any] = {}
    if problem.gradient is None:
        row = Differences("objective", problem.objective, lower, upper, rows=1)
        filled["gradient"] = lambda x: row(x)[0]
    for kind, name in (("equality", "equalities"), ("inequality", "inequalities")):
        function, sparsity = getattr(problem, name), getattr(problem, f"{kind}_sparsity")
        if function is None or getattr(problem, f"{kind}_jacobian") is not None:
            continue
        if sparsity is not None:
            sparsity = as_matrix(f"{kind}_sparsity", sparsity, None, size)
        filled[f"{kind}_jacobian"] = Differences(name, function, lower, upper, sparsity=sparsity)
    return replace(problem, **filled), tuple(filled)


class Differences:
    """The Jacobian of `function`, from two evaluations for each group of columns.

    It is dense without a `sparsity`, and otherwise CSR on the stored entries of that matrix. The
    column of a fixed variable is zero: it cannot be measured without leaving the bounds.
    """

    def __init__(
        self,
        name: str,
        function: Callable[[Vector], Any],
        lower: Vector,
        upper: Vector,
        *,
        rows: int | None = None,
        sparsity: sparse.csr_array | None = None,
    ) -> None:
        self._name, self._function, self._rows = name, function, rows
        self._lower, self._upper, self._sparsity = lower, upper, sparsity
        self._precision = float(np.finfo(np.float64).eps)
        if sparsity is not None:
            colours = colour_columns(sparsity)
            self._groups = _members(colours, colours.max(initial=-1) + 1)
            self._entries = _members(colours[sparsity.indices], len(self._groups))
            self._entry_rows = np.repeat(np.arange(sparsity.shape[0]), np.diff(sparsity.indptr))

    def __call__(self, x: Vector) -> Matrix:
        x = np.clip(x, self._lower, self._upper)
        centre = self._evaluate(x.copy(), self._rows)
        pattern = self._sparsity
        if pattern is not None and pattern.shape[0] != centre.size:
            raise ValueError(
                f"the sparsity of {self._name} has shape {pattern.shape}, "
                f"expected {(centre.size, x.size)}"
            )
        size = np.maximum(1.0, np.abs(x))
        fit = self._fit(x, centre, size)
        if np.isfinite(centre).all():
            fit = self._narrowed(x, centre, size, self._widened(x, centre, size, fit))
        if pattern is None:
            return fit.slope
        layout = (fit.slope, pattern.indices.copy(), pattern.indptr.copy())
        return sparse.csr_array(layout, shape=pattern.shape)

    def _fit(self, x: Vector, centre: Vector, size: Vector) -> _Parabolas:
        """A column whose `size` is zero is left out."""
        estimate = self._dense if self._sparsity is None else self._sparse
        # Balances the truncation error, step², against the rounding error, precision/step.
        step = self._precision ** (1 / 3) * size
        fit = None
        for factor in _STEP_FACTORS:
            closer = estimate(x, centre, *_probes(x, factor * step, self._lower, self._upper))
            fit = closer if fit is None else _merged(np.isfinite(fit.slope), fit, closer)
            if np.isfinite(fit.slope).all() or not np.isfinite(centre).all():
                break
        assert fit is not None
        return fit

    def _widened(self, x: Vector, centre: Vector, size: Vector, fit: _Parabolas) -> _Parabolas:
        """A large constant rounds small changes away, so any point would look stationary."""
        rows = self._entry_rows if self._sparsity is not None else np.s_[:, None]
        for factor in _WIDENINGS:
            rise = self._most(fit.rise, of_rows=True)
            lost = rise < _VISIBLE * self._precision * np.abs(centre)
            if not lost.any() or self._precision * factor**3 > 1:  # a step as large as x
                break
            wider = self._fit(x, centre, factor * size)
            fit = _merged(lost[rows] & np.isfinite(wider.slope), wider, fit)
        return fit

    def _narrowed(self, x: Vector, centre: Vector, size: Vector, fit: _Parabolas) -> _Parabolas:
        """A variable in tiny units shows as a function that bends within a tiny distance."""
        rows = self._entry_rows if self._sparsity is not None else np.s_[:, None]
        columns = self._sparsity.indices if self._sparsity is not None else np.s_[:]
        for gain in _NARROWINGS:
            with np.errstate(all="ignore"):
                terms = self._most(np.abs(fit.slope * x[columns]), of_rows=True)
                level = np.maximum(np.maximum(np.abs(centre), terms), 1.0)
                reach = self._most(np.abs(fit.curvature) / level[rows], of_rows=False) ** -0.5
            reach = np.maximum(np.maximum(reach, np.abs(x)), _SMALLEST_SIZE)
            if not (fine := reach < gain * size).any():
                break
            size = np.where(fine, reach, size)
            fit = _merged(fine[columns], self._fit(x, centre, size * fine), fit)
        return fit

    def _most(self, entries: Vector, *, of_rows: bool) -> Vector:
        """The largest entry of each row or column."""
        if self._sparsity is None:
            return np.fmax.reduce(entries, axis=int(of_rows), initial=0.0)
        most = np.zeros(self._sparsity.shape[not of_rows])
        np.fmax.at(most, self._entry_rows if of_rows else self._sparsity.indices, entries)
        return most

    def _dense(self, x: Vector, centre: Vector, near: Vector, far: Vector) -> _Parabolas:
        rises = np.zeros((2, centre.size, x.size))
        for column in np.flatnonzero(far != x):
            for side, probe in enumerate((near, far)):
                rises[side, :, column] = self._rise(x, centre, probe, column)
        return _parabolas(near - x, rises[0], far - x, rises[1])

    def _sparse(self, x: Vector, centre: Vector, near: Vector, far: Vector) -> _Parabolas:
        assert self._sparsity is not None
        columns = self._sparsity.indices
        rises = np.zeros((2, columns.size))
        for group, entries in zip(self._groups, self._entries, strict=True):
            for side, probe in enumerate((near, far)):
                rises[side, entries] = self._rise(x, centre, probe, group)[
                    self._entry_rows[entries]
                ]
        return _parabolas((near - x)[columns], rises[0], (far - x)[columns], rises[1])

    def _rise(self, x: Vector, centre: Vector, probe: Vector, moved: Indices | np.intp) -> Vector:
        point = x.copy()  # the callback may keep it
        point[moved] = probe[moved]
        values = self._evaluate(point, centre.size)
        with np.errstate(invalid="ignore"):
            return values - centre

    def _evaluate(self, x: Vector, size: int | None) -> Vector:
        values = self._function(x)
        if getattr(values, "dtype", None) == np.float32:
            self._precision = float(np.finfo(np.float32).eps)
        return as_vector(f"the result of {self._name}", values, size)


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


def _probes(x: Vector, step: Vector, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
    """Two more values of each variable: one either side, or else both on the roomier side."""
    below, above = x - lower, upper - x
    central = np.minimum(below, above) >= step
    # A third of the room keeps the far probe off the bound, where functions are often singular.
    inward = np.where(above >= below, 1.0, -1.0) * np.minimum(step, np.maximum(below, above) / 3)
    near, far = x + np.where(central, -step, inward), x + np.where(central, step, 2 * inward)
    return np.clip(near, lower, upper), np.clip(far, lower, upper)


def _parabolas(near: Vector, near_rise: Vector, far: Vector, far_rise: Vector) -> _Parabolas:
    """Through the origin and both probes, as they were rounded."""
    with np.errstate(all="ignore"):
        secant = np.where(far != 0, far_rise / far, 0.0)
        bend = np.where((near != 0) & (near != far), (secant - near_rise / near) / (far - near), 0)
        rise = np.maximum(np.abs(near_rise), np.abs(far_rise))
        return _Parabolas(secant - bend * far, 2 * bend, rise)


def _merged(chosen: Mask, first: _Parabolas, second: _Parabolas) -> _Parabolas:
    return _Parabolas(*(np.where(chosen, *pair) for pair in zip(first, second, strict=True)))
