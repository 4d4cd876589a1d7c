"""Redispatch: a unit with a bid moves from its schedule at a price, and any other stays put."""

from dataclasses import replace

import numpy as np

from powerflow_models.io.unit_tables import Bids
from powerflow_models.model.builder import Model
from powerflow_models.model.pieces.controls import hold
from powerflow_models.network.elements import Costs, Indices, Network, Vector
from powerflow_models.network.validation import place_of, warn


def with_bids(network: Network, bids: Bids) -> Network:
    """Each bid becomes a cost of two lines that meet at the schedule, or of one if they agree."""
    units, schedule, up, down = _in_service(network, bids)
    kept = np.column_stack([up + down > 0, np.ones(len(units), bool)])
    slope = np.column_stack([-down, up])
    costs = Costs(
        polynomial=np.zeros((len(network.generators), 3)),
        segment_owner=units.repeat(kept.sum(axis=1)),
        segment_slope=slope[kept] * network.base_mva,
        segment_intercept=(-slope * schedule[:, None])[kept],
    )
    return replace(network, active_costs=costs)


def held_without_bids(bids: Bids, model: Model) -> None:
    units = model.network.generators
    others = np.flatnonzero(~np.isin(units.rows, [bid.row for bid in bids]))
    hold(model, "pg", others, units.pg[others], "Pg")
    if off := np.setdiff1d([bid.row for bid in bids if bid.schedule], units.rows).tolist():
        rows = ", ".join(str(row + 1) for row in off[:10]) + " and more" * (len(off) > 10)
        warn(place_of(model.case), f"the bids of generators out of service are ignored: {rows}")


def moves(network: Network, bids: Bids, pg: Vector) -> dict[str, Vector]:
    """Columns over the units in service, in MW and $/h."""
    units, *given = _in_service(network, bids)
    schedule, up, down = columns = np.zeros((3, len(pg)))
    schedule[:] = network.generators.pg * network.base_mva
    columns[:, units] = given
    move = pg * network.base_mva - schedule
    return {"schedule": schedule, "move": move, "move_cost": np.maximum(up * move, -down * move)}


def _in_service(network: Network, bids: Bids) -> tuple[Indices, Vector, Vector, Vector]:
    """The positions of the units that bid, ascending, with their schedules and two prices."""
    rows, schedule, up, down = np.array(bids).T
    _, units, at = np.intersect1d(network.generators.rows, rows, return_indices=True)
    return units, schedule[at], up[at], down[at]
