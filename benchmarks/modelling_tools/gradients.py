"""What a gradient through a solve costs, beside the solve."""

import time
from collections.abc import Callable
from statistics import median
from typing import Any

import casadi as ca
import jax
import jax.numpy as jnp
import numpy as np

import nlpipm.casadi
import nlpipm.jax
from benchmarks.reporting import markdown_table

STEPS, PARAMETERS = 5000, 1000
_SPREAD = np.arange(STEPS) * PARAMETERS // STEPS
_MOST = np.repeat([np.inf, 1.0], STEPS)


def _tracking(x: Any, p: Any) -> tuple[Any, Any, Any, Any]:
    """A state with a cubic drag follows the targets p under a limited control."""
    y, u = x[:STEPS], x[STEPS:]
    return y - p[_SPREAD], 0.3 * u, y[0], y[1:] - y[:-1] - 0.05 * (u[1:] - y[1:] ** 3)


def _in_casadi() -> tuple[Callable[..., Any], Callable[..., Any]]:
    x, p, at = ca.SX.sym("x", 2 * STEPS), ca.SX.sym("p", PARAMETERS), ca.MX.sym("at", PARAMETERS)
    parts = _tracking(x, p)
    nlp = {"x": x, "p": p, "f": ca.sumsqr(ca.vertcat(*parts[:2])), "g": ca.vertcat(*parts[2:])}
    loss = ca.sumsqr(nlpipm.casadi.nlpsol("s", nlp)(p=at, lbx=-_MOST, ubx=_MOST, lbg=0, ubg=0)["x"])
    return ca.Function("loss", [at], [loss]), ca.Function("slope", [at], [ca.gradient(loss, at)])


def _in_jax() -> tuple[Callable[..., Any], Callable[..., Any]]:
    solution = nlpipm.jax.build_solution(
        x0=np.zeros(2 * STEPS),
        objective=lambda x, p: sum(part @ part for part in _tracking(x, p)[:2]),
        equalities=lambda x, p: _tracking(x, p)[2:],
        lower=-_MOST,
        upper=_MOST,
    )

    def loss(p: jax.Array) -> jax.Array:
        return jnp.sum(solution(p) ** 2)

    return jax.jit(loss), jax.jit(jax.grad(loss))


def gradients() -> str:
    random, rows = np.random.default_rng(0), []
    targets = 1.2 * np.sin(np.arange(PARAMETERS) / 7)
    with jax.enable_x64(True):
        for tool, (loss, slope) in (("CasADi", _in_casadi()), ("JAX", _in_jax())):
            times: list[list[float]] = [[], []]
            for p in targets + random.normal(0, 0.01, (12, PARAMETERS)):
                for function, spent in zip((loss, slope), times, strict=True):
                    began = time.process_time()
                    found = np.array(function(p)).ravel()
                    spent.append(time.process_time() - began)
            move = 1e-5 * random.normal(size=PARAMETERS)
            error = abs(float(loss(p + move) - loss(p - move)) / (2 * found @ move) - 1)
            solve, extra = median(times[0][1:]), median(np.diff(times, axis=0)[0, 1:])
            rows.append(
                [
                    tool,
                    *(f"{1e3 * t:.1f}" for t in (solve, extra)),
                    f"{extra / solve:.2f}",
                    f"{error:.0e}",
                ]
            )
    headings = "Tool", "Solve", "Gradient", "Share of a solve", "Error against re-solves"
    return (
        f"## A gradient through a solve\n\nBy {PARAMETERS:,} parameters of a tracking problem with "
        f"{2 * STEPS:,} variables, in processor milliseconds.\n\n" + markdown_table(headings, rows)
    )
