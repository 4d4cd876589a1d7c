"""Read a time series, and apply one of its periods to a case."""

import math
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from powerflow_models.case import STANDARD_WIDTH, Branch, Bus, Case, Gen, Table, snapshot
from powerflow_models.errors import CaseError
from powerflow_models.io.series.elements import LOADS, OUTPUTS, set_elements, steady_storage
from powerflow_models.io.series.layout import columns_of
from powerflow_models.io.series.targets import KINDS, STATUSES, Target, targets_of
from powerflow_models.io.series.timeline import Timeline, role_of
from powerflow_models.io.sheets import Sheet, open_sheet
from powerflow_models.io.spreadsheet import BadCell
from powerflow_models.network.elements import Vector
from powerflow_models.network.validation import refuse

_MEANINGS = {
    "system": "all the load",
    "zone": "the load of {} zone{s}",
    "area": "the load of {} area{s}",
    "bus": "the load of {} bus{es}",
    "reactive": "the reactive load of {} bus{es}",
    "generator": "the availability of {} generator{s}",
    **dict.fromkeys(("load", "load_p"), "{} single load{s}"),
    "load_q": "the reactive power of {} load{s}",
    "output": "the fixed output of {} unit{s}",
    "output_q": "the reactive output of {} unit{s}",
    "gen_status": "the status of {} generator{s}",
    "branch_status": "the status of {} branch{es}",
}
_REACTIVE = ("reactive", "load_q", "output_q")
_UNITS = dict.fromkeys(_REACTIVE, " in MVAr") | dict.fromkeys(STATUSES, "")
_LOAD = [Bus.PD, Bus.QD]


@dataclass(frozen=True, eq=False)
class TimeSeries:
    labels: tuple[str, ...]
    """A name for each period: its time as 2031-01-14 05:00, or else its number."""
    hours: Vector
    targets: tuple[Target, ...]
    cells: dict[str, Table] = field(default_factory=dict)
    """What varies in the case's own snapshots."""

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def meaning(self) -> str:
        """How the columns were read, in words."""
        if not self.targets:
            return "the case's own snapshots"
        counts = Counter((target.kind, target.is_factor) for target in self.targets)
        return "; ".join(
            _MEANINGS[kind].format(count, s="s" * (count > 1), es="es" * (count > 1))
            + (" as factors" if is_factor else _UNITS.get(kind, " in MW"))
            for (kind, is_factor), count in counts.items()
        )

    @property
    def switches(self) -> bool:
        return any(target.kind in STATUSES for target in self.targets)

    def warnings(self, case: Case) -> list[str]:
        """The columns that have no effect, and storage whose energy nothing follows."""
        is_on, has_load = case.gen[:, Gen.STATUS] > 0, np.abs(case.bus[:, _LOAD]).sum(axis=1)
        is_on[[target.rows[0] for target in self.targets if target.kind == "gen_status"]] = True
        firsts = [(target.kind, target.rows[0], target.is_factor) for target in self.targets]
        return steady_storage(case, self.targets) + [
            f"generator {row + 1} is out of service, so its availability has no effect"
            if kind == "generator"
            else f"bus {case.bus[row, Bus.NUMBER]:.0f} has no load to be multiplied"
            for kind, row, is_factor in firsts
            if (kind == "generator" and not is_on[row])
            or (kind == "bus" and is_factor and not has_load[row])
        ]

    def applied(self, case: Case, period: int) -> Case:
        """A copy of the case in a period, from 0. Factors multiply; then values in MW are set.

        A load keeps its power factor. A unit's Pmin gives way to a lower availability.
        """
        now = snapshot(_with_cells(case, self.cells, period))
        now.bus, now.gen = np.asarray(now.bus, np.float64), np.asarray(now.gen, np.float64)
        loads = now.bus[:, Bus.PD : Bus.QD + 1]
        for target in (each for each in self.targets if each.kind not in LOADS | OUTPUTS):
            rows, value = target.rows, target.values[period]
            if target.kind == "gen_status":
                now.gen[rows, Gen.STATUS] = value
            elif target.kind == "branch_status":
                now.branch[rows, Branch.STATUS] = value
            elif target.kind == "generator":
                most = value * target.base(case) if target.is_factor else value
                now.gen[rows, Gen.PMAX] = most
                now.gen[rows, Gen.PMIN] = np.minimum(now.gen[rows, Gen.PMIN], most)
            elif target.kind == "reactive":
                loads[rows, 1] = value * target.base(case) if target.is_factor else value
            elif target.is_factor:
                loads[rows] *= value
            elif base := target.base(case):
                loads[rows] = case.bus[rows, Bus.PD : Bus.QD + 1] * (value / base)
            else:
                loads[rows, 0] = value
        set_elements(now, case, self.targets, period)
        return now


