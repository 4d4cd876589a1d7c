"""A small modelling layer on CasADi, so that every solver gets the same derivatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

import nlpipm
from nlpipm.arrays import Vector

Expression = Any
"""A matrix of CasADi's symbols."""


class Stacked(NamedTuple):
    """min f(x) subject to low <= g(x) <= high and lower <= x <= upper."""

    x: Expression
    f: Expression
    g: Expression
    start: Vector
    lower: Vector
    upper: Vector
    low: Vector
    high: Vector


class Model:
    """Collects variables and constraints."""

    def __init__(self) -> None:
        self.objective: Expression = 0
        self._variables: list[tuple[Any, ...]] = []
        self._rows: list[tuple[Any, ...]] = [(ca.SX(0, 1), [], [])]

    def var(
        self, shape: Any, start: Any = 0.0, lower: Any = -np.inf, upper: Any = np.inf
    ) -> Expression:
        shape = (shape, 1) if np.isscalar(shape) else shape
        x = ca.SX.sym("x", *shape)
        columns = (np.c_[v] if np.ndim(v) == 1 else v for v in (start, lower, upper))
        spread = (np.broadcast_to(v, shape).ravel("F") for v in columns)
        self._variables.append((ca.vec(x), *spread))
        return x

    def within(self, rows: Expression, lower: float = -np.inf, upper: float = np.inf) -> None:
        count = rows.numel()
        self._rows.append((ca.vec(rows), np.full(count, lower), np.full(count, upper)))

    def zero(self, *expressions: Expression) -> None:
        for rows in expressions:
            self.within(rows, 0, 0)

    def trapezoid(self, states: Expression, rates: Expression, step: Expression) -> None:
        """Tie each row of `states` to the next."""
        self.zero(states[1:, :] - states[:-1, :] - step / 2 * (rates[1:, :] + rates[:-1, :]))

    def stacked(self) -> Stacked:
        x, *bounds = zip(*self._variables, strict=True)
        g, *limits = zip(*self._rows, strict=True)
        numbers = (np.concatenate(part).astype(float) for part in (*bounds, *limits))
        return Stacked(ca.vertcat(*x), ca.SX(self.objective), ca.densify(ca.vertcat(*g)), *numbers)


def total(matrix: Expression) -> Expression:
    return ca.sum1(ca.sum2(matrix))


def _on_arrays(function: ca.Function) -> Callable[..., list[Vector]]:
    """CasADi's own conversion of arrays would cost more than the derivatives."""
    buffer, call = function.buffer()
    sizes = [function.nnz_out(i) for i in range(function.n_out())]

    def evaluate(*arguments: Any) -> list[Vector]:
        given = [np.ascontiguousarray(argument, float).ravel() for argument in arguments]
        results = [np.empty(size) for size in sizes]
        for i, argument in enumerate(given):
            buffer.set_arg(i, argument.data)
        for i, result in enumerate(results):
            buffer.set_res(i, result.data)
        call()
        return results

    return evaluate


class Callbacks:
    """The model as a `StructuredProblem`: equalities, then each finite side of the other rows."""

    def __init__(self, model: Stacked) -> None:
        x, f, g, self.x0, self.lower, self.upper, low, high = model
        equal = low == high
        sides = [
            (equal, 1, high),
            (~equal & (high < np.inf), 1, high),
            (~equal & (low > -np.inf), -1, low),
        ]
        rows = [
            sign * (g[np.flatnonzero(k).tolist(), 0] - to[k]) for k, sign, to in sides if k.any()
        ]
        c = ca.densify(ca.vertcat(ca.SX(0, 1), *rows))
        weight, y = ca.SX.sym("w"), ca.SX.sym("y", c.numel())
        jacobian, hessian = ca.jacobian(c, x), ca.tril(ca.hessian(weight * f + ca.dot(y, c), x)[0])
        patterns = [np.array(m.sparsity().get_triplet(), np.intp) for m in (jacobian, hessian)]
        self.structure = nlpipm.Structure(
            equalities=int(equal.sum()),
            inequalities=c.numel() - int(equal.sum()),
            jacobian=nlpipm.Pattern(*patterns[0]),
            hessian=nlpipm.Pattern(*patterns[1]),
        )
        self._values = _on_arrays(ca.Function("values", [x], [ca.densify(f), c]))
        gradient = ca.densify(ca.gradient(f, x))
        self._derivatives = _on_arrays(ca.Function("derivatives", [x], [gradient, jacobian]))
        self._hessian = _on_arrays(ca.Function("hessian", [x, weight, y], [hessian]))

    def values(self, x: Vector) -> tuple[float, Vector]:
        f, c = self._values(x)
        return float(f[0]), c

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        gradient, jacobian = self._derivatives(x)
        return gradient, jacobian

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        return self._hessian(x, objective_weight, multipliers)[0]

    def violation(self, x: Vector) -> float:
        g, h = np.split(self.values(x)[1], [self.structure.equalities])
        return float(np.r_[abs(g), h, self.lower - x, x - self.upper, 0].max())
