"""What an OPF minimises: polynomial and piecewise-linear costs, or the losses."""

import numpy as np

from nlpipm import Pattern
from powerflow_models.model.branch_state import place
from powerflow_models.model.builder import Model
from powerflow_models.network.elements import Costs, Indices, Vector


def minimum_cost(model: Model) -> None:
    network = model.network
    for name, priced, costs in (
        ("pg_cost", "pg", network.active_costs),
        ("qg_cost", "qg", network.reactive_costs),
        ("dc_cost", "dc_pf", network.dc_line_costs),
    ):
        if costs is not None:
            variables = model.indices(priced)
            model.cost.add_term(Polynomial(variables, costs.polynomial))
            if len(costs.segment_owner):
                _add_piecewise_cost(model, name, variables, costs)


def _add_piecewise_cost(model: Model, name: str, variables: Indices, costs: Costs) -> None:
    """Each convex curve gets a variable that lies above all its lines."""
    owner, slope, intercept = costs.segment_owner, costs.segment_slope, costs.segment_intercept
    straight = np.bincount(owner)[owner] == 1
    model.cost.add_linear(0, variables[owner[straight]], slope[straight])
    model.cost.constant += intercept[straight].sum()
    if straight.all():
        return
    owner, slope, intercept = owner[~straight], slope[~straight], intercept[~straight]
    _, first, curve = np.unique(owner, return_index=True, return_inverse=True)
    # Dividing each curve by its steepest slope gives its variable the size of a power.
    scale = np.maximum(np.maximum.reduceat(np.abs(slope), first), 1.0)
    slope, intercept = slope / scale[curve], intercept / scale[curve]
    at_start = slope * model.start_of(variables[owner]) + intercept
    height = model.add_variables(name, np.maximum.reduceat(at_start, first))
    model.cost.add_linear(0, height, scale)
    lines, each = model.add_inequalities(f"{name}_lines", intercept), np.arange(len(owner))
    lines.add_linear(each, variables[owner], slope)
    lines.add_linear(each, height[curve], -1.0)


def minimum_losses(model: Model) -> None:
    """Generation less load, in MW."""
    base = model.network.base_mva
    model.cost.add_linear(0, model.pg, base)
    model.cost.constant -= base * model.network.buses.load.real.sum()
    if varying := model.network.buses.varying_load:
        current, admittance = base * varying.current.real, base * varying.admittance.real
        by_power = np.column_stack([current + admittance, -current, -admittance])
        model.cost.add_term(Polynomial(model.vm, by_power))


def pull(variables: Indices, centre: Vector, weight: float) -> "Polynomial":
    """The weight times the squared distance of some variables from their entries of `centre`."""
    at = centre[variables]
    return Polynomial(variables, weight * np.column_stack([at**2, -2 * at, np.ones(len(at))]))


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
