"""Shapes and arrangements, most with many local optima."""

import casadi as ca
import numpy as np
from casadi import cos, sin, sum1, sum2

from benchmarks.large.model import Model


def polygon(m: Model, n: int = 75) -> None:
    """COPS: the largest polygon of unit diameter."""
    k = np.arange(1, n + 1)
    r = m.var(n, 4 * k * (n + 1 - k) / (n + 1) ** 2, 0, np.r_[np.ones(n - 1), 0])
    t = m.var(n, np.pi * k / n, np.r_[np.zeros(n - 1), np.pi], np.pi)
    i, j = np.triu_indices(n, 1)
    m.within(t[:-1] - t[1:], upper=0)
    m.within(r[i] ** 2 + r[j] ** 2 - 2 * r[i] * r[j] * cos(t[i] - t[j]), upper=1)
    m.objective = -sum1(r[1:] * r[:-1] * sin(t[1:] - t[:-1])) / 2


def electrons(m: Model, n: int = 100) -> None:
    """COPS: charges on a sphere. The Hessian is dense."""
    start = np.random.default_rng(1).normal(size=(n, 3))
    p = m.var((n, 3), start / np.linalg.norm(start, axis=1, keepdims=True))
    i, j = np.triu_indices(n, 1)
    m.zero(sum2(p**2) - 1)
    m.objective = sum1(sum2((p[i, :] - p[j, :]) ** 2) ** -0.5)


def cam_shape(m: Model, n: int = 1200) -> None:
    """COPS: the convex cam with the largest valve opening."""
    step = 2 * np.pi / (5 * (n + 1))
    r = m.var(n, 1.5, 1, 2)
    e = ca.vertcat(1, 1, r, 2, r[-1])
    m.within(2 * e[:-2] * e[2:] * np.cos(step) - e[1:-1] * (e[:-2] + e[2:]), upper=0)
    m.within(e[2:-1] - e[1:-2], -1.5 * step, 1.5 * step)
    m.objective = -np.pi * sum1(r) / n


def circle_packing(m: Model, n: int = 50) -> None:
    """The widest spacing of points in a square: many rows on few variables."""
    p, gap = m.var((n, 2), np.random.default_rng(5).random((n, 2)), 0, 1), m.var(1, 0, 0)
    i, j = np.triu_indices(n, 1)
    m.within(sum2((p[i, :] - p[j, :]) ** 2) - gap, 0)
    m.objective = -gap
