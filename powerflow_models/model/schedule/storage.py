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
    before = horizon.energy_before[chosen] / base
    charge = model.add_variables("charge", idle, 0.0, np.where(may_charge, np.inf, 0.0))
    discharge = model.add_variables("discharge", idle, 0.0, np.where(may_discharge, np.inf, 0.0))
    energy = model.add_variables("energy", np.tile(before, len(horizon)), 0.0)

    bus = horizon.copies.positions(model.network, "bus")[:, units.bus_row[chosen]].ravel()
    model.inject_active(bus, discharge)
    model.inject_active(bus, charge, -1.0)

    each, later = np.arange(len(unit)), len(chosen)
    kept = model.add_equalities("energy_balance", np.concatenate([-before, idle[later:]]))
    kept.add_linear(each, energy, 1.0)
    kept.add_linear(each[later:], energy[:-later], -1.0)
    kept.add_linear(each, charge, -hours * units.charge_efficiency[unit])
    kept.add_linear(each, discharge, hours / units.discharge_efficiency[unit])
    model.pivot_groups["energy_balance"] = each // block_size(model)

    # The ratings are constraints rather than bounds, so that a diagnosis can name them.
    power = np.maximum(most_in, most_out)
    in_use, out_use = (power / np.where(most > 0, most, power) for most in (most_in, most_out))
    use = model.linear(charge) * in_use + model.linear(discharge) * out_use
    model.constrain("storage_power", use, upper=power)
    model.constrain("storage_energy", model.linear(energy), upper=units.energy[unit] / base)
    model.constrain(
        "storage_end", model.linear(energy[-later:]), lower=units.initial[chosen] / base
    )
