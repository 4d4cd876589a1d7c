"""Steer a Van der Pol oscillator to rest: `python -m problems.optimal_control [STEPS] [--jax]`.

minimise    the integral over 10 s of p² + v² + u²
subject to  p' = v,  v' = (1 - p²) v - p + u,  p(0) = 1,  v(0) = 0,
            v >= -0.25,  -0.75 <= u <= 1

The trapezoidal rule on `steps` intervals gives 3 (steps + 1) variables: all p, all v, all u.
"""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np

import nlpipm
from nlpipm.arrays import Vector
from nlpipm.problem import Pattern, Structure, StructuredProblem

HORIZON = 10.0


def bounds(steps: int) -> tuple[Vector, Vector]:
    lower = np.repeat([-np.inf, -0.25, -0.75], steps + 1)
    upper = np.repeat([np.inf, np.inf, 1.0], steps + 1)
    initial = [0, steps + 1]
    lower[initial] = upper[initial] = 1.0, 0.0
    return lower, upper


def start(steps: int) -> Vector:
    return np.repeat([1.0, 0.0, 0.0], steps + 1)


def quadrature(steps: int) -> Vector:
    """The weight of each variable's square in the cost."""
    weights = np.full(steps + 1, HORIZON / steps)
    weights[[0, -1]] /= 2
    return np.tile(weights, 3)


def defects(p: Any, v: Any, u: Any, steps: int) -> list[Any]:
    """How far each interval is from obeying the dynamics, for any library's arrays."""
    half_step = HORIZON / steps / 2
    acceleration = (1 - p**2) * v - p + u
    return [
        p[1:] - p[:-1] - half_step * (v[1:] + v[:-1]),
        v[1:] - v[:-1] - half_step * (acceleration[1:] + acceleration[:-1]),
    ]


def with_jax(steps: int) -> StructuredProblem:
    """The problem from its functions alone."""
    from nlpipm.jax import build_problem

    weights, (lower, upper) = quadrature(steps), bounds(steps)
    return build_problem(
        x0=start(steps),
        lower=lower,
        upper=upper,
        objective=lambda x: (weights * x**2).sum(),
        equalities=lambda x: defects(*x.reshape(3, -1), steps=steps),  # type: ignore[misc]
    )


class WrittenOut:
    """The same problem with its derivatives written out on a fixed pattern."""

    def __init__(self, steps: int) -> None:
        self._steps, self._weights = steps, quadrature(steps)
        self.x0 = start(steps)
        self.lower, self.upper = bounds(steps)
        p, v, u = np.arange(self.x0.size).reshape(3, -1)
        p_rows, v_rows = np.arange(2 * steps).reshape(2, -1)
        self.structure = Structure(
            equalities=2 * steps,
            inequalities=0,
            jacobian=Pattern(
                np.concatenate(4 * [p_rows] + 6 * [v_rows]),
                np.concatenate([end for at in (p, v, p, v, u) for end in (at[:-1], at[1:])]),
            ),
            hessian=Pattern(np.concatenate([p, v, u, v]), np.concatenate([p, v, u, p])),
        )

    def values(self, x: Vector) -> tuple[float, Vector]:
        p, v, u = x.reshape(3, -1)
        return float(self._weights @ x**2), np.concatenate(defects(p, v, u, self._steps))

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        p, v, _ = x.reshape(3, -1)
        half_step, one = HORIZON / self._steps / 2, np.ones(self._steps)
        by_p, by_v = half_step * (2 * p * v + 1), half_step * (p**2 - 1)
        mean = -half_step * one
        p_rows = [-one, one, mean, mean]
        v_rows = [by_p[:-1], by_p[1:], by_v[:-1] - 1, by_v[1:] + 1, mean, mean]
        return 2 * self._weights * x, np.concatenate(p_rows + v_rows)

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        p, v, _ = x.reshape(3, -1)
        # Each node's acceleration enters the intervals on both sides of it.
        pull = HORIZON / self._steps * np.convolve(multipliers[self._steps :], [1, 1])
        diagonal = 2 * objective_weight * self._weights
        diagonal[: p.size] += pull * v
        return np.concatenate([diagonal, pull * p])


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Steer a Van der Pol oscillator to rest.")
    parser.add_argument("steps", type=int, nargs="?", default=1000, help="time intervals")
    parser.add_argument("--jax", action="store_true", help="let JAX find the derivatives")
    options = parser.parse_args(arguments)
    if options.steps < 1:
        parser.error("steps must be at least 1")
    result = nlpipm.solve((with_jax if options.jax else WrittenOut)(options.steps))
    print(f"{result.status} after {result.iterations} iterations: {result.objective:.6f}")


if __name__ == "__main__":
    main()
