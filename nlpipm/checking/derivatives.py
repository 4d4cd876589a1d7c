"""Compare a problem's derivatives with finite differences, and name the entries that differ."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from nlpipm.arrays import Indices, Mask, Vector, largest
from nlpipm.checking.model import DERIVATIVE_OF, Model
from nlpipm.evaluation.coercion import as_vector, require_finite
from nlpipm.problem import Problem, StructuredProblem

_EPSILON = float(np.finfo(np.float64).eps)
_MOST_GROUPS = 128  # beyond this, columns are tested together and only failing groups are split
_MOST_MISMATCHES = 20  # for each callback
_STEP_FACTORS = (1.0, 1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12, 1e2, 1e4, 1e6, 1e8, 1e10, 1e12)
"""Tried in turn where a step proves too wide for the function's bends, or too fine to see."""


@dataclass(frozen=True)
class Mismatch:
    """One wrong entry. The gradient counts as a single row."""

    callback: str
    row: int
    column: int
    given: float
    estimated: float
    term: str | None = None
    """For the Hessian: whether the objective, the equalities or the inequalities were weighted.
    None if each is right alone, but not their sum."""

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
        blocks = [block for block in DERIVATIVE_OF if values[block].size]
        for block in blocks:
            mismatches += _check_hessian(model, point, values, [block], tolerance)
        if len(blocks) > 1 and not mismatches:
            mismatches += _check_hessian(model, point, values, blocks, tolerance)
        checked.append("hessian")
    return DerivativeReport(point, tuple(checked), tuple(mismatches))


