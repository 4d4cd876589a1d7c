"""Polynomial costs of any degree."""

import numpy as np

from nlpipm import Pattern
from powerflow_models.model.branch_state import place
from powerflow_models.model.builder import Model
from powerflow_models.network.elements import Indices, Vector


def polynomial_costs(model: Model) -> None:
    network = model.network
    for costs, variables in ((network.active_costs, model.pg), (network.reactive_costs, model.qg)):
        if costs is not None:
            model.cost.add_term(Polynomial(variables, costs.polynomial))


def _horner(by_power: list[Vector], x: Vector) -> Vector:
    total = by_power[-1]
    for coefficient in by_power[-2::-1]:
        total = total * x
        total += coefficient
    return total


class Polynomial:
    """The sum of one polynomial a variable; column k of `coefficients` is for the power k."""

    def __init__(self, variables: Indices, coefficients: Vector) -> None:
        """There are at least three columns."""
        constant, *self._rest = np.ascontiguousarray(coefficients.T)
        self._place, self._constant = place(variables), constant.sum(keepdims=True)
        self._slope = [power * each for power, each in enumerate(self._rest, 1)]
        self._curvature = [power * each for power, each in enumerate(self._slope[1:], 1)]
        self.jacobian_pattern = Pattern(np.zeros(len(variables), np.intp), variables)
        self.hessian_pattern = Pattern(variables, variables)

    def values(self, x: Vector) -> Vector:
        x = x[self._place]
        return self._constant + _horner(self._rest, x).dot(x)

    def jacobian(self, x: Vector) -> Vector:
        return _horner(self._slope, x[self._place])

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        return weights * _horner(self._curvature, x[self._place])
