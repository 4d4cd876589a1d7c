"""Optimal control and estimation: long chains in time."""

from typing import Any

import casadi as ca
import numpy as np
from casadi import cos, exp, sin, sqrt, sum1, sumsqr
from scipy.integrate import odeint

from benchmarks.large.model import Model


def chain(m: Model, n: int = 3200) -> None:
    """COPS: a hanging chain of length 4."""
    t = np.linspace(0, 1, n + 1)
    u, x = m.var(n + 1, 8 * (t - 0.25)), m.var(n + 1, 8 * t * (t / 2 - 0.25) + 1)
    arc = sqrt(1 + u**2)
    m.trapezoid(x, u, 1 / n)
    m.zero(x[0] - 1, x[-1] - 3, sum1(arc[1:] + arc[:-1]) / (2 * n) - 4)
    m.objective = sum1((x * arc)[1:] + (x * arc)[:-1]) / (2 * n)


def steering(m: Model, n: int = 3200) -> None:
    """COPS: steer a particle to a height and speed in the least time."""
    t = np.linspace(0, 1, n + 1)
    u, end = m.var(n + 1, 0, -np.pi / 2, np.pi / 2), m.var(1, 1, 0)
    y = m.var((n + 1, 4), np.c_[0 * t, 5 * t, 45 * t, 0 * t])
    m.trapezoid(y, ca.horzcat(y[:, 2], y[:, 3], 100 * cos(u), 100 * sin(u)), end / n)
    m.zero(y[0, :], y[-1, 1] - 5, y[-1, 2] - 45, y[-1, 3])
    m.objective = end


def rocket(m: Model, n: int = 3200) -> None:
    """COPS: Goddard's rocket, with a singular arc."""
    t = np.linspace(0, 1, n + 1)
    h, v, mass = m.var(n + 1, 1, 1), m.var(n + 1, t * (1 - t), 0), m.var(n + 1, 1 - 0.4 * t, 0.6, 1)
    thrust, step = m.var(n + 1, 1.75, 0, 3.5), m.var(1, 1 / n, 0)
    drag = 310 * v**2 * exp(-500 * (h - 1))
    m.trapezoid(
        ca.horzcat(h, v, mass), ca.horzcat(v, (thrust - drag) / mass - h**-2, -2 * thrust), step
    )
    m.zero(h[0] - 1, v[0], mass[0] - 1, mass[-1] - 0.6)
    m.objective = -h[-1]


def glider(m: Model, n: int = 200) -> None:
    """COPS: the longest flight of a hang glider through an updraught."""
    t = np.linspace(0, 1, n + 1)
    x, y = m.var(n + 1, 13.23 * t, 0), m.var(n + 1, 1000 - 100 * t)
    vx, vy, lift, end = (
        m.var(n + 1, 13.23, 0),
        m.var(n + 1, -1.288),
        m.var(n + 1, 0.7, 0, 1.4),
        m.var(1, 1, 0),
    )
    r = (x / 100 - 2.5) ** 2
    w = vy - 2.5 * (1 - r) * exp(-r)
    pressure = 0.5 * 1.13 * 14 * sqrt(vx**2 + w**2) / 100
    drag = 0.034 + 0.069662 * lift**2
    rates = ca.horzcat(
        vx, vy, -pressure * (lift * w + drag * vx), pressure * (lift * vx - drag * w) - 9.81
    )
    m.trapezoid(ca.horzcat(x, y, vx, vy), rates, end / n)
    m.zero(x[0], y[0] - 1000, y[-1] - 900, vx[[0, n]] - 13.23, vy[[0, n]] + 1.288)
    m.objective = -x[-1]


def cart_pole(m: Model, n: int = 600) -> None:
    """Swing a pole up with the least effort."""
    t = np.linspace(0, 1, n + 1)
    s, u = (
        m.var(
            (n + 1, 4),
            np.c_[t, np.pi * t, 0 * t, 0 * t],
            [[-2, -np.inf, -np.inf, -np.inf]],
            [[2, np.inf, np.inf, np.inf]],
        ),
        m.var(n + 1, 0, -20, 20),
    )
    a, w = s[:, 1], s[:, 3]
    mass = 1 + 0.3 * sin(a) ** 2
    push = (0.15 * sin(a) * w**2 + u + 2.943 * cos(a) * sin(a)) / mass
    m.trapezoid(s, ca.horzcat(s[:, 2], w, push, -(push * cos(a) + 9.81 * sin(a)) / 0.5), 2 / n)
    m.zero(s[0, :], s[-1, :].T - [1, np.pi, 0, 0])
    m.objective = 2 / n * sumsqr(u)


def reactor(m: Model, n: int = 2000) -> None:
    """Move an exothermic stirred tank to its unstable steady state, in kelvin and mol/l."""
    c, heat, coolant = (
        m.var(n + 1, 0.877, 0, 1),
        m.var(n + 1, 324.5, 280, 400),
        m.var(n + 1, 300, 280, 370),
    )
    rate = 7.2e10 * exp(-8750 / heat) * c
    m.trapezoid(
        ca.horzcat(c, heat),
        ca.horzcat(1 - c - rate, 350 - heat + 209.2 * rate + 2.092 * (coolant - heat)),
        10 / n,
    )
    m.zero(c[0] - 0.877, heat[0] - 324.5)
    m.objective = (1e3 * sumsqr(c - 0.5) + sumsqr(heat - 350) + 0.01 * sumsqr(coolant - 300)) / n


