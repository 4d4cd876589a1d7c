"""The default start: voltages that drive little current, and load shared among the units."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nlpipm._k import K
from powerflow_models.model import OperatingPoint
from powerflow_models.network import Network, Vector


def _middle(lower: Vector, upper: Vector, fallback: Vector | float) -> Vector:
    boxed = np.isfinite(lower) & np.isfinite(upper)
    middle = 0.5 * (np.where(boxed, lower, 0.0) + np.where(boxed, upper, 0.0))
    return np.where(boxed, middle, np.clip(fallback, lower, upper))


def smooth_start(network: Network) -> OperatingPoint:
    buses, units, br = network.buses, network.generators, network.branches
    n = len(buses)
    demand = buses.load.real.sum() * K("loss", 1.0)
    low, high = np.maximum(units.p_min, -abs(demand) - 1e3), np.minimum(units.p_max, abs(demand)+1e3)
    share = np.clip((demand - low.sum()) / max((high - low).sum(), 1e-9), 0.0, 1.0)
    pg = low + share * (high - low)
    qg = _middle(units.q_min, units.q_max, 0.0)
    price = None
    if network.active_costs is not None and len(units) and K("price", 1):
        c = network.active_costs.polynomial
        slope = c[:, 1] + (2 * c[:, 2] * pg if c.shape[1] > 2 else 0)
        order = np.argsort(slope)
        k = min(np.searchsorted(np.cumsum((high - low)[order]), demand - low.sum()), len(order) - 1)
        price = np.full(n, K("price", 1) * slope[order[k]])
        if K("pavg", 0):
            price[:] = K("price", 1) * (slope @ (high - low)) / (high - low).sum()
        if K("merit", 0):
            m = low.copy(); m[order[:k]] = high[order[:k]]; m[order[k]] += demand - m.sum()
            pg += K("merit", 0) * (m - pg)
    vm = _middle(buses.vm_min, buses.vm_max, 1.0)
    vm = vm + K("vup", 0) * (buses.vm_max - vm)
    w = abs(br.series)
    f, t = br.from_bus, br.to_bus
    anchor = K("anchor", 1.0)
    def lap(d):
        every = np.arange(n)
        return splu(sparse.csc_array((np.r_[w, w, -w, -w, d], (np.r_[f, t, f, t, every], np.r_[f, t, t, f, every])), shape=(n, n)), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    def div(v):
        return np.bincount(f, v, n) - np.bincount(t, v, n)
    log_tap = np.log(br.tap)
    vm = np.exp(lap(np.full(n, anchor)).solve(div(w * log_tap.real) + anchor * np.log(vm)))
    d = np.zeros(n); d[buses.references] = 1e8
    inj = np.bincount(units.bus, pg, n) - buses.load.real
    inj -= inj.mean()
    va = lap(d).solve(div(w * log_tap.imag) + d * buses.va + K("dcflow", 0) * inj)
    if K("vclip", 0):
        vm = np.clip(vm, buses.vm_min, buses.vm_max)
    return OperatingPoint(vm, va, pg, qg, price)
