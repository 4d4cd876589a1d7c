"""Polynomial costs of any degree."""

import numpy as np

from nlpipm import Pattern
from powerflow_models.model.builder import Model
from powerflow_models.network.elements import Indices, Vector


def polynomial_costs(model: Model) -> None:
    network = model.network
    for costs, variables in ((network.active_costs, model.pg), (network.reactive_costs, model.qg)):
        if costs is not None:
            model.cost.add_term(Polynomial(variables, costs.polynomial))


def _derivative(by_power: Vector) -> Vector:
    if len(by_power) == 1:
        return np.zeros_like(by_power)
    return by_power[1:] * np.arange(1, len(by_power))[:, None]


def _horner(by_power: Vector, x: Vector) -> Vector:
    total = by_power[-1]
    for coefficient in by_power[-2::-1]:
        total = total * x + coefficient
    return total


class Polynomial:
    """The sum of one polynomial a variable; column k of `coefficients` is for the power k."""

    def __init__(self, variables: Indices, coefficients: Vector) -> None:
        self._variables = variables
        self._value = np.ascontiguousarray(coefficients.T)
        self._slope = _derivative(self._value)
        self._curvature = _derivative(self._slope)
        self.jacobian_pattern = Pattern(np.zeros(len(variables), np.intp), variables)
        self.hessian_pattern = Pattern(variables, variables)

    def values(self, x: Vector) -> Vector:
        return _horner(self._value, x[self._variables]).sum(keepdims=True)

    def jacobian(self, x: Vector) -> Vector:
        return _horner(self._slope, x[self._variables])

    def hessian(self, x: Vector, weights: Vector) -> Vector:
        return weights[0] * _horner(self._curvature, x[self._variables])
