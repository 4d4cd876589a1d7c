"""Storage from a table of its own, and from PowerModels' `storage` table in a case."""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from powerflow_models.case import Bus, BusType, Case, Gen
from powerflow_models.io.labels import live_rows
from powerflow_models.io.spreadsheet import BadCell
from powerflow_models.io.table import SHARE, Field, open_table
from powerflow_models.network.storage import Storage
from powerflow_models.network.validation import COLUMN_NAMES, Rows, place_of, refuse, warn

_FIELDS = (
    Field("bus", required=True),
    Field("power", "MW", required=True),
    Field("energy", "MWh", required=True),
    Field("initial", "MWh", ("initial_energy",)),
    Field("final", "MWh", ("final_energy",)),
    Field("charge_efficiency", SHARE),
    Field("discharge_efficiency", SHARE),
    Field("discharge_power", "MW"),
)
_DEFAULTS = {"initial": 0.0, "charge_efficiency": 1.0, "discharge_efficiency": 1.0}
_COLUMNS = [each.name for each in fields(Storage)][3:-1]
_LEAST_HOURS = 1 / 60
"""A unit without a limit on its power may fill or empty in this time."""
_POWER_MODELS = (
    "bus ps qs initial energy power discharge_power charge_efficiency discharge_efficiency "
    "thermal_rating qmin qmax r x p_loss q_loss status"
)
_DROPPED_BY_WIDTH = {17: (), 16: ("q_loss",), 15: ("ps", "qs"), 14: ("ps", "qs", "q_loss")}
_NOT_MODELLED = ("qmin", "qmax", "r", "x", "p_loss", "q_loss")

Unit = dict[str, float]


def read_storage(case: Case, source: Any = None) -> Storage:
    """The case's own units, then those of a file, a DataFrame, a dict or a list of dicts."""
    buses = {number: row for row, number in enumerate(case.bus[:, Bus.NUMBER].tolist())}
    units = list(_of_generators(case, buses))
    inflow = np.transpose(case.fields.get("storage_inflow", np.zeros((0, 1))))
    for row, unit in enumerate(_of_case(case), 1):
        if problem := _fault(unit, buses):
            refuse(case, "storage", f"storage row {row}: {problem}")
        units.append(unit)
    if source is not None:
        with open_table(source, "the storage table", _FIELDS, ignored=["name"]) as table:
            if not any(table):
                warn(table.sheet.name, "there is no storage below the header")
            for record in table:
                given = (name for name in table.columns if name != "final" or record.text(name))
                unit = _DEFAULTS | {name: record.number(name) for name in given}
                if "discharge_power" not in unit:
                    unit |= {"discharge_power": unit["power"], "has_one_rating": True}
                if problem := _fault(unit, buses):
                    raise BadCell(record.row, problem)
                units.append(unit)
    rows = live_rows(case)[np.array([buses[unit["bus"]] for unit in units], np.intp)]
    units = [{"final": unit["initial"], "has_final": "final" in unit} | unit for unit in units]
    column = {
        name: np.array([unit.get(name, 0.0) for unit in units], np.float64)
        for name in ("bus", "power", "discharge_power", *_COLUMNS)
    }
    connected = case.bus[rows, Bus.TYPE] != BusType.ISOLATED
    for number in column["bus"][~connected]:
        warn(place_of(case), f"bus {number:.0f} is out of service, and so is its storage")
    powers = (column[name] * connected for name in ("power", "discharge_power"))
    inflow = np.pad(inflow, [(0, 0), (0, len(units) - inflow.shape[1])])
    return Storage(rows, *powers, *(column[name] for name in _COLUMNS), inflow)  # type: ignore[call-arg]


def with_idle_storage(case: Case) -> Case:
    """In a schedule, a row of gen that stands for storage gives only its reactive power."""
    if not (table := Rows.of_field(case, "storage_units")):
        return case
    gen, rows = case.gen.copy(), table.rows_in(0, "gen")
    gen[rows[:, None], [Gen.PG, Gen.PMIN, Gen.PMAX]] = 0
    others = {name: value for name, value in case.fields.items() if name != "storage_units"}
    return replace(case, gen=gen, fields=others)


def _of_generators(case: Case, buses: dict[float, int]) -> Iterator[Unit]:
    if not (table := Rows.of_field(case, "storage_units")):
        return
    for at, row in enumerate(case.gen[table.rows_in(0, "gen")]):
        unit = dict(zip(COLUMN_NAMES["storage_units"].split(), table.table[at], strict=False))
        if row[Gen.PMIN] > 0 or row[Gen.PMAX] < 0:
            table.refuse(at, "its limits on power do not let it stand idle")
        powers = np.array([-row[Gen.PMIN], row[Gen.PMAX]])
        powers[np.isinf(powers)] = unit["energy"] / _LEAST_HOURS
        unit["power"], unit["discharge_power"] = powers * (row[Gen.STATUS] > 0)
        if problem := _fault(unit := unit | {"bus": row[Gen.BUS]}, buses):
            table.refuse(at, problem)
        yield unit


def _of_case(case: Case) -> Iterator[Unit]:
    table = case.fields.get("storage")
    if table is None or not np.size(table):
        return
    is_table = isinstance(table, np.ndarray) and table.ndim == 2 and table.dtype.kind in "fiu"
    if not is_table or table.shape[1] not in _DROPPED_BY_WIDTH:
        refuse(case, "storage", "storage must be a table of numbers with PowerModels' 17 columns")
    names = [n for n in _POWER_MODELS.split() if n not in _DROPPED_BY_WIDTH[table.shape[1]]]
    if unused := [n for n in _NOT_MODELLED if n in names and table[:, names.index(n)].any()]:
        remark = "storage has unity power factor, and no losses but by its efficiencies"
        warn(place_of(case, "storage"), f"{remark}, so these are ignored: {', '.join(unused)}")
    for values in table.tolist():
        unit = dict(zip(names, values, strict=True))
        for name in ("power", "discharge_power"):
            unit[name] = min(unit[name], unit["thermal_rating"]) if unit["status"] > 0 else 0.0
        yield unit


def _fault(unit: Unit, buses: dict[float, int]) -> str | None:
    if unit["bus"] not in buses:
        return f"the case has no bus {unit['bus']:.15g}"
    for name in ("power", "discharge_power", "energy", "initial", "final"):
        if not 0 <= unit.get(name, 0) < np.inf:
            return f"{name} is {unit[name]:g}, but must be a finite number from 0"
    for name in ("initial", "final", "least"):
        if not unit.get(name, 0) <= unit["energy"]:
            return f"{name} is {unit[name]:g} MWh, above the energy of {unit['energy']:g}"
    for name in ("charge_efficiency", "discharge_efficiency"):
        if not 0 < unit[name] <= 1:
            return f"{name} is {unit[name]:g}, but must be above 0 and at most 1, as 0.95 or 95%"
    return None
