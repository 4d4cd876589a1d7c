"""A problem in variables of size 1."""

import numpy as np

from nlpipm.arrays import Vector
from nlpipm.evaluation.bounds import NO_BOUND
from nlpipm.problem import Structure, StructuredProblem


class ResizedProblem:
    """`whole` as a `StructuredProblem` in x/sizes. Powers of two make that exact."""

    def __init__(self, whole: StructuredProblem, sizes: Vector) -> None:
        self._whole, self._sizes = whole, sizes
        self.x0 = whole.x0 / sizes
        self.lower = np.where(np.greater(whole.lower, -NO_BOUND), whole.lower / sizes, -np.inf)
        self.upper = np.where(np.less(whole.upper, NO_BOUND), whole.upper / sizes, np.inf)

    @property
    def structure(self) -> Structure:
        return self._whole.structure

    def values(self, x: Vector) -> tuple[float, Vector]:
        return self._whole.values(x * self._sizes)

    def derivatives(self, x: Vector) -> tuple[Vector, Vector]:
        gradient, jacobian = self._whole.derivatives(x * self._sizes)
        return gradient * self._sizes, jacobian * self._sizes[self.structure.jacobian.columns]

    def hessian(self, x: Vector, objective_weight: float, multipliers: Vector) -> Vector:
        values = self._whole.hessian(x * self._sizes, objective_weight, multipliers)
        assert self.structure.hessian is not None
        rows, columns = self.structure.hessian
        return values * self._sizes[rows] * self._sizes[columns]
