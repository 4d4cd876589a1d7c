"""The periods that a case brings with it, in its field `snapshots`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from powerflow_models.case import STANDARD_WIDTH, Case, Table
from powerflow_models.network.elements import Vector
from powerflow_models.network.validation import refuse


def snapshots_of(case: Case) -> tuple[tuple[str, ...], Vector, dict[str, Table]]:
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


def with_cells(case: Case, cells: Mapping[str, Table], period: int) -> Case:
    """In one period. Only the tables that change are copied."""
    now = replace(case, fields={n: value for n, value in case.fields.items() if n != "snapshots"})
    for name, given in cells.items():
        table, places = _table(case, name).copy(), given[:, :2].astype(np.intp) - 1
        table[tuple(places.T)] = given[:, 2 + period]
        (vars(now) if name in STANDARD_WIDTH else now.fields)[name] = table
    return now