def _check_hessian(
    model: Model, x: Vector, values: dict[str, Vector], blocks: list[str], tolerance: float
) -> list[Mismatch]:
    weights = {name: np.zeros(rows.size) for name, rows in values.items()}
    random = np.random.default_rng(0)
    weights |= {block: random.uniform(0.5, 0.9, values[block].size) for block in blocks}
    objective_weight, lam, pi = weights.values()

    def gradient(point: Vector) -> Vector:
        return kept @ sum(weights[b] @ model.jacobian(b, point, values[b].size) for b in blocks)

    precision, magnitude, kept = _EPSILON, 0.0, sparse.eye_array(model.size)
    # Differences of differences are noisier.
    if rough := [values[b] for b in blocks if DERIVATIVE_OF[b] in model.approximated]:
        precision, magnitude = _EPSILON ** (2 / 3), 1 + largest(np.concatenate(rough))
        kept = sparse.diags_array(1.0 * (model.lower < model.upper))
    given = kept.tocsr() @ model.hessian(x, float(objective_weight[0]), lam, pi)
    comparison = _Comparison(model, x, gradient, given, tolerance, precision, magnitude)
    term = blocks[0] if len(blocks) == 1 else None
    return [Mismatch("hessian", *entry, term=term) for entry in comparison.wrong_entries()]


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
        self._hidden_noise = 50 * precision * (finite @ _sizes(model, x))
        """Of terms that cancel where a variable is zero; it shrinks with that variable's size."""
        below, above = x - model.lower, model.upper - x
        self._room = np.maximum(below, above) / 3
        # Unequal steps, so that errors in the columns of one group cannot cancel.
        self._sides = np.where(above >= below, 1, -1) * np.random.default_rng(1).uniform(
            0.5, 1, x.size
        )
        self._usual_step = precision ** (1 / 3) * _sizes(model, x)

    def wrong_entries(self) -> list[tuple[int, int, float, float]]:
        movable = np.flatnonzero(self._room)
        groups = np.array_split(movable, min(movable.size, _MOST_GROUPS)) if movable.size else []
        entries = (entry for group in groups for entry in self._search(group))
        return list(islice(entries, _MOST_MISMATCHES))

    def _search(self, columns: Indices) -> Iterator[tuple[int, int, float, float]]:
        given, estimated, allowed = self._best_differences(columns)
        rows = np.flatnonzero(~(np.abs(given - estimated) <= allowed))
        if columns.size == 1:
            for row in rows.tolist():
                yield row, int(columns[0]), float(given[row] + 0.0), float(estimated[row] + 0.0)
        elif rows.size or (hidden := self._hidden(columns)).all():
            for part in np.array_split(columns, 2):
                yield from self._search(part)
        elif hidden.any():
            yield from self._search(columns[hidden])

    def _hidden(self, columns: Indices) -> Mask:
        """The columns whose errors would be lost in the tolerance of much steeper ones."""
        entries, share = self._given[:, columns].tocoo(), self._tolerance**0.5
        rises = (
            np.abs(entries.data) * np.minimum(self._usual_step, self._room)[columns[entries.col]]
        )
        of_row, of_column = np.zeros(entries.shape[0]), np.zeros(columns.size)
        np.maximum.at(of_row, entries.row, rises)
        np.maximum.at(of_column, entries.col, rises)
        hidden = of_column < share * of_column.max()
        hidden[entries.col[(rises > 0) & (rises < share * of_row[entries.row])]] = True
        return hidden

    def _best_differences(self, columns: Indices) -> Vector:
        """For each row the given slope, its estimate, and the gap allowed between the two."""
        best = self._differences(columns, 1.0)
        for factor in _STEP_FACTORS[1:]:
            given, estimated, allowed = best
            is_sharp = allowed <= 10 * self._tolerance * np.abs(estimated)
            is_settled = (is_sharp | (estimated == 0) & (given == 0)) & (
                abs(given - estimated) <= allowed
            )
            if is_settled.all():
                break
            with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
                other = self._differences(columns, factor)
                best = np.where(~is_settled & _is_better(other, best, factor), other, best)
        return best

    def _differences(self, columns: Indices, factor: float) -> Vector:
        x, wanted = self._x[columns], np.minimum(factor * self._usual_step, self._room)
        step = (x + (wanted * self._sides)[columns]) - x
        half, whole, double = (self._rise(columns, length * step) for length in (0.5, 1, 2))
        estimated, coarser = 4 * half - whole, 2 * whole - double / 2
        allowed = (
            self._tolerance * np.abs(estimated) + 2 * np.abs(estimated - coarser) + self._noise
        )
        allowed += min(factor, 1.0) * self._hidden_noise
        given = self._given[:, columns] @ step
        return np.array([given / step[0], estimated / step[0], allowed / abs(step[0])])

    def _rise(self, columns: Indices, step: Vector) -> Vector:
        point = self._x.copy()
        point[columns] += step
        return self._function(np.clip(point, self._model.lower, self._model.upper)) - self._centre


def _is_better(other: Vector, best: Vector, factor: float) -> Mask:
    """A step wins if it leaves less doubt. Where the two disagree, it must also be clear, and the
    other one blind or, being wider, have passed over a bend."""
    agrees = np.abs(other[1] - best[1]) <= other[2] + best[2]
    is_clear = other[2] < 0.01 * np.abs(other[1])
    may_overrule = is_clear & ((factor < 1) | (best[2] >= 0.01 * np.abs(best[1])))
    return np.where(agrees, other[2] < best[2], may_overrule) | np.isnan(best[1]) & (factor < 1)


def _sizes(model: Model, x: Vector) -> Vector:
    """A first guess, from the numbers that are in each variable's own units."""
    given = np.maximum(
        np.abs(x), np.abs(np.clip(np.nan_to_num(model.x0), model.lower, model.upper))
    )
    return np.where(given > _EPSILON, given, np.minimum(model.upper - model.lower, 1.0))


def _default_point(model: Model) -> Vector:
    require_finite("x0", model.x0)
    start = np.clip(model.x0, model.lower, model.upper)
    below, above = start - model.lower, model.upper - start
    reach = np.minimum(0.1 * _sizes(model, start), np.maximum(below, above) / 2)
    shift = np.where(above >= below, reach, -reach)
    shift *= np.random.default_rng(2).uniform(0.2, 1, model.size)
    for share in (1, 1e-3, 1e-6, 1e-9, 1e-12):
        if model.values_nearby(point := start + share * shift) is not None:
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
