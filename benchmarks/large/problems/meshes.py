"""Problems on two-dimensional meshes."""

from typing import Any

import numpy as np
from casadi import sqrt, sumsqr

from benchmarks.large.model import Expression, Model, total
from nlpipm.arrays import Vector


def _laplacian(y: Expression, step: float) -> Expression:
    return (y[2:, 1:-1] + y[:-2, 1:-1] + y[1:-1, 2:] + y[1:-1, :-2] - 4 * y[1:-1, 1:-1]) / step**2


def _edge_fixed(shape: tuple[int, int], inside: Any, edge: Any = 0.0) -> Vector:
    values = np.array(np.broadcast_to(edge, shape), float)
    values[1:-1, 1:-1] = np.broadcast_to(inside, shape)[1:-1, 1:-1]
    return values


def torsion(m: Model, n: int = 150) -> None:
    """COPS: elastic-plastic torsion, a QP with bounds alone."""
    side = np.minimum(np.linspace(0, 1, n), np.linspace(1, 0, n))
    distance = np.minimum.outer(side, side)
    v = m.var((n, n), distance, -distance, distance)
    m.objective = (sumsqr(v[1:, :] - v[:-1, :]) + sumsqr(v[:, 1:] - v[:, :-1])) / 2 - 5 * total(
        v
    ) / (n - 1) ** 2


def minimal_surface(m: Model, n: int = 80) -> None:
    """COPS: a minimal surface over an obstacle."""
    t = np.linspace(0, 1, n)
    rim, middle = np.repeat((1 - (2 * t - 1) ** 2)[:, None], n, axis=1), abs(t - 0.5) <= 0.25
    v = m.var(
        (n, n),
        rim,
        _edge_fixed((n, n), np.outer(middle, middle), rim),
        _edge_fixed((n, n), np.inf, rim),
    )
    dx, dy = (v[1:, :] - v[:-1, :]) * (n - 1), (v[:, 1:] - v[:, :-1]) * (n - 1)
    m.objective = total(
        sqrt(1 + dx[:, :-1] ** 2 + dy[:-1, :] ** 2) + sqrt(1 + dx[:, 1:] ** 2 + dy[1:, :] ** 2)
    ) / (2 * (n - 1) ** 2)


def boundary_control(m: Model, n: int = 120) -> None:
    """After Maurer and Mittelmann: Dirichlet control of Poisson's equation, with a state limit."""
    t = np.linspace(0, 1, n)
    y = m.var((n, n), 3, _edge_fixed((n, n), -np.inf, 0), _edge_fixed((n, n), 3.5, 10))
    m.zero((_laplacian(y, t[1]) + 20) * t[1] ** 2)
    wanted = 3 + 5 * np.outer(t * (t - 1), t * (t - 1))
    m.objective = t[1] ** 2 / 2 * sumsqr((y - wanted)[1:-1, 1:-1]) + 0.005 * t[1] * (
        sumsqr(y[[0, n - 1], :]) + sumsqr(y[:, [0, n - 1]])
    )


def heating(m: Model, n: int = 120) -> None:
    """After Goldberg and Troeltzsch: the heat equation, controlled through a radiating boundary."""
    x, dt = np.linspace(0, 1, n), 1.58 / (n - 1)
    y, u = m.var((n, n)), m.var(n - 1, 0, -1, 1)
    bend = (y[:, 2:] - 2 * y[:, 1:-1] + y[:, :-2]) / x[1] ** 2
    m.trapezoid(y[:, 1:-1] / dt, bend / dt, dt)
    m.zero(
        y[0, :],
        y[1:, 2] - 4 * y[1:, 1] + 3 * y[1:, 0],
        (y[1:, -3] - 4 * y[1:, -2] + 3 * y[1:, -1]) / (2 * x[1]) + y[1:, -1] ** 4 - u,
    )
    m.objective = x[1] / 2 * sumsqr(y[-1, :].T - (1 - x**2) / 2) + 0.0005 * dt * sumsqr(u)


def semilinear_control(m: Model, n: int = 80) -> None:
    """After Maurer and Mittelmann: distributed control of a cubic reaction, with a state limit."""
    t = np.linspace(0, 1, n)
    y = m.var((n, n), 0, _edge_fixed((n, n), -np.inf), _edge_fixed((n, n), 0.185))
    u, inner = m.var((n - 2, n - 2), 3, 1.5, 4.5), y[1:-1, 1:-1]
    m.zero((_laplacian(y, t[1]) + inner - inner**3 + u) * t[1] ** 2)
    wanted = 1 + 2 * np.add.outer(t * (t - 1), t * (t - 1))
    m.objective = t[1] ** 2 / 2 * (sumsqr(inner - wanted[1:-1, 1:-1]) + 0.001 * sumsqr(u))


def denoising(m: Model, n: int = 70) -> None:
    """Total variation of an image, with a cone for each pixel."""
    t = np.linspace(-1, 1, n)
    seen = (np.add.outer(t**2, t**2) < 0.4) + np.random.default_rng(4).normal(0, 0.2, (n, n))
    v, size = m.var((n, n), seen), m.var((n - 1, n - 1), 2)
    dx, dy = v[1:, :-1] - v[:-1, :-1], v[:-1, 1:] - v[:-1, :-1]
    m.within(sqrt(dx**2 + dy**2 + 1e-4) - size, upper=0)
    m.objective = sumsqr(v - seen) / 2 + 0.2 * total(size)