def kinetics_fit(m: Model, n: int = 3000) -> None:
    """Fit five rate constants near 1e-5 to concentrations over 36,000 minutes."""

    def rates(y: Any, k: Any) -> list[Any]:
        return [
            -(k[0] + k[1]) * y[0],
            k[0] * y[0],
            k[1] * y[0] - (k[2] + k[3]) * y[2] + k[4] * y[4],
            k[2] * y[2],
            k[3] * y[2] - k[4] * y[4],
        ]

    truth = odeint(
        lambda y, _: rates(y, [6e-5, 3e-5, 2e-5, 27e-5, 4e-5]),
        [100, 0, 0, 0, 0],
        np.linspace(0, 36000, n + 1),
    )
    seen = truth[::300] + np.random.default_rng(3).normal(0, 0.7, (n // 300 + 1, 5))
    y, k = m.var((n + 1, 5), np.repeat(seen, 300, axis=0)[: n + 1]), m.var(5, 0, 0)
    m.trapezoid(y, ca.horzcat(*rates(ca.horzsplit(y), k)), 36000 / n)
    m.zero(y[0, :].T - [100, 0, 0, 0, 0])
    m.objective = sumsqr(y[::300, :] - seen)


def robot_arm(m: Model, n: int = 800) -> None:
    """COPS: move a telescopic arm between two points in the least time."""
    t = np.linspace(0, 1, n + 1)
    lower, upper = [[0, -np.pi, 0]], [[5, np.pi, np.pi]]
    q = m.var((n + 1, 3), np.c_[4.5 + 0 * t, 2 * np.pi / 3 * t**2, np.pi / 4 + 0 * t], lower, upper)
    v = m.var((n + 1, 3), np.c_[0 * t, 4 * np.pi / 3 * t, 0 * t])
    u, end = m.var((n + 1, 3), 0, -1, 1), m.var(1, 1, 0)
    inertia = ((5 - q[:, 0]) ** 3 + q[:, 0] ** 3) / 3
    push = ca.horzcat(u[:, 0] / 5, u[:, 1] / (inertia * sin(q[:, 2]) ** 2), u[:, 2] / inertia)
    m.trapezoid(ca.horzcat(q, v), ca.horzcat(v, push), end / n)
    m.zero(q[0, :].T - [4.5, 0, np.pi / 4], q[-1, :].T - [4.5, 2 * np.pi / 3, np.pi / 4])
    m.zero(v[[0, n], :])
    m.objective = end


def catalyst(m: Model, n: int = 2000) -> None:
    """COPS: mix two catalysts along a tube, with a singular arc."""
    u, a, b = m.var(n + 1, 0, 0, 1), m.var(n + 1, 1), m.var(n + 1)
    m.trapezoid(
        ca.horzcat(a, b), ca.horzcat(u * (10 * b - a), u * (a - 10 * b) - (1 - u) * b), 1 / n
    )
    m.zero(a[0] - 1, b[0])
    m.objective = a[-1] + b[-1] - 1


def distillation(m: Model, n: int = 200, trays: int = 32) -> None:
    """Steer a binary column by its reflux: a chain with wide links."""
    x, reflux = m.var((n + 1, trays), 0.5, 0, 1), m.var(n + 1, 2, 1, 5)
    y = 1.6 * x / (1 + 0.6 * x)
    liquid, feed = 0.2 * reflux, trays // 2
    vapour = liquid + 0.2
    down = [liquid + 0.4 * (k >= feed) for k in range(trays)]
    rates = [2 * vapour * (y[:, 1] - x[:, 0])]
    for k in range(1, trays - 1):
        falling = down[k - 1] * x[:, k - 1] - down[k] * x[:, k] + 0.2 * (k == feed)
        rates.append(4 * (falling - vapour * (y[:, k] - y[:, k + 1])))
    rates.append(down[-1] * x[:, -2] - 0.2 * x[:, -1] - vapour * y[:, -1])
    m.trapezoid(x, ca.horzcat(*rates), 20 / n)
    m.zero(x[0, :].T - np.linspace(0.8, 0.2, trays))
    m.objective = (1000 * sumsqr(x[:, 0] - 0.9) + sumsqr(reflux - 2)) / n


def parking(m: Model, n: int = 1000) -> None:
    """Drive a car round three obstacles."""
    t = np.linspace(0, 1, n + 1)
    s = m.var((n + 1, 4), np.c_[20 * t, 0 * t, 0 * t, 1 + 0 * t])
    u = m.var((n + 1, 2), 0, [[-1, -0.5]], [[1, 0.5]])
    heading, speed = s[:, 2], s[:, 3]
    rates = speed * cos(heading), speed * sin(heading), speed * ca.tan(u[:, 1]) / 2, u[:, 0]
    m.trapezoid(s, ca.horzcat(*rates), 15 / n)
    m.zero(s[0, :], s[-1, :].T - [20, 0, 0, 0])
    for east, north in ((5, 0.6), (10, -0.7), (15, 0.5)):
        m.within((s[:, 0] - east) ** 2 + (s[:, 1] - north) ** 2, 1)
    m.objective = 15 / n * sumsqr(u)
