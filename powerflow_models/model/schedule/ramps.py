"""Limits on how far a unit moves from one period to the next."""

from typing import NamedTuple

import numpy as np

from powerflow_models.model.builder import Model
from powerflow_models.model.schedule.horizon import Horizon
from powerflow_models.network.elements import Indices, Vector


class Moves(NamedTuple):
    """The entries of the constraint `ramp`."""

    period: Indices
    """The later of the two."""
    unit: Indices
    """A position among the units in service in one period."""
    most: Vector


def limited_moves(model: Model, horizon: Horizon) -> Moves:
    """A move takes from the middle of one period to the middle of the next."""
    units, hours = model.network.generators, horizon.series.hours
    low, high = (limit.reshape(len(horizon), -1) for limit in (units.p_min, units.p_max))
    rates = horizon.ramp_rates[units.rows[: low.shape[1]]] / model.network.base_mva
    periods = np.array(horizon.periods)
    most = np.outer((hours[periods] + hours[np.maximum(periods - 1, 0)]) / 2, rates)
    can_bind = most < high.max(axis=0) - low.min(axis=0)
    can_bind[0] = (rates < np.inf) & (horizon.pg_before is not None)
    period, unit = can_bind.nonzero()
    return Moves(period, unit, most[can_bind])


def ramps(model: Model, horizon: Horizon) -> None:
    period, unit, most = limited_moves(model, horizon)
    if not len(most):
        return
    pg = model.pg.reshape(len(horizon), -1)
    moves = model.linear(pg[period, unit]) - model.linear(pg[period - 1, unit]) * (period > 0)
    if horizon.pg_before is not None:
        before = horizon.pg_before[model.network.generators.rows[unit]] / model.network.base_mva
        moves -= before * (period == 0)
    model.constrain("ramp", moves, lower=-most, upper=most)
    model.pivot_groups["pg"] = _neighbourhoods(model, np.unique(unit), len(horizon))


def _neighbourhoods(model: Model, units: Indices, periods: int) -> Indices:
    """Ramps chain a unit's periods, so it cannot be folded into its bus as in an OPF. The units of
    a period fill blocks of their own instead, each with units that lie close, to limit the fill."""
    from scipy.sparse import csgraph, csr_array  # slow to import

    network, size = model.network, len(model.va) // periods
    ends = (
        end[: len(end) // periods] for end in (network.branches.from_bus, network.branches.to_bus)
    )
    graph = csr_array((np.ones(len(network.branches) // periods), tuple(ends)), (size, size))
    walked = np.zeros(size, np.intp)
    for root in network.buses.first_references[: (network.buses.island.max() + 1) // periods]:
        tree = csgraph.breadth_first_tree(graph, root, directed=False)
        order = csgraph.depth_first_order(tree, root, return_predecessors=False)
        walked[order] = walked.max() + 1 + np.arange(len(order))
    near = units[np.argsort(walked[network.generators.bus[units]], kind="stable")]
    blocks = np.arange(len(near)) // block_size(model)
    groups = np.full((periods, len(model.pg) // periods), -1)
    groups[:, near] = blocks + (blocks[-1] + 1) * np.arange(periods)[:, None]
    return groups.ravel()


def block_size(model: Model) -> int:
    """The unknowns of a bus: its voltage variables and its balances."""
    return 2 * len(model.equalities["balance"]) // len(model.va)
