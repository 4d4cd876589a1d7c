"""Say what is at fault in a schedule by its periods, and by the rows of the user's own case."""

from dataclasses import replace

import numpy as np

from powerflow_models.case import Bus
from powerflow_models.model.builder import Model
from powerflow_models.model.formulation import Formulation
from powerflow_models.model.schedule.horizon import Horizon
from powerflow_models.model.schedule.ramps import limited_moves
from powerflow_models.model.schedule.storage import working
from powerflow_models.network.elements import Network
from powerflow_models.network.relaxations import LIMITS, Relaxation, equipment, listed
from powerflow_models.network.supply import plain_cause
from powerflow_models.results.schedule_records import PeriodRelaxation

_STORAGE = {
    "storage_power.upper": ("raise the power", "MW"),
    "storage_energy.upper": ("raise the energy", "MWh"),
    "storage_end.lower": ("lower the final charge", "MWh"),
}


def shortfall(horizon: Horizon, network: Network, formulation: Formulation) -> str | None:
    """A proof that some periods lack supply, even if storage could discharge without end."""
    if "load" in formulation.prices or "generation" in formulation.prices:
        return None
    count, units = len(horizon), horizon.storage
    if len(network.buses.references) == count:  # one island a period, so that sums settle it
        load, supply = network.buses.load.real, network.generators.p_max
        suspects = np.flatnonzero(load.reshape(count, -1).sum(1) > supply.reshape(count, -1).sum(1))
    else:
        suspects = np.arange(count)
    causes = {}
    for period in suspects.tolist():
        case = horizon.series.applied(horizon.case, horizon.periods[period])
        np.subtract.at(case.bus[:, Bus.PD], units.bus_row, units.discharge_power)
        if cause := plain_cause(formulation.network(case, costs=False)):
            causes[horizon.labels[period]] = cause
    if not causes:
        return None
    (label, cause), *others = causes.items()
    net = ", net of all that storage can give," if units.discharge_power.any() else ""
    likewise = f", and likewise in {named([label for label, _ in others])}" if others else ""
    return f"in period {label}{net} {cause}{likewise}"


def named(labels: list[str]) -> str:
    return f"period{'s' * (len(labels) > 1)} {listed(labels, 6, ', ')}"


def by_period(
    changes: tuple[Relaxation, ...], model: Model, horizon: Horizon
) -> tuple[PeriodRelaxation, ...]:
    """From changes to the joined case, and to the constraints of its model."""
    case, base, found = horizon.case, model.network.base_mva, []
    moves, units = limited_moves(model, horizon), working(horizon.storage)
    for change in changes:
        period: int | None = None
        if change.kind in LIMITS or change.kind == "load":
            table = LIMITS[change.kind][0] if change.kind in LIMITS else "bus"
            period, row = divmod(change.row, horizon.copies.rows(table))
            names = equipment(model.case, table, change.row), equipment(case, table, row)
            change = replace(change, row=row, description=change.description.replace(*names))
        elif change.kind.startswith("ramp."):
            period = int(moves.period[change.row])
            row = int(model.network.generators.rows[moves.unit[change.row]])
            way = "up" if change.kind in ("ramp.upper", "ramp.above") else "down"
            amount, most = change.amount * base, moves.most[change.row] * base
            text = f"let {equipment(case, 'gen', row)} ramp {way} by {amount:.4g} MW more"
            change = Relaxation(f"ramp_{way}", row, amount, "MW", f"{text} than its {most:.6g} MW")
        elif change.kind in _STORAGE:
            period, place = divmod(change.row, len(units))
            period = len(horizon) - 1 if change.kind == "storage_end.lower" else period
            (what, unit), row, amount = _STORAGE[change.kind], units[place], change.amount * base
            bus = equipment(case, "bus", horizon.storage.bus_row[row])
            text = f"{what} of storage {row + 1} at {bus} by {amount:.4g} {unit}"
            change = Relaxation(change.kind.partition(".")[0], int(row), amount, unit, text)
        elif change.kind.startswith("A.") and "A" in case.fields:
            period, row = divmod(change.row, case.fields["A"].shape[0])
            text = change.description.replace(f"(row {change.row + 1})", f"(row {row + 1})")
            change = replace(change, row=row, description=text)
        when = "" if period is None else f"in period {horizon.labels[period]}, "
        place_in_series = None if period is None else horizon.periods[period]
        found.append(
            PeriodRelaxation(
                change.kind,
                change.row,
                change.amount,
                change.unit,
                f"{when}{change}",
                place_in_series,
            )
        )
    return tuple(found)
