"""Learn what generators cost from how they were dispatched, by differentiating through the solve.

The dispatch meets a demand and its losses at least cost. Its outputs are observed for several
demands, and the costs are fitted to them. Run it with `python -m problems.learning`.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from nlpipm.arrays import Vector
from nlpipm.jax import build_solution

CURVATURE, LOSSES = np.array([1.0, 1.5, 2.0, 1.0]), np.array([0.02, 0.05, 0.01, 0.04])
DEMANDS = np.array([1.5, 2.0, 2.5, 3.0])
KNOWN_COST, TRUE_COSTS = 1.0, np.array([1.4, 0.8, 1.9])
"""Only the differences between costs show in a dispatch, so the first one is taken as known."""

dispatch = build_solution(
    x0=np.full(4, 0.5),
    objective=lambda x, p: jnp.append(KNOWN_COST, p["costs"]) @ x + CURVATURE @ x**2,
    equalities=lambda x, p: jnp.sum(x - LOSSES * x**2) - p["demand"],
    lower=0,
    upper=1,
)


def outputs(costs: jax.Array | Vector) -> jax.Array:
    return jax.vmap(lambda demand: dispatch({"costs": costs, "demand": demand}))(DEMANDS)


def learn() -> Vector:
    with jax.enable_x64(True):
        observed = outputs(TRUE_COSTS)
        error = jax.jit(jax.value_and_grad(lambda costs: jnp.sum((outputs(costs) - observed) ** 2)))
        return minimize(error, np.ones(3), jac=True).x


if __name__ == "__main__":
    print(f"learned {learn().round(4)}, true {TRUE_COSTS}")
