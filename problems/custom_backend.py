"""A linear back end of your own: `python -m problems.custom_backend`.

A dense eigendecomposition is slow, but it gives the inertia exactly.
"""

import numpy as np
from scipy.sparse import bsr_array

import nlpipm
from nlpipm.arrays import Vector
from problems import hs71


class Eigen:
    def analyse(self, upper: bsr_array) -> None:
        """A dense method has nothing to learn from the pattern."""

    def factorise(self, upper: bsr_array) -> nlpipm.Factorisation:
        self._values, self._vectors = np.linalg.eigh(upper.toarray(), UPLO="U")
        negative = int((self._values < 0).sum())
        return nlpipm.Factorisation(singular=not self._values.all(), negative=negative)

    def solve(self, rhs: Vector) -> Vector:
        return self._vectors @ (rhs @ self._vectors / self._values)

    def close(self) -> None:
        """NumPy frees its own memory."""


if __name__ == "__main__":
    result = nlpipm.solve(hs71.build(), backend=Eigen)
    print(
        f"{result.backend}: {result.status}, {result.objective:.6f}, {result.iterations} iterations"
    )
