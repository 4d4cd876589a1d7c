"""Say what is at fault in a schedule by its periods, and by the rows of the user's own case."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from powerflow_models.case import Bus, Gen
from powerflow_models.model.formulation import Formulation
from powerflow_models.model.schedule.horizon import Horizon
from powerflow_models.model.schedule.ties import Moves, limited_moves, working
from powerflow_models.network.elements import Network, Vector
from powerflow_models.network.relaxations import LIMITS, Relaxation, equipment, listed
from powerflow_models.network.supply import plain_cause
from powerflow_models.results.opf import OpfResults
from powerflow_models.results.period_tables import storage_values
from powerflow_models.results.schedule_records import PeriodRelaxation

_STORAGE = {
    "storage_power.upper": ("storage_power", "raise the power", "MW"),
    "storage_energy.upper": ("storage_energy", "raise the energy", "MWh"),
    "storage_final.lower": ("storage_end", "lower the final energy", "MWh"),
}


def shortfall(horizon: Horizon, network: Network, formulation: Formulation) -> str | None:
    """A proof that some periods lack supply, even if storage could discharge without end."""
    if "load" in formulation.prices or "generation" in formulation.prices:
        return None
    count, units = len(horizon), horizon.storage
    if len(network.buses.references) == count:  # one island a period, so that sums settle it
        load, running = network.buses.load.real.reshape(count, -1).sum(1), network.generators
        supply = np.bincount(horizon.period_of("gen", running.rows), running.p_max, count)
        suspects = np.flatnonzero(load > supply)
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
    changes: tuple[Relaxation, ...], found: OpfResults, horizon: Horizon
) -> tuple[PeriodRelaxation, ...]:
    """From changes to the joined case, and to the constraints of its model."""
    case, model, placed = horizon.case, found.problem.model, list[tuple[int, Relaxation]]()
    moves, flows = limited_moves(model, horizon), storage_values(found, horizon)
    for change in changes:
        if change.kind in LIMITS or change.kind == "load":
            table = LIMITS[change.kind][0] if change.kind in LIMITS else "bus"
            period, row = divmod(change.row, horizon.copies.rows(table))
            names = equipment(model.case, table, change.row), equipment(case, table, row)
            text = change.description.replace(*names)
            placed.append((period, replace(change, row=row, description=text)))
        elif change.kind.startswith("ramp."):
            placed.append((int(moves.period[change.row]), _of_ramp(change, moves, horizon)))
        elif change.kind in _STORAGE:
            placed += _of_storage(change, flows, horizon)
        elif change.kind.startswith("A.") and "A" in case.fields:
            period, row = divmod(change.row, case.fields["A"].shape[0])
            text = change.description.replace(f"(row {change.row + 1})", f"(row {row + 1})")
            placed.append((period, replace(change, row=row, description=text)))
        else:
            placed.append((-1, change))
    when = [*(f"in period {label}, " for label in horizon.labels), ""]
    places = [*horizon.periods, None]
    return tuple(
        PeriodRelaxation(c.kind, c.row, c.amount, c.unit, f"{when[at]}{c}", places[at])
        for at, c in placed
    )


def _of_ramp(change: Relaxation, moves: Moves, horizon: Horizon) -> Relaxation:
    case, row = horizon.case, int(moves.row[change.row])
    way = "up" if change.kind in ("ramp.upper", "ramp.above") else "down"
    amount, most = change.amount * case.base_mva, moves.most[change.row] * case.base_mva
    text = f"let {equipment(case, 'gen', row)} ramp {way} by {amount:.4g} MW more"
    text += f" than its {most:.6g} MW"
    if most > 0:
        raised = (horizon.ramp or case.gen[row, Gen.RAMP_30]) * (1 + amount / most)
        text += f", as with a {'ramp' if horizon.ramp else 'RAMP_30'} of {raised:.6g}"
    return Relaxation(f"ramp_{way}", row, amount, "MW", text)


def _of_storage(
    change: Relaxation, flows: Vector, horizon: Horizon
) -> Iterator[tuple[int, Relaxation]]:
    """Of two ratings, each one that is in use must rise by the same share."""
    units, (kind, what, unit) = horizon.storage, _STORAGE[change.kind]
    period, place = divmod(change.row, len(chosen := working(units)))
    period = len(horizon) - 1 if kind == "storage_end" else period
    row, shares = int(chosen[place]), {what: 1.0}
    if unit == "MW" and not units.has_one_rating[row]:
        names = ("raise the power for charging", "raise the discharge power")
        ratings = units.charge_power[row], units.discharge_power[row]
        in_use = flows[:2, period, row] > 1e-3 * flows[:2, period, row].max()
        shares = {names[at]: ratings[at] / max(ratings) for at in np.flatnonzero(in_use)}
    for what, share in shares.items():
        amount = float(change.amount * horizon.case.base_mva * share)
        bus = equipment(horizon.case, "bus", units.bus_row[row])
        text = f"{what} of storage {row + 1} at {bus} by {amount:.4g} {unit}"
        yield period, Relaxation(kind, row, amount, unit, text)
