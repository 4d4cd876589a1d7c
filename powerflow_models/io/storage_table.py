"""Storage from a table of its own, and from PowerModels' `storage` table in a case."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from powerflow_models.case import Bus, BusType, Case
from powerflow_models.io.spreadsheet import BadCell
from powerflow_models.io.table import SHARE, Field, open_table
from powerflow_models.network.storage import Storage
from powerflow_models.network.validation import place_of, refuse, warn

_FIELDS = (
    Field("bus", required=True),
    Field("power", "MW", required=True),
    Field("energy", "MWh", required=True),
    Field("initial", "MWh", ("initial_energy",)),
    Field("charge_efficiency", SHARE),
    Field("discharge_efficiency", SHARE),
    Field("discharge_power", "MW"),
)
_DEFAULTS = {"initial": 0.0, "charge_efficiency": 1.0, "discharge_efficiency": 1.0}
_KNOWN = [field.name for field in _FIELDS]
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
    units = []
    for row, unit in enumerate(_of_case(case), 1):
        if problem := _fault(unit, buses):
            refuse(case, "storage", f"storage row {row}: {problem}")
        units.append(unit)
    if source is not None:
        with open_table(source, "the storage table", _FIELDS, ignored=["name"]) as table:
            for record in table:
                unit = {name: record.number(name) for name in table.columns}
                unit = _DEFAULTS | {"discharge_power": unit["power"]} | unit
                if problem := _fault(unit, buses):
                    raise BadCell(record.row, problem)
                units.append(unit)
    rows = np.array([buses[unit["bus"]] for unit in units], np.intp)
    column = {name: np.array([unit[name] for unit in units], np.float64) for name in _KNOWN}
    connected = case.bus[rows, Bus.TYPE] != BusType.ISOLATED
    for number in column["bus"][~connected]:
        warn(place_of(case), f"bus {number:.0f} is out of service, and so is its storage")
    powers = (column[name] * connected for name in ("power", "discharge_power"))
    return Storage(rows, *powers, *(column[name] for name in ("energy", *_DEFAULTS)))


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
    for name in ("power", "discharge_power", "energy", "initial"):
        if not 0 <= unit[name] < np.inf:
            return f"{name} is {unit[name]:g}, but must be a finite number from 0"
    if unit["initial"] > unit["energy"]:
        return f"initial is {unit['initial']:g} MWh, above the energy of {unit['energy']:g}"
    for name in ("charge_efficiency", "discharge_efficiency"):
        if not 0 < unit[name] <= 1:
            return f"{name} is {unit[name]:g}, but must be above 0 and at most 1, as 0.95 or 95%"
    return None