def read_time_series(
    source: Any, case: Case, *, hours: float | None = None, day_first: bool | None = None
) -> TimeSeries:
    """From a .csv or .xlsx file, a DataFrame, a dict of columns or a list of factors.

    A list of files or frames with the same periods is read as one table. None gives the case's
    own snapshots.
    hours: the length of a period, for a table that has no times; 1 by default.
    day_first: whether 01/02/2031 is in February, where the dates themselves leave it open.
    """
    if hours is not None and not (isinstance(hours, Real) and 0 < hours < math.inf):
        raise ValueError(
            f"the length of a period must be a positive number of hours, not {hours!r}"
        )
    if source is None:
        labels, lengths, cells = _snapshots_of(case)
        return TimeSeries(labels, np.full(len(labels), hours or lengths, float), (), cells)
    is_list = isinstance(source, list | tuple) and len(source) and all(map(_is_table, source))
    parts = []
    for each in source if is_list else [source]:
        with open_sheet(_flattened(each), "the profile") as sheet:
            parts.append(part := _read(sheet, case, hours, day_first))
            if part.labels != parts[0].labels or not np.array_equal(part.hours, parts[0].hours):
                raise BadCell(next(sheet.rows())[0], "its periods are not those of the first table")
    targets = [target for part in parts for target in part.targets]
    if len({(target.kind, target.rows[0]) for target in targets}) < len(targets):
        raise CaseError("two of the profile's tables give the same load, generator or branch")
    targets.sort(key=lambda t: (t.kind in _REACTIVE, not t.is_factor, KINDS.index(t.kind)))
    return TimeSeries(parts[0].labels, parts[0].hours, tuple(targets))


def _flattened(source: Any) -> Any:
    """pandapower's profiles, as {("load", "p_mw"): frame}, become one frame."""
    if not (isinstance(source, Mapping) and source and all(isinstance(k, tuple) for k in source)):
        return source
    import pandas as pd

    frames = [pd.DataFrame(frame).add_prefix(f"{key[0]} ") for key, frame in source.items()]
    named = (frame.add_suffix(f" {key[-1]}") for key, frame in zip(source, frames, strict=True))
    return pd.concat([frame for frame in named if frame.size], axis=1)


def _is_table(item: Any) -> bool:
    return isinstance(item, str | os.PathLike) or hasattr(item, "to_numpy")


def _read(sheet: Sheet, case: Case, hours: float | None, day_first: bool | None) -> TimeSeries:
    columns = columns_of(sheet)
    roles = [role_of(column, at == 0 and len(columns) > 1) for at, column in enumerate(columns)]
    times = [(role, column) for role, column in zip(roles, columns, strict=True) if role]
    others = [column for role, column in zip(roles, columns, strict=True) if not role]
    if not others:
        raise BadCell(next(sheet.rows())[0], "there is no column of values, such as load_scale")
    rows = columns[0].rows
    labels, lengths = Timeline(times, rows, hours or _period_of(case), day_first).periods()
    if hours is not None and not np.allclose(lengths, hours):
        raise BadCell(rows[0], f"the table's own periods are not {hours:g} h long, as was asked")
    return TimeSeries(tuple(labels), np.round(lengths * 3600, 3) / 3600, targets_of(others, case))


def _period_of(case: Case) -> float | None:
    """PowerModels gives the hours of a period in the case."""
    given = np.ravel(case.fields.get("time_elapsed", ()))
    is_length = len(given) == 1 and given.dtype.kind in "fiu" and 0 < given[0] < 1e5
    return float(given[0]) if is_length and given[0] != 1 else None


def _snapshots_of(case: Case) -> tuple[tuple[str, ...], Vector, dict[str, Table]]:
    """The labels, the hours, and by table the cells that vary: a row, a column and the values."""
    if not isinstance(given := case.fields.get("snapshots"), Mapping):
        raise ValueError(f"{case.name} has no snapshots of its own, so a schedule needs a profile")
    cells = dict(given)
    labels, hours = tuple(map(str, cells.pop("labels", ()))), np.ravel(cells.pop("hours", ()))
    if len(hours) != len(labels) or not len(hours) or not (hours > 0).all():
        refuse(case, "snapshots", "each snapshot needs a label, and a weighting above 0")
    for name, table in cells.items():
        fits = np.shape(table)[1:] == (2 + len(hours),) and np.ndim(_table(case, name)) == 2
        if not fits or (table[:, :2] != table[:, :2].clip(1, _table(case, name).shape)).any():
            refuse(case, "snapshots", f"the snapshots of {name} do not fit that table")
    return labels, hours, cells


def _table(case: Case, name: str) -> Any:
    return getattr(case, name) if name in STANDARD_WIDTH else case.fields.get(name)


def _with_cells(case: Case, cells: Mapping[str, Table], period: int) -> Case:
    """In one period. Only the tables that change are copied."""
    now = replace(case, fields={n: value for n, value in case.fields.items() if n != "snapshots"})
    for name, given in cells.items():
        table, places = _table(case, name).copy(), given[:, :2].astype(np.intp) - 1
        table[tuple(places.T)] = given[:, 2 + period]
        (vars(now) if name in STANDARD_WIDTH else now.fields)[name] = table
    return now
