"""The problem that the main loop solves when it cannot find a step: least violation."""

from dataclasses import replace

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.evaluation.iterate import Iterate
from nlpipm.evaluation.scaled_problem import ScaledProblem
from nlpipm.problem import Structure, joined


class RestorationProblem:
    """min sum(over) + sum(under) + pull/2 |x - anchor|^2, in relative terms,

    subject to g - over + under = 0 and h - over <= 0, with the rows scaled as in `problem`.
    The variables are (x, over, under).
    """

    def __init__(self, problem: ScaledProblem, point: Iterate, pull: float, barrier: float) -> None:
        self._source, self._row_scale = problem.source, problem.row_scale
        self._size, self._equalities = problem.size, problem.equalities
        self._anchor = problem.users_x(point.x)
        self._pull = pull / np.maximum(np.abs(self._anchor), problem.x_scale) ** 2
        rows = len(problem.row_scale)
        self._signs = np.repeat([-1.0, 1.0], [rows, problem.equalities])
        self._rows = np.concatenate([np.arange(rows), np.arange(problem.equalities)])

        # The elastic variables start on the central path of their own subproblem.
        c = np.concatenate([point.g, point.h[: problem.inequalities]])
        spread = np.hypot(c, barrier)
        over = np.maximum(0.5 * (barrier + c + spread), 0.5 * barrier)
        under = np.maximum(0.5 * (barrier - c + spread), 0.5 * barrier)[: problem.equalities]
        self.x0 = np.concatenate([self._anchor, over, under])
        self.lower = np.concatenate([self._source.lower, np.zeros(len(self._rows))])
        self.upper = np.concatenate([self._source.upper, np.full(len(self._rows), np.inf)])
        self._extended: tuple[Structure, Structure] | None = None

    @property
    def structure(self) -> Structure:
        inner = self._source.structure
        if self._extended is None or self._extended[0] is not inner:
            self._extended = inner, self._extend(inner)
        return self._extended[1]

    def values(self, x: Vector) -> tuple[float, Vector]:
        own, elastic = x[: self._size], x[self._size :]
        c = self._source.values(own)[1] * self._row_scale
        np.add.at(c, self._rows, self._signs * elastic)
        return float(elastic.sum() + 0.5 * self._pull @ (own - self._anchor) ** 2), c

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        own = x[: self._size]
        jacobian = self._source.derivatives(own)[1]
        scaled = jacobian * self._row_scale[self._source.structure.jacobian.rows]
        gradient = np.concatenate([self._pull * (own - self._anchor), np.ones(len(self._rows))])
        return gradient, np.concatenate([scaled, self._signs])

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        inner = self._source.hessian(x[: self._size], 0.0, multipliers * self._row_scale)
        return np.concatenate([inner, objective_weight * self._pull])

    def _extend(self, inner: Structure) -> Structure:
        own, elastic = np.arange(self._size), self._size + np.arange(len(self._rows))
        loose = np.full(len(elastic), -1)
        return replace(
            inner,
            jacobian=joined([inner.jacobian, (self._rows, elastic)]),
            hessian=inner.hessian and joined([inner.hessian, (own, own)]),
            groups=None if inner.groups is None else np.insert(inner.groups, self._size, loose),
            multiplier_guess=None,
            x_scale=None,
            row_scale=None,
        )
