"""Second-order finite differences that stay inside the bounds and exploit a given sparsity."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nlpipm.arrays import Indices, Matrix, Vector
from nlpipm.coercion import as_bounds, as_matrix, as_vector
from nlpipm.problem import Problem

# Balances the truncation error, step², against the rounding error, eps/step.
RELATIVE_STEP = float(np.finfo(np.float64).eps ** (1 / 3))
# A probe may cross the edge of a function's domain where no bound marks it: try again closer.
_STEP_FACTORS = (1.0, 1e-2, 1e-4)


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
        estimate = self._dense if pattern is None else self._sparse
        step = RELATIVE_STEP * np.maximum(1.0, np.abs(x))
        values = None
        for factor in _STEP_FACTORS:
            closer = estimate(x, centre, *_probes(x, factor * step, self._lower, self._upper))
            values = closer if values is None else np.where(np.isfinite(values), values, closer)
            if np.isfinite(values).all() or not np.isfinite(centre).all():
                break
        if pattern is None:
            return values
        layout = (values, pattern.indices.copy(), pattern.indptr.copy())
        return sparse.csr_array(layout, shape=pattern.shape)

    def _dense(self, x: Vector, centre: Vector, near: Vector, far: Vector) -> NDArray[np.float64]:
        rises = np.zeros((2, centre.size, x.size))
        for column in np.flatnonzero(far != x):
            for side, probe in enumerate((near, far)):
                rises[side, :, column] = self._rise(x, centre, probe, column)
        return _slope(near - x, rises[0], far - x, rises[1])

    def _sparse(self, x: Vector, centre: Vector, near: Vector, far: Vector) -> Vector:
        assert self._sparsity is not None
        columns = self._sparsity.indices
        rises = np.zeros((2, columns.size))
        for group, entries in zip(self._groups, self._entries, strict=True):
            for side, probe in enumerate((near, far)):
                rises[side, entries] = self._rise(x, centre, probe, group)[
                    self._entry_rows[entries]
                ]
        return _slope((near - x)[columns], rises[0], (far - x)[columns], rises[1])

    def _rise(self, x: Vector, centre: Vector, probe: Vector, moved: Indices | np.intp) -> Vector:
        point = x.copy()  # the callback may keep it
        point[moved] = probe[moved]
        values = self._evaluate(point, centre.size)
        with np.errstate(invalid="ignore"):
            return values - centre

    def _evaluate(self, x: Vector, size: int | None) -> Vector:
        return as_vector(f"the result of {self._name}", self._function(x), size)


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


def _slope(near: Vector, near_rise: Vector, far: Vector, far_rise: Vector) -> Vector:
    """The slope at 0 of the parabola through the origin and both probes, as they were rounded."""
    with np.errstate(all="ignore"):
        secant = np.where(far != 0, far_rise / far, 0.0)
        bend = (near_rise / near - secant) * (far / (far - near))
        return np.where((near != 0) & (near != far), secant + bend, secant)
