"""Limits on how far a unit moves from one period to the next."""

from typing import NamedTuple

import numpy as np

from powerflow_models.case import Gen
from powerflow_models.model.builder import Model
from powerflow_models.model.schedule.horizon import Horizon
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.network.validation import Rows


class Moves(NamedTuple):
    """The entries of the constraint `ramp`."""

    period: Indices
    """The later of the two."""
    row: Indices
    """Of the case's generators."""
    most: Vector


def limited_moves(model: Model, horizon: Horizon) -> Moves:
    """A move takes from the middle of one period to the middle of the next. A unit starts up and
    shuts down at any rate."""
    units, hours, periods = model.network.generators, horizon.series.hours, horizon.periods
    place = horizon.copies.positions(model.network, "gen")
    is_on, before = place >= 0, np.maximum(np.array(periods) - 1, 0)
    low = np.append(units.p_min, np.inf)[place].min(axis=0)
    high = np.append(units.p_max, -np.inf)[place].max(axis=0)
    rates = horizon.ramp_rates / model.network.base_mva
    most = np.outer((hours[periods] + hours[before]) / 2, rates)
    can_bind = is_on & np.roll(is_on, 1, axis=0) & (most < high - low)
    can_bind[0] = is_on[0] & (rates < np.inf) & (horizon.pg_before is not None)
    if can_bind[0].any():
        can_bind[0] &= horizon.series.applied(horizon.case, before[0]).gen[:, Gen.STATUS] > 0
    period, row = can_bind.nonzero()
    return Moves(period, row, most[can_bind])


def ramps(model: Model, horizon: Horizon) -> None:
    period, row, most = limited_moves(model, horizon)
    if not len(most):
        return
    place = horizon.copies.positions(model.network, "gen")
    now, earlier = (model.linear(model.pg[place[at, row]]) for at in (period, period - 1))
    moves = now - earlier * (period > 0)
    if horizon.pg_before is not None:
        moves -= horizon.pg_before[row] / model.network.base_mva * (period == 0)
    factors = np.ones((len(horizon.case.gen), 2))
    if horizon.ramp is None and (uneven := Rows.of_field(horizon.case, "ramp_factors")):
        factors[uneven.rows_in(0, "gen")] = uneven.columns[1:3].T
    model.constrain("ramp", moves, lower=-most * factors[row, 1], upper=most * factors[row, 0])
    model.pivot_groups["pg"] = _neighbourhoods(model, place[:, np.unique(row)])


def _neighbourhoods(model: Model, place: Indices) -> Indices:
    """Ramps chain a unit's periods, so it cannot be folded into its bus as in an OPF. The units of
    a period fill blocks of their own instead, each with units that lie close, to limit the fill.

    `place` gives the position of each limited unit by period."""
    from scipy.sparse import csgraph, csr_array  # slow to import

    network, size = model.network, len(model.va) // len(place)
    ends = np.array([network.branches.from_bus, network.branches.to_bus])
    ends, roots = ends[:, ends[0] < size], network.buses.first_references
    graph = csr_array((np.ones(ends.shape[1]), tuple(ends)), (size, size))
    walked = np.zeros(size, np.intp)
    for root in roots[roots < size]:
        tree = csgraph.breadth_first_tree(graph, root, directed=False)
        order = csgraph.depth_first_order(tree, root, return_predecessors=False)
        walked[order] = walked.max() + 1 + np.arange(len(order))
    bus = network.generators.bus[place.max(axis=0)] % size
    near = place[:, np.argsort(walked[bus], kind="stable")]
    blocks = np.arange(len(bus)) // block_size(model)
    groups = np.full(len(model.pg) + 1, -1)  # The spare entry takes the units that are off.
    groups[near] = blocks + (blocks[-1] + 1) * np.arange(len(place))[:, None]
    return groups[:-1]


def block_size(model: Model) -> int:
    """The unknowns of a bus: its voltage variables and its balances."""
    return 2 * len(model.equalities["balance"]) // len(model.va)
