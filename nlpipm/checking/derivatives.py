"""Compare a problem's derivatives with finite differences, and name the entries that differ."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nlpipm.arrays import Indices, Vector
from nlpipm.checking.model import DERIVATIVE_OF, Model
from nlpipm.evaluation.coercion import as_vector, require_finite
from nlpipm.problem import Problem, StructuredProblem

_EPSILON = float(np.finfo(np.float64).eps)
_MOST_GROUPS = 128  # beyond this, columns are tested together and only failing groups are split
_MOST_MISMATCHES = 20  # for each callback
_ABSOLUTE_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Mismatch:
    """One wrong entry. The gradient counts as a single row."""

    callback: str
    row: int
    column: int
    given: float
    estimated: float
    term: str | None = None
    """For the Hessian: whether the objective, the equalities or the inequalities were weighted."""

    def __str__(self) -> str:
        row = "" if self.callback == "gradient" else f"row {self.row}, "
        term = f" (term of the {self.term})" if self.term else ""
        return (
            f"{self.callback}{term}, {row}column {self.column}: "
            f"is {self.given:.7g}, but finite differences give {self.estimated:.7g}"
        )


@dataclass(frozen=True, eq=False)
class DerivativeReport:
    """The callbacks that were checked at `x`, and the first wrong entries of each."""

    x: Vector
    checked: tuple[str, ...]
    mismatches: tuple[Mismatch, ...]

    @property
    def ok(self) -> bool:
        return not self.mismatches

    def __bool__(self) -> bool:
        return self.ok

    def __str__(self) -> str:
        if self.mismatches:
            return "\n".join(map(str, self.mismatches))
        return f"No errors in: {', '.join(self.checked)}" if self.checked else "Nothing to check"


def check_derivatives(
    problem: Problem | StructuredProblem, x: ArrayLike | None = None, *, tolerance: float = 1e-5
) -> DerivativeReport:
    """Check every derivative that the problem gives, to a relative `tolerance`.

    The default point is near `x0` but not at it, since zeros and ones hide mistakes. No callback
    is evaluated outside the bounds, so the columns of fixed variables go unchecked. The Hessian
    is compared with differences of the first derivatives, and so only once those are right.
    """
    if not tolerance > 0:
        raise ValueError(f"tolerance must be positive, not {tolerance}")
    model = Model(problem)
    point = _default_point(model) if x is None else _given_point(model, x)
    values = {block: model.values(block, point) for block in DERIVATIVE_OF}
    checked, mismatches = [], []
    for block, callback in DERIVATIVE_OF.items():
        require_finite(f"at the point checked, {block}", values[block])
        # Differences on a sparsity pattern are checked too, because the pattern may be wrong.
        sparsity = callback.replace("jacobian", "sparsity")
        if callback in model.approximated:
            if callback == "gradient" or getattr(model.problem, sparsity) is None:
                continue
            callback = sparsity
        given = model.jacobian(block, point, values[block].size)
        if values[block].size:
            comparison = _Comparison(model, point, partial(model.values, block), given, tolerance)
            mismatches += [Mismatch(callback, *entry) for entry in comparison.wrong_entries()]
            checked.append(callback)
    if model.problem.hessian is not None and not mismatches:
        for block in DERIVATIVE_OF:
            if values[block].size:
                mismatches += _check_hessian_term(model, point, values, block, tolerance)
        checked.append("hessian")
    return DerivativeReport(point, tuple(checked), tuple(mismatches))


def _check_hessian_term(
    model: Model, x: Vector, values: dict[str, Vector], block: str, tolerance: float
) -> list[Mismatch]:
    weights = {name: np.zeros(rows.size) for name, rows in values.items()}
    weights[block] = np.random.default_rng(0).uniform(0.5, 0.9, values[block].size)
    objective_weight, lam, pi = weights.values()

    def gradient(point: Vector) -> Vector:
        return weights[block] @ model.jacobian(block, point, values[block].size)

    given = model.hessian(x, float(objective_weight[0]), lam, pi)
    precision, magnitude = _EPSILON, 0.0
    if DERIVATIVE_OF[block] in model.approximated:  # differences of differences are noisier
        precision, magnitude = _EPSILON ** (2 / 3), 1 + float(np.abs(values[block]).max())
        given = sparse.diags_array(1.0 * (model.lower < model.upper)) @ given
    comparison = _Comparison(model, x, gradient, given, tolerance, precision, magnitude)
    return [Mismatch("hessian", *entry, term=block) for entry in comparison.wrong_entries()]


class _Comparison:
    """A matrix against differences of the function whose Jacobian it claims to be."""

    def __init__(
        self,
        model: Model,
        x: Vector,
        function: Callable[[Vector], Vector],
        given: sparse.csr_array,
        tolerance: float,
        precision: float = _EPSILON,
        magnitude: float = 0.0,
    ) -> None:
        self._model, self._x, self._function, self._tolerance = model, x, function, tolerance
        self._given, self._centre = given.tocsc(), function(x)
        finite = given.copy()
        finite.data = np.nan_to_num(np.abs(finite.data), posinf=0.0)
        self._noise = 50 * precision * (magnitude + np.abs(self._centre) + finite @ np.abs(x))
        # Unequal steps, so that errors in the columns of one group cannot cancel.
        step = precision ** (1 / 3) * np.maximum(1.0, np.abs(x))
        below, above = x - model.lower, model.upper - x
        step = np.minimum(step, np.maximum(below, above) / 3)
        step *= np.where(above >= below, 1, -1) * np.random.default_rng(1).uniform(0.5, 1, x.size)
        self._step = (x + step) - x

    def wrong_entries(self) -> list[tuple[int, int, float, float]]:
        movable = np.flatnonzero(self._step)
        groups = np.array_split(movable, min(movable.size, _MOST_GROUPS)) if movable.size else []
        entries = (entry for group in groups for entry in self._search(group))
        return list(islice(entries, _MOST_MISMATCHES))

    def _search(self, columns: Indices) -> Iterator[tuple[int, int, float, float]]:
        step = self._step[columns]
        half, whole, double = (self._rise(columns, length * step) for length in (0.5, 1, 2))
        estimated, coarser = 4 * half - whole, 2 * whole - double / 2
        given = self._given[:, columns] @ step
        allowed = (
            self._tolerance * np.abs(estimated)
            + _ABSOLUTE_TOLERANCE * np.abs(step).max()
            + 2 * np.abs(estimated - coarser)
            + self._noise
        )
        rows = np.flatnonzero(~(np.abs(given - estimated) <= allowed))
        if columns.size == 1:
            for row in rows:
                slopes = float(given[row] / step[0]), float(estimated[row] / step[0])
                yield int(row), int(columns[0]), slopes[0] + 0.0, slopes[1] + 0.0
        elif rows.size:
            for part in np.array_split(columns, 2):
                yield from self._search(part)

    def _rise(self, columns: Indices, step: Vector) -> Vector:
        point = self._x.copy()
        point[columns] += step
        return self._function(np.clip(point, self._model.lower, self._model.upper)) - self._centre


def _default_point(model: Model) -> Vector:
    require_finite("x0", model.x0)
    start = np.clip(model.x0, model.lower, model.upper)
    below, above = start - model.lower, model.upper - start
    reach = np.minimum(0.1 * np.maximum(1.0, np.abs(start)), np.maximum(below, above) / 2)
    shift = np.where(above >= below, reach, -reach)
    shift *= np.random.default_rng(2).uniform(0.2, 1, model.size)
    for point in (start + shift, start + 1e-3 * shift):
        if all(np.isfinite(model.values(block, point)).all() for block in DERIVATIVE_OF):
            return point
    return start


def _given_point(model: Model, x: ArrayLike) -> Vector:
    point = as_vector("x", x, model.size)
    require_finite("x", point)
    for index in np.flatnonzero((point < model.lower) | (point > model.upper)):
        raise ValueError(
            f"x[{index}] = {point[index]} is outside its bounds "
            f"[{model.lower[index]}, {model.upper[index]}]"
        )
    return point
