"""Problem 71 of Hock and Schittkowski, from plain callbacks: `python -m problems.hs71`.

minimise    x0 x3 (x0 + x1 + x2) + x2
subject to  |x|² = 40,  x0 x1 x2 x3 >= 25,  1 <= x <= 5
"""

import numpy as np

import nlpipm
from nlpipm.arrays import Matrix, Vector


def objective(x: Vector) -> float:
    a, b, c, d = x
    return a * d * (a + b + c) + c


def gradient(x: Vector) -> list[float]:
    a, b, c, d = x
    return [d * (2 * a + b + c), a * d, a * d + 1, a * (a + b + c)]


def inequality_jacobian(x: Vector) -> Matrix:
    a, b, c, d = x
    return [[-b * c * d, -a * c * d, -a * b * d, -a * b * c]]


def hessian(x: Vector, objective_weight: float, lam: Vector, pi: Vector) -> Matrix:
    a, b, c, d = x
    of_objective = np.array(
        [[2 * d, d, d, 2 * a + b + c], [d, 0, 0, a], [d, 0, 0, a], [2 * a + b + c, a, a, 0]]
    )
    of_product = np.array(
        [
            [0, c * d, b * d, b * c],
            [c * d, 0, a * d, a * c],
            [b * d, a * d, 0, a * b],
            [b * c, a * c, a * b, 0],
        ]
    )
    return objective_weight * of_objective + 2 * lam[0] * np.eye(4) - pi[0] * of_product


def build() -> nlpipm.Problem:
    return nlpipm.Problem(
        x0=[1, 5, 5, 1],
        lower=[1, 1, 1, 1],
        upper=[5, 5, 5, 5],
        objective=objective,
        gradient=gradient,
        equalities=lambda x: [x @ x - 40],
        equality_jacobian=lambda x: [2 * x],
        inequalities=lambda x: [25 - np.prod(x)],
        inequality_jacobian=inequality_jacobian,
        hessian=hessian,
    )


def main() -> None:
    result = nlpipm.solve(build())
    print(f"{result.status} after {result.iterations} iterations: {result.objective:.7f}")
    print(f"x = {result.x}, lam = {result.lam}, pi = {result.pi}")


if __name__ == "__main__":
    main()
