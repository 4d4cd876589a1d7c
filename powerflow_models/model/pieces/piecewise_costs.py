"""Convex piecewise-linear costs, as a variable that lies above every line of its curve."""

import numpy as np

from powerflow_models.model.builder import Model
from powerflow_models.network.elements import Costs, Indices


def piecewise_costs(model: Model) -> None:
    network = model.network
    add_piecewise_cost(model, "pg_cost", model.pg, network.active_costs)
    add_piecewise_cost(model, "qg_cost", model.qg, network.reactive_costs)


def add_piecewise_cost(model: Model, name: str, variables: Indices, costs: Costs | None) -> None:
    if costs is None or not len(costs.segment_owner):
        return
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
