"""The least risky portfolio that earns a target return, as a QP: `python -m problems.portfolio`.

The assets and their figures are invented.
"""

from typing import Any

import numpy as np

import nlpipm

ASSETS = ("bonds", "property", "large shares", "small shares", "gold")
RETURNS = np.array([0.03, 0.06, 0.08, 0.11, 0.02])
VOLATILITIES = np.array([0.05, 0.14, 0.16, 0.25, 0.18])
CORRELATIONS = np.array(
    [
        [1.0, 0.2, 0.1, 0.0, 0.2],
        [0.2, 1.0, 0.6, 0.5, 0.1],
        [0.1, 0.6, 1.0, 0.8, 0.0],
        [0.0, 0.5, 0.8, 1.0, 0.0],
        [0.2, 0.1, 0.0, 0.0, 1.0],
    ]
)
COVARIANCE = np.outer(VOLATILITIES, VOLATILITIES) * CORRELATIONS


def allocate(target: float, cap: float = 0.4, **options: Any) -> nlpipm.Result:
    """Minimise the variance, fully invested, with no short sales and no holding above `cap`."""
    return nlpipm.solve_qp(
        2 * COVARIANCE,
        np.zeros(len(ASSETS)),
        A_eq=[np.ones(len(ASSETS))],
        b_eq=[1.0],
        A_ub=[-RETURNS],
        b_ub=[-target],
        lower=0.0,
        upper=cap,
        **options,
    )


def main() -> None:
    result = allocate(target=0.07)
    print(f"{result.status}: volatility {np.sqrt(result.objective):.2%}")
    for asset, share in zip(ASSETS, result.x, strict=True):
        print(f"{asset:>14} {share:6.1%}")
    print(f"A point more of return costs about {result.pi[0] / 100:.5f} of variance.")


if __name__ == "__main__":
    main()
