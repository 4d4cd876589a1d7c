"""Leave out the angle limits that a branch's rating already enforces.

On typical cases that is nearly all of them, and a third of all the inequalities.
"""

from dataclasses import replace

import numpy as np

from powerflow_models.network.dc import DcBranches, is_dc
from powerflow_models.network.elements import Network, Vector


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
