"""One small problem in each modelling tool, in which every kind of limit binds.

    min |x - TARGET|²  subject to  x0² = 4,  1/4 <= x1² <= 1,  -1 <= x2 <= 5,  -9 <= x0 x5 <= 9,
                                   x3 <= 2,  x4 >= -1/2

It separates, so its solution and multipliers follow by hand.
"""

from typing import Any

import numpy as np

from nlpipm.arrays import Vector

TARGET = np.array([0.0, 3, -3, 3, -3, 1])
START = np.array([1.0, 0.7, 0, 0, 0, 0])
LOWER = np.array([-np.inf, -np.inf, -np.inf, -7, -0.5, -np.inf])
UPPER = np.array([np.inf, np.inf, np.inf, 2, np.inf, np.inf])
LOW, HIGH = np.array([4, 0.25, -1, -9]), np.array([4.0, 1, 5, 9])

X, OBJECTIVE = np.array([2, 1, -1, 2, -0.5, 1]), 19.25
Y = np.array([-1.0, 2, -4, 0])
Z_LOWER, Z_UPPER = np.array([0.0, 0, 0, 0, 5, 0]), np.array([0.0, 0, 0, 2, 0, 0])
"""grad f + J'Y - Z_LOWER + Z_UPPER = 0."""


def rows(x: Any) -> list[Any]:
    return [x[0] ** 2, x[1] ** 2, x[2], x[0] * x[5]]


def for_casadi(symbol: Any) -> tuple[dict[str, Any], dict[str, Vector]]:
    """The problem in SX or MX, with the target as its parameter, and the arguments of a call."""
    import casadi as ca

    x, p = symbol.sym("x", 6), symbol.sym("p", 6)
    nlp = {"x": x, "p": p, "f": ca.sumsqr(x - p), "g": ca.vertcat(*rows(x))}
    return nlp, {"x0": START, "p": TARGET, "lbx": LOWER, "ubx": UPPER, "lbg": LOW, "ubg": HIGH}


def for_pyomo(maximise: bool = False) -> Any:
    """To maximise is to negate the objective too, so the solution is the same."""
    import pyomo.environ as pyo

    m = pyo.ConcreteModel()
    m.target = pyo.Param(range(6), initialize=dict(enumerate(TARGET.tolist())), mutable=True)
    m.x = pyo.Var(
        range(6), initialize=lambda m, i: START[i], bounds=lambda m, i: (LOWER[i], UPPER[i])
    )
    m.distance = pyo.Expression(expr=sum((m.x[i] - m.target[i]) ** 2 for i in m.x))
    sense = pyo.maximize if maximise else pyo.minimize
    m.cost = pyo.Objective(expr=-m.distance if maximise else m.distance, sense=sense)
    m.rows = pyo.Constraint(range(4), rule=lambda m, i: (LOW[i], rows(m.x)[i], HIGH[i]))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    m.ipopt_zL_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


class Callbacks:
    """For cyipopt."""

    def objective(self, x: Vector) -> float:
        return float(np.sum((x - TARGET) ** 2))

    def gradient(self, x: Vector) -> Vector:
        return 2 * (x - TARGET)

    def constraints(self, x: Vector) -> list[float]:
        return rows(x)

    def jacobianstructure(self) -> tuple[list[int], list[int]]:
        return [3, 0, 1, 2, 3], [5, 0, 1, 2, 0]

    def jacobian(self, x: Vector) -> list[float]:
        return [x[0], 2 * x[0], 2 * x[1], 1, x[5]]

    def hessianstructure(self) -> tuple[list[int], list[int]]:
        return [*range(6), 5], [*range(6), 0]

    def hessian(self, x: Vector, y: Vector, weight: float) -> Vector:
        return np.append(2 * weight + 2 * np.array([y[0], y[1], 0, 0, 0, 0]), y[3])
