"""What ties each period to the next: limits on how far a unit moves, and stored energy."""

from typing import NamedTuple

import numpy as np

from powerflow_models.case import Gen
from powerflow_models.model.builder import Model
from powerflow_models.model.schedule.horizon import Horizon
from powerflow_models.network.elements import Indices, Vector
from powerflow_models.network.storage import Storage
from powerflow_models.network.validation import Rows

CHARGES, EITHER, DISCHARGES = 1, 0, -1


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
    blocks = np.arange(len(bus)) // _block_size(model)
    groups = np.full(len(model.pg) + 1, -1)  # The spare entry takes the units that are off.
    groups[near] = blocks + (blocks[-1] + 1) * np.arange(len(place))[:, None]
    return groups[:-1]


def _block_size(model: Model) -> int:
    """The unknowns of a bus: its voltage variables and its balances."""
    return 2 * len(model.equalities["balance"]) // len(model.va)


def working(storage: Storage) -> Indices:
    """The units that are in the model."""
    has_power = storage.charge_power + storage.discharge_power > 0
    return np.flatnonzero(has_power & (storage.energy > 0))


def storage(model: Model, horizon: Horizon, directions: Indices | None) -> None:
    """Entries run by period, then unit. Where `directions[period, unit]` is EITHER, the unit may
    share the period between charging and discharging."""
    units, chosen, base = horizon.storage, working(horizon.storage), model.network.base_mva
    if not len(chosen):
        return
    unit, hours = np.tile(chosen, len(horizon)), horizon.hours.repeat(len(chosen))
    most_in, most_out = units.charge_power[unit] / base, units.discharge_power[unit] / base
    direction = EITHER if directions is None else directions[:, chosen].ravel()
    idle = np.zeros(len(unit))
    may_charge = (most_in > 0) & (direction != DISCHARGES)
    may_discharge = (most_out > 0) & (direction != CHARGES)
    before, least = horizon.energy_before[chosen] / base, units.least[unit] / base
    charge = model.add_variables("charge", idle, 0.0, np.where(may_charge, np.inf, 0.0))
    discharge = model.add_variables("discharge", idle, 0.0, np.where(may_discharge, np.inf, 0.0))
    energy = model.add_variables("energy", np.tile(before, len(horizon)), least)

    bus = horizon.copies.positions(model.network, "bus")[:, units.bus_row[chosen]].ravel()
    model.inject_active(bus, discharge)
    model.inject_active(bus, charge, -1.0)

    each, later = np.arange(len(unit)), len(chosen)
    inflow = units.inflow.take(horizon.periods, axis=0, mode="clip")[:, chosen].ravel() / base
    follows = (each >= later) | (units.cyclic[unit] > 0)
    kept = model.add_equalities("energy_balance", -hours * inflow)
    kept.add_linear(each, energy, 1.0)
    retained = (1 - units.standing_loss[unit]) ** hours
    kept.add_linear(each[follows], np.roll(energy, later)[follows], -retained[follows])
    kept.constant[:later] -= (
        before * ~follows[:later] * (retained[:later] if horizon.periods.start else 1.0)
    )
    if (inflow > 0).any():
        kept.add_linear(each, model.add_variables("spill", idle, 0.0, inflow.clip(0)), hours)
    kept.add_linear(each, charge, -hours * units.charge_efficiency[unit])
    kept.add_linear(each, discharge, hours / units.discharge_efficiency[unit])
    model.pivot_groups["energy_balance"] = each // _block_size(model)

    prices = units.charge_price, units.discharge_price, units.holding_price
    for variables, price in zip((charge, discharge, energy), prices, strict=True):
        if price.any():
            model.cost.add_linear(0, variables, hours * price[unit] * base)

    # The ratings are constraints rather than bounds, so that a diagnosis can name them.
    power = np.maximum(most_in, most_out)
    in_use, out_use = (power / np.where(most > 0, most, power) for most in (most_in, most_out))
    use = model.linear(charge) * in_use + model.linear(discharge) * out_use
    model.constrain("storage_power", use, upper=power)
    model.constrain("storage_energy", model.linear(energy), upper=units.energy[unit] / base)
    end, least = model.linear(energy[-later:]), horizon.energy_after[chosen] / base
    is_given = (units.has_final[chosen] > 0) & (horizon.periods.stop == len(horizon.series))
    model.constrain("storage_final", end, lower=np.where(is_given, least, -np.inf))
    model.constrain("storage_end", end, lower=np.where(is_given, -np.inf, least))
    model.sides["storage_end"].clear()  # No input sets this alone, so a diagnosis must keep it.
