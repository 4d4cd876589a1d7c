"""Made-up functions from the literature."""

import casadi as ca
import numpy as np
from casadi import exp, sin, sum1, sumsqr

from benchmarks.large.model import Model


def chained_rosenbrock(m: Model, n: int = 20000) -> None:
    """After Luksan and Vlcek."""
    x = m.var(n, np.resize([-1.2, 1], n))
    a, b, c = x[:-2], x[1:-1], x[2:]
    m.zero(3 * b**3 + 2 * c - 5 + sin(b - c) * sin(b + c) + 4 * b - a * exp(a - b) - 3)
    m.objective = 100 * sumsqr(x[:-1] ** 2 - x[1:]) + sumsqr(x[:-1] - 1)


def chained_cragg_levy(m: Model, n: int = 20000) -> None:
    """After Luksan and Vlcek, with inequalities."""
    x = m.var(n, np.resize([1, 2, 2, 2], n))
    a, b, c, d = x[0:-2:2], x[1:-2:2], x[2::2], x[3::2]
    m.within(
        8 * x[1:-1] * (x[1:-1] ** 2 - x[:-2]) - 2 * (1 - x[1:-1]) + 4 * (x[1:-1] - x[2:] ** 2),
        -1,
        0,
    )
    m.objective = sum1(
        (exp(a) - b) ** 4 + 100 * (b - c) ** 6 + ca.tan(c - d) ** 4 + a**8 + (d - 1) ** 2
    )


def indefinite_qp(m: Model, n: int = 1000) -> None:
    """After Gould's NCVXQP: scattered entries, and a quarter of the curvature negative."""
    i, x = np.arange(1, n + 1), m.var(n, 0.5, 0.1, 10)
    k = i[: n // 4]
    m.zero(x[k - 1] + 2 * x[(4 * k - 1) % n] + 3 * x[(5 * k - 1) % n] - 6)
    sums = x + x[(2 * i - 1) % n] + x[(3 * i - 1) % n]
    m.objective = ca.dot(np.where(i <= 3 * n // 4, i, -i) / 2, sums**2)
