"""The default start: voltages that drive little current, and load shared among the units."""

import numpy as np

from powerflow_models.model.builder import OperatingPoint
from powerflow_models.network.elements import Network, Vector
from powerflow_models.network.least_current import FIRM, LeastCurrent

_VOLTAGE_ANCHOR = 10.0
"""The admittance that ties each voltage to its usual value: weak beside a branch."""


def smooth_start(network: Network) -> OperatingPoint:
    """A flat start would drive huge flows through taps and phase shifters."""
    buses, units, branches = network.buses, network.generators, network.branches
    least, shift = LeastCurrent(branches, len(buses)), np.angle(branches.tap)
    log_ratio = np.log(np.abs(branches.tap))

    usual = _within(buses.vm_min, buses.vm_max, 0.7, 1.0)  # optima lie high, where losses are low
    anchors = np.full(len(buses), _VOLTAGE_ANCHOR)
    vm = np.exp(least.solve(log_ratio, anchors, np.log(np.maximum(usual, 0.1))))

    held = buses.va[buses.references]
    if np.count_nonzero(shift) or len(held) > 1:
        anchors = np.zeros(len(buses))
        anchors[buses.references] = FIRM
        va = least.solve(shift, anchors, buses.va)
    else:
        va = np.full(len(buses), held[0])
    return OperatingPoint(
        vm, va, _shared_load(network), _within(units.q_min, units.q_max, 0.5, 0.0)
    )


def _within(lower: Vector, upper: Vector, fraction: float, usual: float) -> Vector:
    """That fraction of the way up each range; the point nearest to `usual` if it has no end."""
    point, ranges = np.minimum(np.maximum(usual, lower), upper), upper - lower
    return np.add(lower, fraction * ranges, out=point, where=ranges < np.inf)


def _shared_load(network: Network) -> Vector:
    """Every unit at the same fraction of its range."""
    units, demand = network.generators, float(network.buses.load.real.sum())
    reach = abs(demand) + 1.0  # stands in for a missing limit
    low = np.where(units.p_min > -np.inf, units.p_min, np.minimum(units.p_max, 0.0) - reach)
    ranges = np.where(units.p_max < np.inf, units.p_max, np.maximum(low, 0.0) + reach) - low
    fraction = (demand - low.sum()) / max(ranges.sum(), 1e-9)
    return low + min(max(fraction, 0.0), 1.0) * ranges
