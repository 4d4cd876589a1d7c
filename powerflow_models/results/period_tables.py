"""Cut the results of a joined case into its periods."""

import numpy as np

from powerflow_models.case import Case
from powerflow_models.model.schedule.build import slack_periods
from powerflow_models.model.schedule.horizon import Horizon
from powerflow_models.model.schedule.ties import working
from powerflow_models.network.elements import Costs, Network, State, Vector
from powerflow_models.network.storage import Storage
from powerflow_models.results import equipment_tables as tables
from powerflow_models.results.opf import OpfResults
from powerflow_models.results.table import Table

TABLES = ("buses", "generators", "branches", "dc_lines", "storage")
CONSTANT = ("bus", "from_bus", "to_bus", "name", "id", "element", "index", "in_service")
"""The columns that are alike in every period, unless the profile switches equipment."""


def period_tables(found: OpfResults, horizon: Horizon) -> dict[str, Vector]:
    """Arrays by [period, row], named as "buses.lmp", and by period, as "objective"."""
    count, hours, columns = len(horizon), horizon.hours[:, None], {}
    for name in TABLES[:-1]:
        for heading, values in getattr(found, name).items():
            if heading not in CONSTANT or (heading == "in_service" and horizon.series.switches):
                # The joined costs are for the whole period, whereas prices are for an hour.
                values, is_price = values.reshape(count, -1), heading.startswith(("lmp", "mu_"))
                columns[f"{name}.{heading}"] = values / hours if is_price else values
    units, (charge, discharge, energy) = horizon.storage, storage_values(found, horizon)
    gain = units.gain(charge, discharge)
    charge = np.clip(gain / units.charge_efficiency, 0, None)
    discharge = np.clip(-gain * units.discharge_efficiency, 0, None)
    if found.success:
        charge = np.minimum(charge, units.charge_power)
        discharge = np.minimum(discharge, units.discharge_power)
        energy = np.clip(energy, units.least, units.energy)
    columns |= {"storage.charge": charge, "storage.discharge": discharge, "storage.energy": energy}
    shunts = found.problem.model.network.buses.shunt.real * found.value("vm") ** 2
    columns["losses"] = (
        columns["branches.loss"].sum(axis=1)
        + columns["dc_lines.loss"].sum(axis=1)
        + shunts.reshape(count, -1).sum(axis=1) * horizon.case.base_mva
    )
    return columns | {"objective": _costs(found, horizon) / horizon.hours}


def equipment_of(case: Case, network: Network, units: Storage) -> dict[str, Table]:
    """The columns that are alike in every period."""
    sizes = (network.buses, network.generators, network.dc_lines)
    buses, generators, lines = (np.ones(len(each)) for each in sizes)
    state = State(buses, buses, generators, generators, lines, lines, lines)
    makers = (tables.bus_table, tables.generator_table, tables.branch_table, tables.dc_line_table)
    found = {
        name: Table({h: v for h, v in make(case, network, state, {}).items() if h in CONSTANT})
        for name, make in zip(TABLES, makers, strict=False)
    }
    found["storage"] = Table(
        bus=found["buses"].bus[units.bus_row],
        in_service=units.charge_power + units.discharge_power > 0,
        capacity=units.energy,
        initial=units.initial,
    )
    return found


def storage_values(found: OpfResults, horizon: Horizon) -> Vector:
    """Charge, discharge and energy by [period, unit], in MW and MWh."""
    values = np.zeros((3, len(horizon), len(horizon.storage)))
    values[2] = horizon.energy_before
    if len(units := working(horizon.storage)):
        solved = np.array([found.value(name) for name in ("charge", "discharge", "energy")])
        values[:, :, units] = solved.reshape(3, len(horizon), -1) * horizon.case.base_mva
    return values


def _costs(found: OpfResults, horizon: Horizon) -> Vector:
    """In $. What custom pieces add belongs to no one period, and is shared by the hour."""
    model, count = found.problem.model, len(horizon)
    if not found.success:
        return np.full(count, np.nan)
    network, total = model.network, np.zeros(count)
    of_units = horizon.period_of("gen", network.generators.rows)
    for costs, name, period in (
        (network.active_costs, "pg", of_units),
        (network.reactive_costs, "qg", of_units),
        (network.dc_line_costs, "dc_pf", horizon.period_of("dcline", network.dc_lines.rows)),
    ):
        if costs is not None:
            total += np.bincount(period, _unit_costs(costs, found.value(name)), count)
    units = horizon.storage
    prices = np.array([units.charge_price, units.discharge_price, units.holding_price])
    total += horizon.hours * (storage_values(found, horizon) * prices[:, None]).sum(axis=(0, 2))
    if model.slacks:
        paid = found.problem.derivatives(found.result.x)[0] * found.result.x
        for kind, slack in model.slacks.items():
            total += np.bincount(slack_periods(model, kind, horizon), paid[slack.variables], count)
    return total + (found.objective - total.sum()) * horizon.hours / horizon.hours.sum()


def _unit_costs(costs: Costs, power: Vector) -> Vector:
    owner, highest = costs.segment_owner, np.zeros(len(power))
    highest[owner] = -np.inf
    np.maximum.at(highest, owner, costs.segment_slope * power[owner] + costs.segment_intercept)
    return highest + np.polynomial.polynomial.polyval(power, costs.polynomial.T, tensor=False)
