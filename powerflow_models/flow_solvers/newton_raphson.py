"""Newton's method for the power flow, with MATPOWER's rules for bus types and for sharing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from nlpipm import Status
from nlpipm.arrays import scatter_add
from powerflow_models.network.elements import Complex, Indices, Network, State, Vector
from powerflow_models.network.equations import BranchEnds, Injections, polar, sum_by_bus

TOLERANCE = 1e-8
MAX_ITERATIONS = 30


class Outcome(NamedTuple):
    status: Status
    state: State
    iterations: int
    mismatch: Complex
    """At each bus, the part of its balance that nothing is free to make up."""
    unsupplied: NDArray[np.bool_]
    """The buses of islands without a generator, which are left out."""


def newton_power_flow(
    network: Network, tolerance: float = TOLERANCE, max_iterations: int = MAX_ITERATIONS
) -> Outcome:
    buses, units, lines = network.buses, network.generators, network.dc_lines
    count, slack = len(buses), _slack_buses(network)
    unsupplied = ~np.isin(buses.island, buses.island[slack])
    held = buses.regulated.copy()
    held[slack] = held[lines.from_bus] = held[lines.to_bus] = True

    # Unknowns and equations both come in pairs, a bus: (va, vm) and (P, Q).
    x = np.column_stack([buses.va, np.where(buses.vm > 0, buses.vm, 1.0)]).ravel()
    va, vm = x[0::2], x[1::2]
    source_bus = np.concatenate([units.bus, lines.from_bus, lines.to_bus])
    setpoint = np.concatenate([units.vm_setpoint, lines.vm_from, lines.vm_to])
    holding = held[source_bus] & (setpoint > 0)
    vm[source_bus[holding]] = setpoint[holding]
    free = np.column_stack([~unsupplied, ~unsupplied & ~held]).ravel()
    free[2 * slack] = False

    active = np.concatenate([units.pg, -lines.pf, lines.delivered(lines.pf)])
    reactive = np.concatenate([units.qg, np.zeros(2 * len(lines))]) * ~held[source_bus]
    scheduled = sum_by_bus(source_bus, active + 1j * reactive, count) - buses.load
    status, iterations, shortfall = _iterate(network, scheduled, x, free, tolerance, max_iterations)

    pg = units.pg.copy()
    at_slack = np.flatnonzero(np.isin(units.bus, slack))
    first = at_slack[np.unique(units.bus[at_slack], return_index=True)[1]]
    pg[first] += shortfall.real[units.bus[first]]
    lowest = np.concatenate([units.q_min, lines.qf_min, lines.qt_min])
    highest = np.concatenate([units.q_max, lines.qf_max, lines.qt_max])
    q = np.where(held[source_bus], _shares(shortfall.imag, source_bus, lowest, highest), reactive)
    qg, qf, qt = np.split(q, [len(units), len(units) + len(lines)])
    mismatch = (shortfall.view(np.float64) * free).view(np.complex128)
    state = State(vm.copy(), va.copy(), pg, qg, lines.pf, qf, qt)
    return Outcome(status, state, iterations, mismatch, unsupplied)


def _slack_buses(network: Network) -> Indices:
    """The references with a unit; failing those, an island's first PV bus, or any with a unit."""
    buses, at = network.buses, network.generators.bus
    declared = buses.references[np.isin(buses.references, at)]
    candidates = np.concatenate([np.flatnonzero(buses.regulated), at])
    candidates = candidates[~np.isin(buses.island[candidates], buses.island[declared])]
    first = np.unique(buses.island[candidates], return_index=True)[1]
    return np.concatenate([declared, candidates[first]])


@np.errstate(all="ignore")
def _iterate(
    network: Network,
    scheduled: Complex,
    x: Vector,
    free: NDArray[np.bool_],
    tolerance: float,
    max_iterations: int,
) -> tuple[Status, int, Complex]:
    """Move `x` to the solution, or leave it at the best point that was met."""
    ends = BranchEnds.of(network.branches)
    injections = Injections(ends, network.buses.shunt)
    pairs = np.arange(len(x))
    bus, variable = injections.jacobian_pattern(pairs[0::2], pairs[1::2])
    rows, columns = np.column_stack([2 * bus, 2 * bus + 1]).ravel(), variable.repeat(2)
    kept, place = free[rows] & free[columns], free.cumsum() - 1
    entries, shape = (place[rows[kept]], place[columns[kept]]), (place[-1] + 1,) * 2

    status, best = Status.ITERATION_LIMIT, (np.inf, x.copy(), -scheduled)
    for iteration in range(max_iterations + 1):
        va, vm = x[0::2], x[1::2]
        flows = ends.flows(vm, polar(vm, va))
        shortfall = injections.power(vm, flows) - scheduled
        residual = shortfall.view(np.float64)[free]
        error = np.abs(residual).max(initial=0.0)
        if error <= tolerance:
            return Status.OPTIMAL, iteration, shortfall
        if error < best[0]:
            best = error, x.copy(), shortfall
        if iteration == max_iterations:
            break
        values = injections.jacobian(vm, flows).view(np.float64)[kept]
        try:
            x[free] -= splu(sparse.csc_array((values, entries), shape)).solve(residual)
        except RuntimeError:  # singular, or no longer finite
            status = Status.NUMERICAL_FAILURE
            break
    x[:] = best[1]
    return status, iteration, best[2]


def _shares(total: Vector, bus: Indices, lowest: Vector, highest: Vector) -> Vector:
    """Put all the sources at a bus at the same fraction of their range."""

    def at_bus(values: Vector) -> Vector:
        return scatter_add(bus, values, len(total))[bus]

    limits = np.array([lowest, highest])
    # An infinite limit stands in as one that is wide enough for anything at its bus.
    wide = np.abs(total[bus]) + at_bus(np.where(np.isfinite(limits), np.abs(limits), 0).sum(axis=0))
    lowest, highest = np.clip(limits, -wide, wide)
    weight = np.where(at_bus(highest - lowest) > 0, highest - lowest, 1.0)
    return lowest + (total[bus] - at_bus(lowest)) * weight / at_bus(weight)
