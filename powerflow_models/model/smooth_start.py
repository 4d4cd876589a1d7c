"""The default start: voltages that drive little current, and load shared among the units."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from powerflow_models.model.builder import OperatingPoint
from powerflow_models.network.elements import Branches, Network, Vector

_VOLTAGE_ANCHOR = 10.0
"""The admittance that ties each voltage to its usual value: weak beside a branch."""
_REFERENCE_ANCHOR = 1e8
_LARGEST_DENSE = 80


def smooth_start(network: Network) -> OperatingPoint:
    """A flat start would drive huge flows through taps and phase shifters."""
    buses, units, branches = network.buses, network.generators, network.branches
    log_tap = np.log(branches.tap)

    usual = _within(buses.vm_min, buses.vm_max, 0.7, 1.0)  # optima lie high, where losses are low
    anchors = np.full(len(buses), _VOLTAGE_ANCHOR)
    vm = np.exp(_least_current(branches, log_tap.real, anchors, np.log(np.maximum(usual, 0.1))))

    held = buses.va[buses.references]
    if log_tap.imag.any() or len(held) > 1:
        anchors = np.zeros(len(buses))
        anchors[buses.references] = _REFERENCE_ANCHOR
        va = _least_current(branches, log_tap.imag, anchors, buses.va)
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


def _least_current(branches: Branches, jumps: Vector, anchors: Vector, targets: Vector) -> Vector:
    """The u that minimises sum |y| (u_from - u_to - jump)^2 + sum anchor (u - target)^2."""
    size, f, t, weights = len(anchors), branches.from_bus, branches.to_bus, abs(branches.series)
    pulls = weights * jumps
    rhs = anchors * targets + np.bincount(f, pulls, size) - np.bincount(t, pulls, size)
    diagonal = anchors + np.bincount(f, weights, size) + np.bincount(t, weights, size)
    buses = np.arange(size)
    rows, columns = np.concatenate([f, t, buses]), np.concatenate([t, f, buses])
    values = np.concatenate([-weights, -weights, diagonal])
    if size <= _LARGEST_DENSE:
        dense = np.bincount(rows * size + columns, values, size * size).reshape(size, size)
        return np.linalg.solve(dense, rhs).astype(np.float64, copy=False)

    laplacian = sparse.csc_array((values, (rows, columns)), shape=(size, size))
    factors = splu(
        laplacian, "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=1, options={"SymmetricMode": True}
    )
    solution: Vector = factors.solve(rhs)
    return solution
