"""Limits on the angle across a branch, from bus less to bus."""

import numpy as np

from powerflow_models.model.builder import Model
from powerflow_models.network.elements import Indices, Network


def limited_branches(network: Network) -> tuple[Indices, Indices]:
    """The branches of the rows `angle_min` and of the rows `angle_max`."""
    branches = network.branches
    return (branches.angle_min > -np.inf).nonzero()[0], (branches.angle_max < np.inf).nonzero()[0]


def angle_limits(model: Model) -> None:
    branches = model.network.branches
    below, above = limited_branches(model.network)
    for name, chosen, sign, limit in (
        ("angle_min", below, -1.0, branches.angle_min),
        ("angle_max", above, 1.0, branches.angle_max),
    ):
        rows = model.add_inequalities(name, -sign * limit[chosen])
        if len(chosen):
            rows.screen(-rows.constant)
            ends = np.array([branches.from_bus[chosen], branches.to_bus[chosen]])
            rows.add_linear(np.arange(len(chosen)), model.va[ends], [[sign], [-sign]])
