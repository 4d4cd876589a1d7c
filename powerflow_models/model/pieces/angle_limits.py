"""Limits on the angle across a branch, from bus less to bus.

On typical cases a rating already enforces nearly all of them. Left out, they spare a third of all
the inequalities.
"""

from dataclasses import replace

import numpy as np

from powerflow_models.model.builder import Model
from powerflow_models.network.dc import DcBranches, is_dc
from powerflow_models.network.elements import Indices, Network, Vector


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


def without_implied_angle_limits(network: Network) -> Network:
    """For hard limits on apparent power. Under AC they bound the angle only up to whole turns."""
    buses, branches = network.buses, network.branches
    if not np.count_nonzero(branches.angle_max < np.inf) or buses.vm_min.min() <= 0:
        return network
    shift, widest = np.angle(branches.tap), _widest_angles(network)
    lean = replace(
        branches,
        angle_min=np.where(branches.angle_min < shift - widest, -np.inf, branches.angle_min),
        angle_max=np.where(branches.angle_max > shift + widest, np.inf, branches.angle_max),
    )
    return replace(network, branches=lean)


def _widest_angles(network: Network) -> Vector:
    buses, branches = network.buses, network.branches
    if isinstance(branches, DcBranches):
        return branches.rating / np.abs(branches.susceptance)
    # The rating caps the current at the to end, and so the voltage across the series admittance.
    low, high = buses.vm_min[branches.to_bus], buses.vm_max[branches.to_bus]
    current = branches.rating / low + 0.5 * np.abs(branches.charging) * np.minimum(high, 1e9)
    sine = current / (np.abs(branches.series) * low)
    return np.where(sine < 1, np.arcsin(np.minimum(sine, 1.0)), np.inf)


def is_wound(network: Network, va: Vector) -> bool:
    """Whether some branch spans more than half a turn, and so may break a limit left out."""
    branches = network.branches
    across = va[branches.from_bus] - va[branches.to_bus] - np.angle(branches.tap)
    return not is_dc(network) and bool((np.abs(across) > np.pi).any())
