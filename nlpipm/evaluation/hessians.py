"""The Hessian of the Lagrangian: the problem's own, or a damped BFGS approximation."""

from collections import deque
from typing import NamedTuple, Protocol

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.kernels.coordinates import Coordinates

LARGEST_DENSE = 200
"""Up to this many variables, the approximation is a dense matrix."""
MEMORY, LONG_MEMORY = 8, 40
"""Each step remembered costs two solves an iteration: nothing, beside dear finite differences."""


class LowRank(NamedTuple):
    """The sum of sign * v v' over the rows v of `vectors`."""

    vectors: Vector
    signs: Vector

    def times(self, x: Vector) -> Vector:
        return (self.signs * (self.vectors @ x)) @ self.vectors


class Hessian(NamedTuple):
    triangle: Coordinates
    low_rank: LowRank | None = None


class HessianSource(Protocol):
    def at(self, point: Iterate) -> Hessian: ...

    def forget(self) -> bool:
        """Drop what was learnt from earlier steps. False if there was nothing."""


def hessian_source(problem: ScaledProblem) -> HessianSource:
    if problem.is_exact:
        return _Exact(problem)
    return _DenseBfgs(problem) if problem.size <= LARGEST_DENSE else _LimitedBfgs(problem)


def zero_hessian(problem: ScaledProblem, point: Iterate) -> Hessian:
    """On the true Hessian's pattern, so that the main loop can keep the analysis."""
    if problem.is_exact:  # Some patterns show only where the multipliers are not zero.
        rows, columns, _ = problem.hessian(point, point.lam + 1)
    else:
        rows, columns, _ = hessian_source(problem).at(point).triangle
    return Hessian(Coordinates(rows, columns, np.zeros(len(rows))))


class _Exact:
    def __init__(self, problem: ScaledProblem) -> None:
        self._problem = problem

    def at(self, point: Iterate) -> Hessian:
        """With no objective, the multipliers come from the barrier alone, and only mislead."""
        return Hessian(self._problem.hessian(point, None if point.steepest else 0 * point.lam))

    def forget(self) -> bool:
        return False


def _secant(
    previous: Iterate | None, point: Iterate, problem: ScaledProblem
) -> tuple[Vector, Vector] | None:
    """The last step and the change in the Lagrangian's gradient, unless round-off swamps them."""
    if previous is None:
        return None
    step = point.x - previous.x
    if np.abs(step).max() <= 1e-13 * np.abs(point.x).max() + 1e-100:
        return None
    before = previous.derivatives.lagrangian_gradient(point.lam, point.z) * problem.movable
    return step, (point.dual_residual - before) * problem.differences.comparable


def _damped(step: Vector, change: Vector, predicted: Vector) -> Vector:
    """Powell's blend with the predicted change, which keeps the update positive definite."""
    seen, expected = step @ change, step @ predicted
    if seen >= 0.2 * expected:
        return change
    share = 0.8 * expected / (expected - seen)
    return share * change + (1 - share) * predicted


class _DenseBfgs:
    def __init__(self, problem: ScaledProblem) -> None:
        self._problem = problem
        self._rows, self._columns = np.triu_indices(problem.size)
        self._previous: Iterate | None = None
        self._matrix, self._updates = np.eye(problem.size), 0

    def at(self, point: Iterate) -> Hessian:
        if secant := _secant(self._previous, point, self._problem):
            self._update(*secant)
        self._previous = point
        values = self._matrix[self._rows, self._columns]
        return Hessian(Coordinates(self._rows, self._columns, values))

    def forget(self) -> bool:
        had_updates = self._updates > 0
        self._matrix, self._updates, self._previous = np.eye(len(self._matrix)), 0, None
        return had_updates

    def _update(self, step: Vector, change: Vector) -> None:
        if self._updates == 0 and step @ change > 0:
            self._matrix *= np.clip((step @ change) / (step @ step), 1e-8, 1e8)
        predicted = self._matrix @ step
        if step @ predicted > 0:
            change = _damped(step, change, predicted)
            self._matrix += np.outer(change, change / (step @ change))
            self._matrix -= np.outer(predicted, predicted / (step @ predicted))
            self._updates += 1


class _LimitedBfgs:
    """A multiple of the identity plus the updates of the last few steps."""

    def __init__(self, problem: ScaledProblem) -> None:
        self._problem = problem
        self._diagonal = np.arange(problem.size)
        self._previous: Iterate | None = None
        self._pairs: deque[tuple[Vector, Vector]] = deque(
            maxlen=LONG_MEMORY if problem.differences.is_expensive else MEMORY
        )
        self._scale = 1.0

    def at(self, point: Iterate) -> Hessian:
        if secant := _secant(self._previous, point, self._problem):
            step, change = secant
            seen = float(step @ change / (step @ step))
            self._scale = min(max(seen if seen > 0 else 0.2 * self._scale, 1e-8), 1e8)
            self._pairs.append(secant)
        self._previous = point
        identity = np.full(len(self._diagonal), self._scale)
        return Hessian(Coordinates(self._diagonal, self._diagonal, identity), self._unrolled())

    def forget(self) -> bool:
        had_updates = bool(self._pairs)
        self._pairs.clear()
        self._scale, self._previous = 1.0, None
        return had_updates

    def _unrolled(self) -> LowRank | None:
        vectors = np.empty((2 * len(self._pairs), len(self._diagonal)))
        signs = np.tile([1.0, -1.0], len(self._pairs))
        used = 0
        for step, change in self._pairs:
            predicted = self._scale * step + LowRank(vectors[:used], signs[:used]).times(step)
            if step @ predicted > 0:
                change = _damped(step, change, predicted)
                vectors[used] = change / np.sqrt(step @ change)
                vectors[used + 1] = predicted / np.sqrt(step @ predicted)
                used += 2
        return LowRank(vectors[:used], signs[:used]) if used else None
