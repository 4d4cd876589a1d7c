"""Storage, which carries energy from each period to the next. Entries run by period, then unit."""

import numpy as np

from powerflow_models.model.builder import Model
from powerflow_models.model.schedule.horizon import Horizon
from powerflow_models.model.schedule.ramps import block_size
from powerflow_models.network.elements import Indices
from powerflow_models.network.storage import Storage

CHARGES, EITHER, DISCHARGES = 1, 0, -1


def working(storage: Storage) -> Indices:
    """The units that are in the model."""
    has_power = storage.charge_power + storage.discharge_power > 0
    return np.flatnonzero(has_power & (storage.energy > 0))


def storage(model: Model, horizon: Horizon, directions: Indices | None) -> None:
    """Where `directions[period, unit]` is EITHER, the unit may share the period between the two."""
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
    model.pivot_groups["energy_balance"] = each // block_size(model)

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
